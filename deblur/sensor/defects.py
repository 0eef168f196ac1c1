"""Stand-ins for pixels that are missing, and for lone hot or dead ones."""

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array, backend_of, per_member

# A spike leaves the range of its neighbours by so many times that range's width.
_LEAST_WIDTHS = 1.5  # the peak of a smooth PSF stays below this
_MOST_WIDTHS = 100  # a PSF that needs more is one point, and then no pixel is a spike
_MARGIN = 1.3  # over the widths that a point of light makes itself, for noise
_TELLING_TAP = 0.15  # a pixel with less of a point's light than this can be dropped at no cost


def despiked(x: Array, thresholds: np.ndarray, psfs: np.ndarray) -> Array:
    """With each lone spike replaced, that stands out by more than its member's threshold."""
    if psfs.ndim - 1 < 2 or min(x.shape[-2:]) < 2:
        return x
    widths = spike_widths(psfs)
    if widths >= _MOST_WIDTHS:
        return x
    backend = backend_of(x)
    clean = backend.xp.empty_like(x)
    backend.remove_spikes(x, thresholds=per_member(thresholds, x), widths=widths, out=clean)
    return clean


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


def spike_widths(psfs: np.ndarray) -> float:
    """A point of light makes a spike of its own, and only a sharper one is a bad pixel."""
    if psfs.max() <= _TELLING_TAP:
        return _LEAST_WIDTHS
    ring = np.ones((1,) * (psfs.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    low = scipy.ndimage.rank_filter(psfs, 1, footprint=ring, mode="constant")
    high = scipy.ndimage.rank_filter(psfs, -2, footprint=ring, mode="constant")
    own_widths = (psfs - high) / np.maximum(high - low, 1e-9)
    return max(_MARGIN * float(own_widths[psfs > _TELLING_TAP].max()), _LEAST_WIDTHS)
