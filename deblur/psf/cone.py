"""The faint cone of a measured 3-D PSF, which holds most of its light and is lost in its noise."""

import numpy as np
import scipy  # its submodules load on first use

_OWN = 3  # in σ; a voxel whose neighbourhood differs so much from its ring keeps its own value
_SIGNIFICANT = 2  # in σ, for some rings together
_SMOOTHED = 0.15  # of white noise's σ is left by a Gaussian of one voxel
_STRAY = 4  # in σ
_RINGS_TOGETHER = 5


def with_cone(psf: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Without its floor and its noise. It is centred, and `sigma` is infinite where it is unknown.

    The floor shows in the focal plane, far from the axis. The cone is the mean of each ring within
    a slice, as far out as that stands above the noise. Voxels that clearly differ from their ring
    stay as they are, so that an aberration does.
    """
    depth, *plane = psf.shape
    y, x = np.ix_(*(np.arange(n) - n // 2 for n in plane))
    ring, weights = np.rint(np.hypot(y, x)).astype(int), sigma**-2.0
    focal = depth // 2
    seen = weights[focal] > 0
    far = seen & (ring >= np.quantile(ring[seen], 0.4))
    far &= abs(psf[focal] - np.median(psf[focal][far])) < _STRAY * sigma[focal]
    psf = psf - (np.average(psf[focal][far], weights=weights[focal][far]) if far.any() else 0)

    places = (ring + (ring.max() + 1) * np.arange(depth)[:, None, None]).ravel()
    sums, totals = (
        np.bincount(places, a.ravel()).reshape(depth, -1) for a in (weights * psf, weights)
    )
    means = sums / np.maximum(totals, 1e-300)
    nearby = [scipy.ndimage.convolve1d(a, np.ones(_RINGS_TOGETHER), 1) for a in (sums, totals)]
    labels, _ = scipy.ndimage.label(nearby[0] > _SIGNIFICANT * np.sqrt(nearby[1]))
    is_lit = (labels == labels[focal, 0]) & (totals > 0)

    cone, is_known = np.where(is_lit, means, 0)[:, ring], weights > 0
    gaps = np.where(is_known, psf - means[:, ring], 0)
    differs = abs(scipy.ndimage.gaussian_filter(gaps, 1)) > _OWN * _SMOOTHED * sigma
    is_own = is_known & is_lit[:, ring] & (differs | (cone > _OWN * sigma))
    return np.where(is_own, psf, cone).clip(0)
