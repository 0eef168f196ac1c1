"""Lights far above the clipping level, kept apart from the rest of a photograph.

A linear step spreads such a light's error over its neighbourhood, as rings. Richardson-Lucy does
not, since it keeps the scene positive. So it finds the lights, the data that they swamp are left
out of the main fit, and its result stands in where too little data is left.
"""

import numpy as np

from deblur.backend import Array
from deblur.variational import rl
from deblur.variational.grid import UNSEEN, Grid

_STEPS = 40
_BRIGHT = (1.05, 3)  # a light exceeds this many times the clipping level, plus the amplified noise
_SWAMPED = 0.02  # a datum with this much of the lights in it is left out
_COVER = (
    0.03,
    0.15,
)  # shares of a point's data that must be left, for the main fit to begin and win


class Lights:
    """Making this takes the lights out of the grid's data. `restored` puts them back."""

    def __init__(self, grid: Grid, clip: np.ndarray, noise: np.ndarray) -> None:
        xp, each_channel = grid.backend.xp, np.ones(grid.data.shape[:2], int)
        self.scene = rl.richardson_lucy(grid, noise[:, None] * each_channel, _STEPS * each_channel)
        bright = _BRIGHT[0] * clip + _BRIGHT[1] * noise * rl.noise_gain(grid, _STEPS)
        excess = xp.maximum(self.scene - grid.each(bright), 0)
        glow = grid.blur(excess)
        before = grid.blur_adjoint((grid.kinds != UNSEEN).astype(grid.dtype))
        grid.kinds *= glow < _SWAMPED
        after = grid.blur_adjoint((grid.kinds != UNSEEN).astype(grid.dtype))
        grid.data -= xp.minimum(glow, _SWAMPED)
        begin, win = _COVER
        cover = (after + 1e-3) / (before + 1e-3)
        self.trust = ((cover - begin) / (win - begin)).clip(0, 1) * (excess == 0)

    def restored(self, x: Array) -> Array:
        return self.scene + self.trust * (x - self.scene)
