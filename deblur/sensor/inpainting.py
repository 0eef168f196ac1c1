"""A first guess for pixels that were not seen."""

import itertools

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.blur import Blur
from deblur.sensor.extremes import extreme

_FADE = 13  # pixels; a shorter fade looks like noise itself, and a longer one leaves too little


def filled(x: Array, seen: Array, ndim: int, otherwise: Array | float = 0) -> Array:
    """`without_nan`, for what was not seen."""
    backend = backend_of(x)
    return without_nan(backend.asarray(backend.xp.where(seen, x, np.nan)), ndim, otherwise)


def without_nan(x: Array, ndim: int, otherwise: Array | float) -> Array:
    """Each NaN is filled from ever coarser means of the rest, along the last `ndim` axes.

    Where there is no rest, the value is `otherwise`. It may overwrite `x`. This is the push-pull
    of Gortler and others (1996), "The lumigraph".
    """
    backend, levels = backend_of(x), [x]
    xp = backend.xp
    while max(levels[-1].shape[-ndim:]) > 1:
        fine = levels[-1]
        halves = ((n + 1) // 2 for n in fine.shape[-ndim:])
        levels.append(xp.empty((*fine.shape[:-ndim], *halves), x.dtype))
        backend.halve(fine, ndim=ndim, out=levels[-1])
    levels[-1] = backend.asarray(xp.where(xp.isnan(levels[-1]), otherwise, levels[-1]), x.dtype)
    for coarse, fine in itertools.pairwise(reversed(levels)):
        backend.fill_from(coarse, ndim=ndim, out=fine)
    return levels[0]


def inside_of(flags: Array, side: int) -> Array:
    """The middle of each square of this side that is all flagged."""
    return ~near(~flags, side) if backend_of(flags).any(flags) else flags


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
