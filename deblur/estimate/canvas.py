"""Parts of a level, laid out on a periodic grid for the edge fit and for the judges."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from deblur.backend import Array, backend_of
from deblur.estimate.pyramid import Level
from deblur.operators import evaluation
from deblur.variational.domain import Domain

_CONTRAST = 0.18  # the standard deviation that prices of edges assume
DARKEST = 0.02  # of the light; a darker region is lifted no further
_MANY_MISSING, _BRIDGING_STEPS = 0.01, 12  # of the pixels; and of accelerated smoothing
_REGION = 1 / 16  # of the picture's side: the σ over which a region's brightness is taken


class Canvas:
    """Arrays are (parts, 1, height, width).

    In linear light a few bright edges would outweigh all others. So unless it is `plain`, each
    slope is divided by the root of its region's brightness, which varies too slowly to alter blur.
    """

    def __init__(self, level: Level, is_bent: bool, margin: int, plain: bool = False) -> None:
        self.level, self.backend, self.margin = level, backend_of(level.stored), margin
        self.is_bent = is_bent
        grid = evaluation.padded_grid(level.shape, (margin, margin))
        self.domain, self.grid = Domain(level.shape, grid, mirrored=False), grid
        data = self.domain.continued(self.backend.asarray(level.light(is_bent)[:, None]))
        self.laplacian = self.domain.laplacian(data)
        data = self._bridged(data) if level.missing.mean() > _MANY_MISSING else data
        data = data if plain else self._evened(data)
        data -= data[self.domain.inside].mean(axis=(2, 3), keepdims=True)
        self.data = data * (_CONTRAST / (data[self.domain.inside].std() + 1e-9))
        self.spectrum = self.backend.rfft(self.data, 2)

    @cached_property
    def plain(self) -> "Canvas":
        return Canvas(self.level, self.is_bent, self.margin, plain=True)

    @property
    def pictures(self) -> Array:
        """Without the margins: (parts, height, width)."""
        return self.data[self.domain.inside][:, 0]

    @cached_property
    def noise(self) -> float:
        return rough_noise(self.backend.to_host(self.pictures))

    @cached_property
    def clipped(self) -> float:
        """The share of its pixels that are."""
        return float(self.level.clipped.mean())

    def padded(self, planes: Array) -> Array:
        return self.domain.padded(planes[:, None], np.float32)

    def transfer(self, kernel: np.ndarray) -> Array:
        """Of one kernel, or of one for each part."""
        if kernel.ndim > 2:
            return self.backend.xp.stack([self.transfer(one) for one in kernel])[:, None]
        return evaluation.transfer(kernel, self.grid, self.backend, np.float32)

    def filtered(self, x: Array, response: Array) -> Array:
        return self.backend.filtered(x, response, self.grid)

    def slopes(self, x: Array, threshold: float = 0.0) -> Array:
        """Down and across, along a new first axis; 0 where their square is below `threshold`."""
        out = self.backend.xp.empty((2, *x.shape), x.dtype)
        self.backend.strong_edges(x, threshold=threshold, out=out)
        return out

    def gathered(self, slopes: Array, factor: float = 1) -> Array:
        """The half spectrum of the adjoint of `slopes`."""
        out = self.backend.xp.empty(slopes.shape[1:], slopes.dtype)
        factors = self.backend.xp.full(len(out), factor, out.dtype)
        self.backend.gradient_adjoint(slopes, factors=factors, out=out)
        return self.backend.rfft(out, 2)

    def _bridged(self, data: Array) -> Array:
        """With its gaps filled smoothly. A rough fill would stamp ripples of its own."""
        missing = self.padded(self.level.missing > 0.5)
        smooth = 1 / (1 + 2 * self.laplacian**2)
        ahead = data
        for step in range(_BRIDGING_STEPS):
            new = ahead + missing * (self.filtered(ahead, smooth) - ahead)
            data, ahead = new, new + step / (step + 3) * (new - data)
        return data

    def _evened(self, data: Array) -> Array:
        xp, width = self.backend.xp, _REGION * min(self.level.shape)
        brightness = self.filtered(data, xp.exp(-(width**2) / 2 * self.laplacian))
        slopes = self.slopes(data) / xp.sqrt(brightness.clip(0) + DARKEST)
        return self.backend.irfft(self.gathered(slopes) * (1 / (self.laplacian + 1e-7)), self.grid)


def rough_noise(image: np.ndarray) -> float:
    twists = abs(np.diff(np.diff(image, axis=-1), axis=-2))
    return float(np.median(twists)) / 1.349 if twists.size else 0


def patches_of(pictures: Array, shape: Sequence[int]) -> Array:
    """Of (parts, height, width): patches that overlap by about half, along the first axis."""
    tops, lefts = (
        np.linspace(0, n - side, 1 + round(2 * (n / side - 1)), dtype=int).tolist()
        for n, side in zip(pictures.shape[1:], shape, strict=True)
    )
    patches = [pictures[:, y : y + shape[0], x : x + shape[1]] for y in tops for x in lefts]
    return backend_of(pictures).xp.concatenate(patches)
