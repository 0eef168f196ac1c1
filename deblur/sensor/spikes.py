"""Lone hot and dead pixels."""

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array, backend_of, per_member

# A spike leaves the range of its neighbours by so many times that range's width.
_LEAST_WIDTHS = 1.5  # the peak of a smooth PSF stays below this
_MOST_WIDTHS = 12  # a PSF that needs more is nearly one point, and then no pixel is a spike
_MARGIN = 1.3  # over the widths that a point of light makes itself, for noise
_TELLING_TAP = 0.15  # a pixel with less of a point's light than this can be dropped at no cost


def despiked(x: Array, thresholds: np.ndarray, psfs: np.ndarray) -> Array:
    """With each lone spike replaced, that stands out by more than its channel's threshold."""
    if psfs.ndim - 1 < 2 or min(x.shape[-2:]) < 2:
        return x
    widths = spike_widths(psfs)
    if widths >= _MOST_WIDTHS:
        return x
    backend = backend_of(x)
    clean = backend.xp.empty_like(x)
    backend.remove_spikes(x, thresholds=per_member(thresholds, x), widths=widths, out=clean)
    return clean


def spike_widths(psfs: np.ndarray) -> float:
    """A point of light makes a spike of its own, and only a sharper one is a bad pixel."""
    if psfs.ndim > 3:  # a slice shows a bead as sharp as the PSF's own slice, however deep that is
        sharpest = psfs[np.arange(len(psfs)), psfs.max(axis=(2, 3)).argmax(axis=1)]
        psfs = sharpest / abs(sharpest).sum(axis=(1, 2), keepdims=True)
    if psfs.max() <= _TELLING_TAP:
        return _LEAST_WIDTHS
    ring = np.ones((1,) * (psfs.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    low = scipy.ndimage.rank_filter(psfs, 1, footprint=ring, mode="constant")
    high = scipy.ndimage.rank_filter(psfs, -2, footprint=ring, mode="constant")
    own_widths = (psfs - high) / np.maximum(high - low, 1e-9)
    return max(_MARGIN * float(own_widths[psfs > _TELLING_TAP].max()), _LEAST_WIDTHS)
