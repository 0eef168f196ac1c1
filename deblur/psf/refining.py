"""A PSF that is a little wrong, put right by the picture's own stars."""

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.measured import fwhm_of, normalized, trimmed
from deblur.psf.points import Points, core_offset, half_widths
from deblur.psf.stacking import centred

A_LITTLE = 1.4  # times as wide as the stars, or as narrow. Beyond that, they may be no stars

_LEAST_STARS = 3
_SAME = 0.05  # of the light; the mean of even very bright stars is off by half of that
_COMPARED = 3.5  # in FWHM; farther out, a model knows more than the stars show
_ERRORS = 3


def width_ratio(psf: np.ndarray, stars: Points | None) -> float:
    """The PSF's width over that of the stars; 1 if there are too few to tell."""
    return fwhm_of(psf) / fwhm_of(stars.psf) if stars and stars.used >= _LEAST_STARS else 1


def refined(psf: np.ndarray, stars: Points | None) -> np.ndarray:
    """`psf` itself, unless enough stars agree on another that is near it."""
    if stars is None or stars.used < _LEAST_STARS:
        return psf
    if not 1 / A_LITTLE < width_ratio(psf, stars) < A_LITTLE:
        return psf
    shape = np.maximum(psf.shape, stars.psf.shape) | 1
    given, shown = centred(psf, shape), centred(stars.psf, shape)
    shown = scipy.ndimage.shift(shown, core_offset(given, half_widths(shown)), order=5).clip(0)
    # Stars that are narrow cannot be centred exactly, which shows only from pixel to pixel.
    near = np.hypot(*(np.indices(given.shape).T - shape // 2).T) < _COMPARED * fwhm_of(psf)
    gaps = near * (shown / shown[near].sum() - given / given[near].sum())
    gap = abs(scipy.ndimage.gaussian_filter(gaps, 0.6)).sum()
    return (
        psf if gap < _SAME + _ERRORS * stars.error else normalized(trimmed(shown * (shown > 1e-9)))
    )
