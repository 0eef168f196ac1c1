"""A picture's frames where the caller keeps them, and the way from there to the device."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, move
from deblur.pipeline.sensor import Levels, Observation, observe
from deblur.pipeline.tiles import Window


@dataclass(frozen=True)
class Source:
    frames: Array
    mask: Array | None
    backend: Backend
    dtype: Any

    def members(self, which: slice) -> "Source":
        return replace(
            self, frames=self.frames[which], mask=None if self.mask is None else self.mask[which]
        )

    def load(self, window: Window) -> tuple[Array, Array | None]:
        index = (slice(None), slice(None), *window)
        mask = None if self.mask is None else move(self.mask[index], self.backend)
        return move(self.frames[index], self.backend, self.dtype), mask

    def observe(self, window: Window, levels: Levels, psfs: np.ndarray) -> Observation:
        return observe(*self.load(window), levels, psfs)
