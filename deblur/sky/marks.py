"""What is sharper than the PSF allows: cosmic rays, hot pixels, and edges that no blur has met."""

from collections.abc import Callable

import numpy as np

from deblur.backend import Array, backend_of
from deblur.sensor.inpainting import near
from deblur.sky.filters import filtered, highest, lowest
from deblur.sky.optics import Optics

_SIGMAS = 5
_TOWARD_SHARP = 0.55  # tuned; of the way from a star's steepness to that of a lone pixel
_LEAST_EDGE = 5  # pixels
_REACH = 2  # pixels; a height is taken over this distance


def steps_in(data: Array, noise: Array, optics: Optics) -> Array:
    """Such as those between the parts of a stacked frame."""
    span = highest(data, _REACH) - lowest(data, _REACH) - 4 * noise
    steps = _is_too_steep(_largest_step, data, span, 2**0.5 * noise, optics)
    if not backend_of(steps).any(steps):
        return steps
    square = np.ones((1, 2 * _LEAST_EDGE + 1, 2 * _LEAST_EDGE + 1))  # noise makes a few on a star
    return steps & (filtered(steps.astype(data.dtype), square) > _LEAST_EDGE + 0.5)


def hits_in(data: Array, noise: Array, optics: Optics) -> Array:
    """Cosmic rays and hot pixels: in some direction they fall off faster than the PSF can.

    The idea is that of van Dokkum (2001), "Cosmic-ray rejection by Laplacian edge detection".
    """
    height = data - lowest(data, _REACH) - 2 * noise  # the lowest lies 2σ below the sky
    hits = _is_too_steep(_straight_fall, data, height, noise, optics)
    hits |= _is_too_steep(_slanted_fall, data, height, noise, optics)
    if not backend_of(hits).any(hits):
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
