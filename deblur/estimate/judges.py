"""Judges of a kernel. One sees only the size of its spectrum; the other looks at a restoration."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array
from deblur.estimate.canvas import Canvas
from deblur.estimate.ripple import Ripple

_PENALTY = 0.03  # on the gradient, in the quick restoration
_NEARBY = 4.3  # pixels: the σ within which a slope is compared with others
_BLOCK = 12  # pixels; the range is taken in such blocks
_GLARE = 0.003  # where this share of the pixels nearby is clipped, a slope counts half
_TELLING = 0.5  # a score from which the marks are worth going by
NO_PHASE = 0.3  # a blur that is out of focus has none; shake has more
_RIM = 4  # pixels along the border, which the quick restoration gets wrong


class Marks(NamedTuple):
    """What the judges say of one kernel. `panel` weighs them."""

    ripple: float  # the correlation of its zeros with the picture's; 0 if they are unrelated
    depth: float  # how deep the picture's are, for its own
    swell: float  # the same for the broad waves between its zeros
    height: float  # of the picture's waves, for its own
    tilt: float  # the power of the frequency that the restored scene's spectrum follows
    bumps: float  # how far it strays from that, as the logarithm of a variance
    phase: float  # in percent; 0 if the kernel has no phase, or one that is unrelated
    scatter: float  # in percent: how much more the restored slopes scatter than the picture's
    gain: float  # the logarithm of how much larger their mean square is
    overshoot: float  # beyond the picture's range nearby, for that range
    unlit_phase: float  # away from clipped lights, which no kernel explains

    @property
    def best_phase(self) -> float:
        return max(self.phase, self.unlit_phase)

    @property
    def score(self) -> float:
        """Those that tell the most, weighted as they best foretell a kernel's error."""
        return 0.7 * self.ripple + 1.2 * self.swell + 0.18 * self.best_phase

    @property
    def are_telling(self) -> bool:
        """A soft blur leaves none that are."""
        return self.score > _TELLING

    @property
    def clarity(self) -> float:
        """Higher under the right tone curve. A wrong one fills in zeros, and leaves echoes."""
        return 1.2 * self.ripple + 0.37 * self.best_phase


class Judges:
    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self.backend = canvas, canvas.backend
        rim, xp = _RIM * (min(canvas.level.shape) > 4 * _RIM), canvas.backend.xp
        seen = xp.zeros_like(canvas.level.missing)
        inner = (..., *(slice(rim, n - rim) for n in canvas.level.shape))
        seen[inner] = 1 - canvas.level.missing[inner]
        self._seen = canvas.padded(seen) + 1e-9
        self._nearby = xp.exp(-(_NEARBY**2) / 2 * canvas.laplacian)
        glare = canvas.padded(canvas.level.clipped)
        glare = canvas.filtered(glare, xp.exp(-((canvas.margin / 3) ** 2) / 2 * canvas.laplacian))
        self._unlit = 1 / (1 + (glare / _GLARE) ** 2)
        self._own = self._slopes(canvas.data)
        blocks = self._blocks(canvas.data)
        self._range = [
            _spread(xp, one(blocks, axis=(2, 4)), most)
            for one, most in ((xp.min, xp.minimum), (xp.max, xp.maximum))
        ]

    @cached_property
    def ripple(self) -> Ripple:
        return Ripple(self._canvas)

    def marks(self, kernel: np.ndarray) -> Marks:
        return Marks(*self.ripple.marks(kernel), *self.of_restoration(kernel))

    def of_restoration(self, kernel: np.ndarray) -> tuple[float, float, float, float, float]:
        """The last of `Marks`.

        The right phase gathers each edge's echoes into one, and a wrong one scatters them. Two
        quick restorations are compared that differ in nothing else, so mere sharpening is idle.
        """
        canvas, transfer = self._canvas, self._canvas.transfer(kernel)
        inverse = transfer.conj() / (abs(transfer) ** 2 + _PENALTY * canvas.laplacian)
        scene, twin = (
            canvas.backend.irfft(canvas.spectrum * one, canvas.grid)
            for one in (inverse, abs(inverse))
        )
        figures = [*self._own, *self._slopes(scene), *self._slopes(twin), self._overshoot(scene)]
        *of_slopes, overshoot = self.backend.to_host(self.backend.xp.stack(figures)).tolist()
        own, restored, unphased = np.reshape(of_slopes, (3, 3))
        phase, unlit_phase = 100 * (unphased - restored)[:2]
        scatter, gain = 100 * (restored[0] - own[0]), math.log(restored[2] / own[2])
        return phase, scatter, gain, overshoot, unlit_phase

    def _slopes(self, scene: Array) -> tuple[Array, Array, Array]:
        """How evenly they scatter, everywhere and where unlit; and their mean square.

        That is their mean size, for their root mean square nearby.
        """
        canvas, xp = self._canvas, self._canvas.backend.xp
        down, across = canvas.slopes(scene)
        squares = (down**2 + across**2) * self._seen
        energy = squares.mean() + 1e-12
        nearby = canvas.filtered(squares, self._nearby).clip(0) + 0.05 * energy
        sizes, usual = xp.sqrt(squares), xp.sqrt(nearby) * self._seen
        unlit = (sizes * self._unlit).sum() / (usual * self._unlit).sum()
        return sizes.sum() / usual.sum(), unlit, energy

    def _overshoot(self, scene: Array) -> Array:
        """Toward the dark. A light may well be far brighter than its blur."""
        low, high = self._range
        lowest = self._blocks(scene).min(axis=(2, 4))
        return ((low - lowest).clip(0) / (high - low + 0.1)).mean()

    def _blocks(self, scene: Array) -> Array:
        rows, columns = (n // _BLOCK for n in self._canvas.level.shape)
        inside = scene[:, 0, : rows * _BLOCK, : columns * _BLOCK]
        return inside.reshape(-1, rows, _BLOCK, columns, _BLOCK)


def _spread(xp: Any, x: Array, most: Any) -> Array:
    """Each block's extreme among its neighbours."""
    for axis in (1, 2):
        x = most(x, most(xp.roll(x, 1, axis), xp.roll(x, -1, axis)))
    return x
