"""Overlapping tiles, for a picture that does not fit in memory whole."""

import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deblur.errors import InputError, check_positive

Shape = tuple[int, ...]
Window = tuple[slice, ...]

_LEAST_HALO = (8, 24, 24)  # along z, y and x
_LEAST_SIDE = 16


class Tile(NamedTuple):
    window: Window  # what a method is given
    part: Window  # what the tile contributes to, in the picture
    inner: Window  # the same, within the window
    ramps: tuple[np.ndarray, ...]  # its weight along each axis of that; all tiles' sum to 1


class Side(NamedTuple):
    """A tile's fields along one axis."""

    window: slice
    part: slice
    inner: slice
    ramp: np.ndarray


@dataclass(frozen=True)
class Tiling:
    """Cores that cover the picture. Each is restored with a halo, whose inner half is blended."""

    shape: Shape
    counts: Shape
    halo: Shape

    @classmethod
    def of_side(cls, shape: Shape, halo: Shape, side: int) -> "Tiling":
        return cls(shape, tuple(math.ceil(n / side) for n in shape), halo)

    @classmethod
    def within(cls, shape: Shape, halo: Shape, fits: Callable[[Shape], bool]) -> "Tiling":
        """Few tiles whose windows fit; or, if none do, the smallest that are of any use."""
        tiling = cls(shape, (1,) * len(shape), halo)
        while not fits(tiling.window_shape):
            counts = tiling.counts
            finer = [
                cls(shape, (*counts[:a], count + 1 + count // 8, *counts[a + 1 :]), halo)
                for a, count in enumerate(counts)
                if shape[a] / (count + 1) >= max(_LEAST_SIDE, halo[a] / 2)
            ]
            if not finer:
                break
            tiling = min(finer, key=lambda t: t.overhead)
        return tiling

    @property
    def window_shape(self) -> Shape:
        sides = zip(self.shape, self.counts, self.halo, strict=True)
        return tuple(
            min(n, math.ceil(n / count) + halo * min(count - 1, 2)) for n, count, halo in sides
        )

    @property
    def overhead(self) -> float:
        """The work, as a multiple of the whole picture's."""
        sides = zip(self.shape, self.counts, self.halo, strict=True)
        return math.prod(min(count, 1 + 2 * halo * (count - 1) / n) for n, count, halo in sides)

    def edges(self, axis: int) -> list[int]:
        return [self.shape[axis] * i // self.counts[axis] for i in range(self.counts[axis] + 1)]

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, np.ndindex(self.counts))

    def tile(self, index: Shape) -> Tile:
        sides = (self.sides[axis][i] for axis, i in enumerate(index))
        return Tile(*zip(*sides, strict=True))

    @property
    def blend(self) -> Shape:
        """How far a tile's part reaches beyond its core."""
        sides = zip(self.shape, self.counts, self.halo, strict=True)
        return tuple(min(halo, n // count) // 2 for n, count, halo in sides)

    @cached_property
    def sides(self) -> list[list[Side]]:
        return [list(self._along(axis)) for axis in range(len(self.shape))]

    def _along(self, axis: int) -> Iterator[Side]:
        n, halo, blend = self.shape[axis], self.halo[axis], self.blend[axis]
        for begin, end in itertools.pairwise(self.edges(axis)):
            window = slice(max(begin - halo, 0), min(end + halo, n))
            part = slice(max(begin - blend, 0), min(end + blend, n))
            at, ramp = np.arange(part.start, part.stop) + 0.5, np.ones(part.stop - part.start)
            for edge, inward in ((begin, 1), (end, -1)):
                if 0 < edge < n and blend:
                    ramp *= (0.5 + inward * (at - edge) / (2 * blend)).clip(0, 1)
            inner = slice(part.start - window.start, part.stop - window.start)
            yield Side(window, part, inner, ramp)


def halo_for(psfs: np.ndarray) -> Shape:
    """Along each axis, three times the reach that holds 95% of the light, and a margin."""
    halo = []
    for axis, least in enumerate(_LEAST_HALO[1 - psfs.ndim :], start=1):
        taps = psfs.shape[axis]
        light = np.moveaxis(psfs, axis, 0).reshape(taps, -1).sum(axis=1)
        within = np.bincount(abs(np.arange(taps) - taps // 2), light).cumsum()
        halo.append(least + 3 * int(np.argmax(within >= 0.95 * within[-1])))
    return tuple(halo)


def bytes_in(size: object) -> float:
    """A number of bytes, or a text such as `2GiB`, `1.5 GB` or `500M`."""
    if not isinstance(size, str):
        return check_positive("max_memory", size)
    if not (match := re.fullmatch(r"\s*([0-9]+\.?[0-9]*)\s*([kmgt]?)(i?b?)\s*", size.lower())):
        raise InputError(f"max_memory must be a size such as 2GiB or 500MB; got {size!r}")
    unit = (1000 if match[3] == "b" else 1024) ** " kmgt".index(match[2] or " ")
    return check_positive("max_memory", float(match[1]) * unit)
