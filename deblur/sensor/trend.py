"""The trend of a picture that is nearly all smooth slopes, such as a ramp or a clear sky.

Every penalty on the gradient pulls a slope level beyond the border, and pays for that with stripes
inside it. So a method restores only what such a picture has besides its trend.
"""

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.operators.blur import Blur
from deblur.psf.placed import Psf
from deblur.sensor.lines import Lines

_WIDTH = 4  # pixels: the σ of the Gaussian that finds the trend. It matters little
_STEP = 4  # pixels between the points of a difference
_MOST = 0.9  # of the differences must be smooth
# The noise is measured as that bound on the third differences of neighbours: 7.4 σ, if white.
_NOISY = 1.3  # times that may lie in the third differences at `_STEP`
_BENDING = 0.15  # tuned; this share of the first differences may be left in the third
_SLOPED = 0.17  # times the noise, for the median step. Noise alone gives 0.13
_STEEP = 1  # likewise for the bound on `_MOST` steps, if the slopes are fewer. Noise gives 0.31
_LEAST_CONTRAST = 2  # of what is left, times the noise
_MOST_LEFT = 0.22  # tuned; of the contrast. With more left, the trend does more harm than good
_MOST_NOISE = 0.4  # likewise for the least contrast. With more noise, stripes do not matter
_ROUNDING = 1e-4  # of the picture's own contrast; that of what is left is no less
# As `_BENDING`, with steps of twice the PSF's spread. Slopes leave under 0.1, photographs over 1.
_BENDING_BEYOND_PSF = 0.5


def contrast_beside_trend(lines: Lines, contrast: np.ndarray, grey_level: np.ndarray) -> np.ndarray:
    """For each member and channel; NaN if it is not smooth. All is in the picture's units."""
    is_smooth, is_sloped = np.ones(contrast.shape, bool), np.zeros(contrast.shape, bool)
    rest, least = _ROUNDING * contrast, np.zeros(contrast.shape)
    for part in lines:
        if part.shape[-1] <= 3 * _STEP or not part.size or not is_smooth.any():
            continue
        first, second, third = (_quantiles(part[..., ::_STEP], order) for order in (1, 2, 3))
        noise = _noise(part, grey_level)
        is_smooth &= third[1] <= _NOISY * noise + _BENDING * first[1]
        is_sloped |= (first[0] > _SLOPED * noise) | (first[1] > _STEEP * noise)
        rest, least = np.fmax(rest, second[2]), np.fmax(least, _LEAST_CONTRAST * noise)
    is_most = (rest < _MOST_LEFT * contrast) & (least < _MOST_NOISE * contrast)
    return np.where(is_smooth & is_sloped & is_most, np.maximum(rest, least), np.nan)


def is_only_blurred(lines: Lines, grey_level: np.ndarray, psf: Psf) -> np.ndarray:
    """For each member and channel, whether a smooth picture has detail as wide as its PSF.

    Under a wide PSF, any photograph is smooth from one pixel to the next.
    """
    step, has_detail = round(2 * psf.spread), np.zeros(grey_level.shape, bool)
    for part in lines:
        if step > _STEP and part.size and part.shape[-1] > 3 * step:
            first, third = (_quantiles(part[..., ::step], order)[1] for order in (1, 3))
            has_detail |= third > _NOISY * _noise(part, grey_level) + _BENDING_BEYOND_PSF * first
    return has_detail


def _noise(part: Array, grey_level: np.ndarray) -> np.ndarray:
    return np.fmax(_quantiles(part[..., : part.shape[-1] // _STEP + 4], 3)[1], 3 * grey_level)


def _quantiles(points: Array, order: int) -> np.ndarray:
    """Of the size of the differences: the median, the bound on `_MOST` of them, and the largest."""
    backend = backend_of(points)
    xp = backend.xp
    with np.errstate(invalid="ignore"):
        sizes = xp.sort(abs(xp.diff(points, order)).reshape(*points.shape[:2], -1))  # NaN goes last
    last = (backend.sums(xp.isfinite(sizes), keep=2)[..., None] - 1).clip(0)
    ranks = (last * backend.asarray([0.5, _MOST, 1])).astype(int)
    return np.moveaxis(backend.to_host(xp.take_along_axis(sizes, ranks, -1)), -1, 0)


def without_trend(data: Array, psf: Psf, chosen: np.ndarray) -> tuple[Array, Array]:
    """What is left of the chosen channels' data, and the trend of their scenes."""
    space, trend = data.shape[2:], data * per_member(chosen, data)
    taps = np.exp(-((np.arange(-3 * _WIDTH, 3 * _WIDTH + 1) / _WIDTH) ** 2) / 2)
    for axis in range(len(space)):
        along = np.expand_dims(taps / taps.sum(), [a for a in range(len(space)) if a != axis])
        trend = Blur(along, space, "antireflect") @ trend
    return data - psf.blurred(trend, "antireflect"), trend
