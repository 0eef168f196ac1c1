"""A first guess for pixels that were not seen."""

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.blur import Blur
from deblur.sensor.extremes import extreme

_FADE = 13  # pixels; a shorter fade looks like noise itself, and a longer one leaves too little


def filled(x: Array, seen: Array, ndim: int, otherwise: Array | float = 0) -> Array:
    """Fill what was not seen from ever coarser means of what was, along the last `ndim` axes.

    Where nothing at all was seen, the value is `otherwise`. This is the push-pull of Gortler and
    others (1996), "The lumigraph".
    """
    backend = backend_of(x)
    axes = [axis for axis in range(-ndim, 0) if x.shape[axis] > 1]
    if not axes:
        return backend.xp.where(seen, x, otherwise)
    sums, counts = backend.xp.where(seen, x, 0), seen.astype(x.dtype)
    for axis in axes:
        sums, counts = _halved(sums, axis), _halved(counts, axis)
    coarse = filled(sums / backend.xp.maximum(counts, 1e-6), counts > 0, ndim, otherwise)
    for axis in axes:
        coarse = _doubled(coarse, axis, x.shape[axis])
    return backend.asarray(backend.xp.where(seen, x, coarse))


def inside_of(flags: Array, side: int) -> Array:
    """The middle of each square of this side that is all flagged."""
    return ~near(~flags, side) if flags.any() else flags


def near(flags: Array, side: int) -> Array:
    """The middle of each square of this side that holds a flagged pixel, within each plane."""
    return extreme(backend_of(flags).xp.maximum, flags, side // 2, min(flags.ndim - 2, 2))


def faded_out(patches: Array, holes: Array, psf: np.ndarray) -> tuple[Array, Array]:
    """The patches, fading into a blurred filling toward the holes; and how much of each is kept.

    A seam would have frequencies that the PSF stops, and so look like noise.
    """
    ramp = _box_mean((~near(holes, _FADE)).astype(patches.dtype), _FADE)
    kept = ramp * ramp * (3 - 2 * ramp)
    blurred = Blur(psf, patches.shape[2:]) @ filled(patches, ~holes, psf.ndim)
    return blurred + kept * (patches - blurred), kept


def _box_mean(x: Array, side: int) -> Array:
    """Within each plane of (members, patches, *shape)."""
    shape = x.shape[2:][-2:]
    return Blur(np.full((side,) * len(shape), side ** -len(shape)), shape) @ x


def _halved(x: Array, axis: int) -> Array:
    """The sums of pairs along an axis."""
    even = backend_of(x).xp.arange(0, x.shape[axis], 2)
    return x.take(even, axis) + x.take((even + 1).clip(0, x.shape[axis] - 1), axis)


def _doubled(x: Array, axis: int, length: int) -> Array:
    """Linear interpolation back to `length` pixels along an axis."""
    fine = backend_of(x).xp.arange(length)
    nearest, toward_other = fine // 2, 2 * (fine % 2) - 1
    other = (nearest + toward_other).clip(0, x.shape[axis] - 1)
    return 0.75 * x.take(nearest, axis) + 0.25 * x.take(other, axis)
