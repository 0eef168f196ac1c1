"""A picture's frames where the caller keeps them, and the way from there to the device."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, move
from deblur.windows import Shape, Window

_SAMPLE = 1 << 16  # pairs; their darkest and brightest thousandths still hold 65 each


@dataclass(frozen=True)
class Source:
    """`frames` and `mask` are (members, channels, *space). The work is done on `backend`."""

    frames: Array
    mask: Array | None
    backend: Backend
    dtype: np.dtype[Any]

    @property
    def space(self) -> Shape:
        return tuple(self.frames.shape[2:])

    def of_members(self, which: slice) -> "Source":
        mask = None if self.mask is None else self.mask[which]
        return replace(self, frames=self.frames[which], mask=mask)

    def load(self, window: Window) -> tuple[Array, Array | None]:
        """The values and the mask on the device. The values may be the caller's own array."""
        index = (slice(None), slice(None), *window)
        mask = None if self.mask is None else move(self.mask[index], self.backend)
        return move(self.frames[index], self.backend, self.dtype), mask

    @cached_property
    def sample(self) -> np.ndarray:
        """Neighbours from all over each picture, on the host: (members, channels, pairs, 2)."""
        stride = 1
        while math.prod(math.ceil(n / stride) for n in self.space) > _SAMPLE:
            stride += 1 + stride // 8
        rows, width = [slice(0, None, stride)] * (len(self.space) - 1), self.space[-1]
        left, right = slice(0, width - 1, stride), slice(1, width, stride)
        if width == 1:  # each pixel stands in for its own neighbour
            left = right = slice(0, 1)
        sides = [self._on_host((*rows, columns)) for columns in (left, right)]
        return _without_missing(np.stack(sides, axis=-1).astype(float))

    def _on_host(self, window: Window) -> np.ndarray:
        """(members, channels, pixels), with NaN for masked ones."""
        values, mask = self.load(window)
        if mask is not None:
            values = self.backend.xp.where(mask == 0, values, np.nan)
        return self.backend.to_host(values).reshape(*values.shape[:2], -1)


def _without_missing(pairs: np.ndarray) -> np.ndarray:
    """A channel that lacks pixels repeats its whole pairs; or else its lone pixels, or zeros."""
    finite = np.isfinite(pairs)
    for place in map(tuple, np.argwhere(~finite.all(axis=(2, 3)))):
        usable = pairs[place][finite[place].all(axis=-1)]
        if len(usable) == 0:
            usable = np.repeat(pairs[place][finite[place]], 2).reshape(-1, 2)
        pairs[place] = np.resize(usable, pairs[place].shape)
    return pairs
