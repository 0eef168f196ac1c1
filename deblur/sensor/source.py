"""A picture's frames where the caller keeps them, and the way from there to the device."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, Backend, backend_of, for_figures, gathered, move
from deblur.windows import Shape, Window

_SAMPLE = 1 << 16  # pairs; their darkest and brightest thousandths still hold 65 each
_SMALL = 3 << 19  # pixels; the samples of such a picture are half of it, or more


class Maps(NamedTuple):
    """What a caller says of each pixel. Each is None, or shaped like the frames."""

    mask: Array | None = None  # not zero where a pixel is to be ignored
    transparent: Array | None = None  # true where a pixel shows no scene, and is to be kept
    noise: Array | None = None  # standard deviations
    background: Array | None = None  # light that the blur did not touch
    errors: Array | None = None  # the standard deviations that came with the picture, for a sky

    def each(self, change: Callable[[Array], Array]) -> "Maps":
        return Maps(*(None if one is None else change(one) for one in self))


@dataclass(frozen=True)
class Source:
    """`frames` is (members, channels, *space). The work is done on `backend`.

    One picture of a series has others of it as `companions`, and its sample stands for them all.
    """

    frames: Array
    maps: Maps
    backend: Backend
    dtype: np.dtype[Any]
    companions: tuple["Source", ...] = ()

    @property
    def space(self) -> Shape:
        return tuple(self.frames.shape[2:])

    @property
    def channels(self) -> int:
        return int(self.frames.shape[1])

    def of_members(self, which: slice) -> "Source":
        return self if which == slice(0, len(self.frames)) else self._part((which,))

    def of_channels(self, which: slice) -> "Source":
        if which == slice(0, self.channels):
            return self
        companions = tuple(other.of_channels(which) for other in self.companions)
        return replace(self._part((slice(None), which)), companions=companions)

    def within(self, window: Window) -> "Source":
        return self._part((slice(None), slice(None), *window))

    def within_each(self, windows: list[Window]) -> "Source":
        """With a member for each of these equal windows, and so a run of them for each member."""

        def cut(frames: Array) -> Array:
            with (home := backend_of(frames)).active():
                parts = home.xp.stack([frames[(..., *window)] for window in windows], axis=1)
            return move(parts.reshape(-1, *parts.shape[2:]), self.backend)

        return replace(self, frames=cut(self.frames), maps=self.maps.each(cut), companions=())

    def on(self, backend: Backend) -> "Source":
        companions = tuple(other.on(backend) for other in self.companions)
        return replace(self, backend=backend, companions=companions)

    def for_figures(self) -> "Source":
        """On the backend where it is best measured. A small picture goes there whole, at once."""
        backend = (
            self.backend if len(self.space) == 3 else for_figures(self.backend, len(self.frames))
        )
        if backend is self.backend:
            return self
        frames, *maps = self.frames, *self.maps
        if math.prod(self.space) <= _SMALL:
            frames, *maps = gathered([frames, *maps], backend)
        companions = tuple(other.for_figures() for other in self.companions)
        return Source(frames, Maps(*maps), backend, self.dtype, companions)

    def without_background(self) -> "Source":
        companions = tuple(other.without_background() for other in self.companions)
        return replace(self, maps=self.maps._replace(background=None), companions=companions)

    def values(self) -> Array:
        """On the device. They may be the caller's own array."""
        return move(self.frames, self.backend, self.dtype)

    def map(self, name: str, dtype: Any = None) -> Array | None:
        """One of the `Maps`, on the device."""
        found = getattr(self.maps, name)
        return None if found is None else move(found, self.backend, dtype)

    def light(self) -> Array:
        """The values less any background, with NaN where a map rules a pixel out."""
        xp, values = self.backend.xp, self.values()
        if (background := self.map("background", self.dtype)) is not None:
            values = values - background
        if (noise := self.map("noise", self.dtype)) is not None:
            values = xp.where(xp.isfinite(noise), values, np.nan)
        for flags in (self.map("mask"), self.map("transparent")):
            if flags is not None:
                values = xp.where(flags == 0, values, np.nan)
        return values

    @property
    def stride(self) -> int:
        """Between the points of the sample."""
        stride = 1
        while math.prod(math.ceil(n / stride) for n in self.space) > _SAMPLE:
            stride += 1 + stride // 8
        return stride

    @cached_property
    def pairs(self) -> np.ndarray:
        """The light of neighbours from all over, on the host: (members, channels, pairs, 2)."""
        stride, width = self.stride, self.space[-1]
        rows = [slice(0, None, stride)] * (len(self.space) - 1)
        left, right = slice(0, width - 1, stride), slice(1, width, stride)
        if width == 1:  # each pixel stands in for its own neighbour
            left = right = slice(0, 1)
        sides = [self.backend.to_host(self.within((*rows, at)).light()) for at in (left, right)]
        own = np.stack(sides, dtype=float).reshape(2, *self.frames.shape[:2], -1)
        own = np.moveaxis(own, 0, -1)  # each side stays contiguous, which is faster to read
        others = [other.pairs for other in self.companions]
        return np.concatenate([own, *others], axis=2) if others else own

    def sample(self, fills: np.ndarray) -> np.ndarray:
        """`pairs`, without missing pixels or the values in `fills`: (members, channels, any)."""
        pairs = self.pairs
        for value in np.moveaxis(fills, -1, 0):
            pairs = np.where(pairs == value[..., None, None], np.nan, pairs)
        return _without_missing(pairs)

    def _part(self, index: Window) -> "Source":
        maps = self.maps.each(lambda a: a[index])
        return replace(self, frames=self.frames[index], maps=maps, companions=())


def _without_missing(pairs: np.ndarray) -> np.ndarray:
    """A channel that lacks pixels repeats its whole pairs; or else its lone pixels, or zeros."""
    finite = np.isfinite(pairs)
    if finite.all():
        return pairs
    pairs = pairs.copy(order="K")
    for place in map(tuple, np.argwhere(~finite.all(axis=(2, 3)))):
        sides, is_whole = pairs[place].T, np.logical_and(*finite[place].T)
        lone = None if is_whole.any() else pairs[place][finite[place]]
        for side in sides:
            side[:] = np.resize(side[is_whole] if lone is None else lone, len(side))
    return pairs
