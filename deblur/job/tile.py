"""One tile: what a method is shown, and what is kept of its result."""

import math
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.windows import Window


class Tile(NamedTuple):
    window: Window  # what a method is given, in the picture
    inner: Window  # the part that is kept, within the window
    place: Window  # where that part goes, in the result
    ramps: tuple[np.ndarray, ...]  # its weight along each axis; those of all tiles sum to 1
    cuts: tuple[tuple[bool, bool], ...]  # for each axis, whether the picture goes on past each end

    @property
    def core(self) -> Window:
        """Within the window, the pixels that belong to this tile more than to any other."""
        core = []
        for inner, ramp in zip(self.inner, self.ramps, strict=True):
            own = inner.start + np.flatnonzero(ramp > 0.5)
            core.append(slice(int(own[0]), int(own[-1]) + 1))
        return tuple(core)

    @property
    def is_blended(self) -> bool:
        return any((ramp != 1).any() for ramp in self.ramps)

    def weights(self, like: Array) -> Any:
        """The weight of each pixel that is kept, on the device and in the precision of `like`."""
        return math.prod(backend_of(like).asarray(ramp, like.dtype) for ramp in np.ix_(*self.ramps))
