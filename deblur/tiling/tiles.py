"""Overlapping tiles, for a picture that does not fit in memory whole, or a window of one."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deblur.job.tile import Tile
from deblur.windows import Shape, Window

_LEAST_SIDE = 16  # smaller tiles save hardly any memory, since they are mostly halo


class Side(NamedTuple):
    """A tile's fields along one axis."""

    window: slice
    inner: slice
    place: slice
    ramp: np.ndarray
    cuts: tuple[bool, bool]


@dataclass(frozen=True)
class Strip:
    """The tiles along one axis: `count` cores cover `span`, of an axis that is `length` long.

    Each core is restored with a halo, and neighbours are blended across its inner half.
    """

    length: int
    span: slice
    halo: int
    count: int = 1

    @property
    def covered(self) -> int:
        return int(self.span.stop - self.span.start)

    @property
    def widest(self) -> int:
        """A bound on the windows' widths."""
        halos = min(self.count - 1 + self._open_ends, 2)
        return min(self.length, math.ceil(self.covered / self.count) + halos * self.halo)

    @property
    def overhead(self) -> float:
        """The work, as a multiple of that for one tile."""
        alone = replace(self, count=1).widest
        return min(self.count, 1 + 2 * self.halo * (self.count - 1) / alone)

    def finer(self) -> "Strip | None":
        """With a few more tiles, if they would be of any use."""
        if self.covered / (self.count + 1) < max(_LEAST_SIDE, self.halo / 2):
            return None
        return replace(self, count=self.count + 1 + self.count // 8)

    @cached_property
    def sides(self) -> list[Side]:
        edges = [self.span.start + self.covered * i // self.count for i in range(self.count + 1)]
        return [self._side(begin, end) for begin, end in itertools.pairwise(edges)]

    @property
    def _open_ends(self) -> int:
        """How many ends of the span have more of the picture beyond them."""
        return int(self.span.start > 0) + int(self.span.stop < self.length)

    def _side(self, begin: int, end: int) -> Side:
        """For the core from `begin` to `end`."""
        blend = min(self.halo, self.covered // self.count) // 2
        start = max(begin - self.halo, 0)
        start += start % 2  # the network takes blocks of 2 by 2, and every window must get the same
        window = slice(start, min(end + self.halo, self.length))
        first, last = max(begin - blend, self.span.start), min(end + blend, self.span.stop)
        centres, ramp = np.arange(first, last) + 0.5, np.ones(last - first)
        if first < begin:
            ramp *= (0.5 + (centres - begin) / (2 * blend)).clip(0, 1)
        if last > end:
            ramp *= (0.5 - (centres - end) / (2 * blend)).clip(0, 1)
        inner = slice(first - window.start, last - window.start)
        place = slice(first - self.span.start, last - self.span.start)
        return Side(window, inner, place, ramp, cuts=(window.start > 0, window.stop < self.length))


@dataclass(frozen=True)
class Tiling:
    """A strip for each axis."""

    strips: tuple[Strip, ...]

    @classmethod
    def single(cls, shape: Shape, region: Window, halo: Shape) -> "Tiling":
        """One tile for this region of a picture."""
        return cls(tuple(map(Strip, shape, region, halo)))

    def with_side(self, side: int) -> "Tiling":
        return Tiling(tuple(replace(s, count=math.ceil(s.covered / side)) for s in self.strips))

    def refined_until(self, fits: Callable[[Shape], bool]) -> "Tiling":
        """Few tiles whose windows fit; or, if none do, the smallest that are of any use."""
        tiling = self
        while not fits(tiling.window_shape) and (finer := list(tiling._refinements())):
            tiling = min(finer, key=tiling._price_of)
        return tiling

    @property
    def halo(self) -> Shape:
        return tuple(strip.halo for strip in self.strips)

    @property
    def window_shape(self) -> Shape:
        return tuple(strip.widest for strip in self.strips)

    @property
    def overhead(self) -> float:
        """The work, as a multiple of that for one tile."""
        return math.prod(strip.overhead for strip in self.strips)

    def __len__(self) -> int:
        return math.prod(strip.count for strip in self.strips)

    def __iter__(self) -> Iterator[Tile]:
        return map(self.tile, np.ndindex(*(strip.count for strip in self.strips)))

    def tile(self, index: Shape) -> Tile:
        sides = [strip.sides[i] for strip, i in zip(self.strips, index, strict=True)]
        return Tile(*zip(*sides, strict=True))

    def _price_of(self, finer: "Tiling") -> float:
        """The work that it adds, for the memory that it saves."""
        saved = math.log(math.prod(self.window_shape) / math.prod(finer.window_shape))
        return math.log(finer.overhead / self.overhead) / saved if saved > 0 else math.inf

    def _refinements(self) -> Iterator["Tiling"]:
        for axis, strip in enumerate(self.strips):
            if finer := strip.finer():
                yield Tiling((*self.strips[:axis], finer, *self.strips[axis + 1 :]))
