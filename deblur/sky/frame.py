"""A window of a sky, with the noise of each pixel, and with what is sharper than a star marked."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.sensor.inpainting import filled, near
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sky.filters import filtered, highest, lowest, opened
from deblur.sky.noise import SkyNoise
from deblur.sky.optics import Optics

_SIGMAS = 5
_TOWARD_SHARP = 0.55  # tuned; of the way from a star's steepness to that of a lone pixel
_LEAST_EDGE = 5  # pixels
_REACH = 2  # pixels; a height is taken over this distance


@dataclass(frozen=True)
class Frame:
    data: Array  # with a guess at each pixel that is not `seen`
    noise: Array  # the σ of each pixel
    seen: Array
    bounds: Array  # as in `Observation.clipped`
    steps: Array  # true at edges that no blur has touched, such as those within a stacked frame

    @classmethod
    def of(cls, observed: Observation, model: SkyNoise, optics: Optics, despike: bool) -> "Frame":
        """A pixel whose noise is not finite is left out."""
        xp, data = backend_of(observed.data).xp, observed.data
        noise = model.map(observed)
        is_bad, steps = ~xp.isfinite(noise), xp.zeros(data.shape, bool)
        if is_bad.any():
            noise = filled(noise, ~is_bad, ndim=2, otherwise=1)
        if despike:
            # Only the photons of something wide count, and so not those of a hit itself.
            light = opened(data, 1) - lowest(data, 3 * optics.fwhm) - 3 * noise
            most = xp.sqrt(noise**2 + per_member(model.photon, data) * light.clip(0))
            most = xp.maximum(most, per_member(model.photon, data))
            is_bad |= _hits(data, most, optics) | _hits(-data, most, optics)
        if is_bad.any():
            data = filled(data, ~is_bad, ndim=2)
        if despike:
            span = highest(data, _REACH) - lowest(data, _REACH) - 4 * most
            steps = _is_too_steep(_largest_step, data, span, 2**0.5 * most, optics)
            if steps.any():  # noise makes a few of them on a star
                square = np.ones((1, 2 * _LEAST_EDGE + 1, 2 * _LEAST_EDGE + 1))
                steps &= filtered(steps.astype(data.dtype), square) > _LEAST_EDGE + 0.5
        seen = (observed.weights > 0) & ~is_bad
        return cls(data, noise, seen, observed.clipped, steps & ~near(~seen, 3))

    @property
    def is_exact(self) -> Array:
        return self.seen & (self.bounds == 0)

    @property
    def is_saturated(self) -> Array:
        return self.seen & (self.bounds == AT_LEAST)


def _hits(data: Array, noise: Array, optics: Optics) -> Array:
    """Cosmic rays and hot pixels: in some direction they fall off faster than the PSF can.

    The idea is that of van Dokkum (2001), "Cosmic-ray rejection by Laplacian edge detection".
    """
    height = data - lowest(data, _REACH) - 2 * noise  # the lowest lies 2σ below the sky
    hits = _is_too_steep(_straight_fall, data, height, noise, optics)
    hits |= _is_too_steep(_slanted_fall, data, height, noise, optics)
    if not hits.any():
        return hits
    return near(hits, 3) & (height > (_SIGMAS - 2) * noise)  # a hit spills into its neighbours


def _is_too_steep(
    steepness: Callable[[Array], Array], data: Array, height: Array, noise: Array, optics: Optics
) -> Array:
    psfs = np.pad(optics.psfs, [(0, 0), (1, 1), (1, 1)])
    of_star = (steepness(psfs) / psfs.max(axis=(1, 2), keepdims=True)).max()
    limit, found = float(of_star + _TOWARD_SHARP * (1 - of_star)), steepness(data)
    return (found > _SIGMAS * noise) & (found > limit * height)


def _straight_fall(x: Array) -> Array:
    return _fall(x, (0, 1), (1, 0))


def _slanted_fall(x: Array) -> Array:
    return _fall(x, (1, 1), (1, -1))


def _fall(x: Array, *directions: tuple[int, int]) -> Array:
    """How far each pixel lies above both of its neighbours, in the steeper of two directions."""
    xp = backend_of(x).xp
    sides = (xp.maximum(_moved(x, dy, dx), _moved(x, -dy, -dx)) for dy, dx in directions)
    return x - xp.minimum(*sides)


def _largest_step(x: Array) -> Array:
    """To the pixel above or to the left."""
    xp = backend_of(x).xp
    steps = xp.maximum(abs(x - _moved(x, 0, 1)), abs(x - _moved(x, 1, 0)))
    steps[..., 0, :] = steps[..., 0] = 0
    return steps


def _moved(x: Array, down: int, across: int) -> Array:
    return backend_of(x).xp.roll(x, (down, across), (-2, -1))
