"""The PSF as the mean of isolated stars or beads, in 2-D or 3-D, on the host."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

from deblur.estimate.canvas import rough_noise
from deblur.estimate.result import PsfEstimate
from deblur.psf.measured import cleaned, normalized

_SIGNIFICANCE = 7  # of a smoothed peak, in units of the smoothed noise
_MOST_POINTS = 100
_REACH = 3.0  # of the PSF's frame, in widths at half maximum
_UNLIKE = 2.5  # a point this many times farther from the median one than is usual is a pair
_LEAST_POINTS = 4  # fewer may be lamps or glints, and no stars


class Points(NamedTuple):
    psf: np.ndarray
    used: int
    found: int


def from_points(image: np.ndarray, size: int | None, wary: bool) -> PsfEstimate | None:
    """If `wary`, only where the picture is mostly empty, and its points are mostly alike."""
    if wary:
        low, middle, high = np.percentile(image, [10, 50, 90])
        if high - middle > 2 * (middle - low) + 0.03 or high - low > 0.25 + 2.6 * rough_noise(
            image
        ):
            return None
    found = mean_point(image, size)
    if found is None or (wary and found.used < max(_LEAST_POINTS, min(found.found / 5, 30))):
        return None
    if wary and _has_dark_spots(image):
        return None
    fwhm = tuple(half_widths(found.psf).tolist())
    confidence = found.used / (found.used + 1)  # by the rule of succession; it is not calibrated
    return PsfEstimate(found.psf, "points", None, found.used, fwhm, confidence, gamma=1.0)


def mean_point(image: np.ndarray, bound: int | None) -> Points | None:
    """None if the picture holds no usable point."""
    image = image - _background(image)
    peaks, heights = _peaks(image)
    if len(peaks) == 0:
        return None
    brightest = (_cut(image, peak, np.full(image.ndim, 15)) for peak in peaks[:30])
    widths = np.median([half_widths(stamp) for stamp in brightest], axis=0)
    reach = np.minimum(np.ceil(_REACH * widths).astype(int), (bound or 999) // 2).clip(1)
    reach = np.minimum(reach, (np.array(image.shape) - 1) // 2)
    room = np.minimum(peaks, np.array(image.shape) - 1 - peaks) >= np.minimum(1.5 * widths, reach)
    lone = peaks[_alone(peaks / widths, heights) & room.all(axis=1)][:_MOST_POINTS]
    noise, top = _noise(image), image.max()
    stamps = [_cut(image, peak, reach + 2, np.nan) for peak in lone]
    aligned = [_aligned(stamp, widths) for stamp in stamps if not _clipped(stamp, top, noise)]
    if not aligned:
        return None
    psf, used = _robust_mean(np.array(aligned), widths, noise)
    return Points(normalized(cleaned(psf)), used, len(peaks))


def half_widths(psf: np.ndarray) -> np.ndarray:
    """The full width at half maximum along each axis, through the centre."""
    centre, widths = tuple(n // 2 for n in psf.shape), []
    for axis in range(psf.ndim):
        line, width = np.pad(psf[(*centre[:axis], slice(None), *centre[axis + 1 :])], 1), 0.0
        for side in (line[centre[axis] + 1 :], line[centre[axis] + 1 :: -1]):
            end = max(int(np.argmax(side < side[0] / 2)), 1)
            width += np.interp(side[0] / 2, side[[end, end - 1]], [end, end - 1])
        widths.append(max(width, 1))
    return np.array(widths)


def _has_dark_spots(image: np.ndarray) -> bool:
    """Craters and grains come with their shadows, and stars do not."""
    image = image - _background(image)
    bright, dark = (_peaks(one)[1][:_LEAST_POINTS].sum() for one in (image, -image))
    return bool(dark > bright / 2)


def _background(image: np.ndarray) -> np.ndarray:
    """The medians of large blocks, joined smoothly."""
    edges = [np.linspace(0, n, max(n // 64, 1) + 1, dtype=int) for n in image.shape]
    coarse = np.empty([len(e) - 1 for e in edges], image.dtype)
    for index in np.ndindex(coarse.shape):
        block = tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True))
        coarse[index] = np.median(image[block])
    zooms = np.divide(image.shape, coarse.shape)
    return ndimage.zoom(coarse, zooms, order=1, mode="nearest", grid_mode=True)


def _noise(image: np.ndarray) -> float:
    return max(1.4826 * float(np.median(abs(image))), 1e-6)


def _peaks(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their places and their smoothed heights, the highest first."""
    smooth = ndimage.gaussian_filter(image, 1)
    significant = smooth > _SIGNIFICANCE * _noise(smooth)
    peaks = np.argwhere(significant & (smooth == ndimage.maximum_filter(smooth, 3)))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")][: 20 * _MOST_POINTS]
    # A lone hot pixel keeps 16% of its height under that smoothing in 2-D, and 6% in 3-D.
    peaks = peaks[smooth[tuple(peaks.T)] > 1.25 * 0.4**image.ndim * image[tuple(peaks.T)]]
    return peaks, smooth[tuple(peaks.T)]


def _alone(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """With places in widths. A bump on a far brighter point's wings is no neighbour of it."""
    nearby = spatial.KDTree(places).query_ball_point(places, 3)
    rivals = [(heights[near] > 0.1 * own).sum() for near, own in zip(nearby, heights, strict=True)]
    return np.array(rivals) == 1


def _cut(image: np.ndarray, centre: np.ndarray, reach: np.ndarray, fill: float = 0) -> np.ndarray:
    first, last = centre - reach, centre + reach + 1
    part = image[tuple(map(slice, first.clip(0), last))].astype(float)
    missing = np.column_stack([-first, last - image.shape]).clip(0)
    return np.pad(part, missing, constant_values=fill)


def _clipped(stamp: np.ndarray, top: float, noise: float) -> bool:
    """A flat top at the picture's highest level; removing the background has tilted it."""
    return bool((stamp > top - min(noise, 0.01 * top)).sum() >= 3)


def _weight(
    shape: tuple[int, ...], widths: np.ndarray, shift: np.ndarray | float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """A bell as wide as the PSF, and each pixel's offset from its centre."""
    offsets = np.indices(shape).T - np.array(shape) // 2 - shift
    return np.exp(-2 * ((offsets / widths) ** 2).sum(axis=-1)).T, offsets


def _aligned(stamp: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """With its weighted centroid on the centre, and two pixels cut from each side."""
    values, shift = np.nan_to_num(stamp), np.zeros(stamp.ndim)
    for _ in range(8):
        weight, offsets = _weight(stamp.shape, widths, shift)
        mass = (weight * values).T.ravel()
        step = 1.5 * mass @ offsets.reshape(-1, stamp.ndim) / max(mass.sum(), 1e-12)
        shift = (shift + step).clip(-2, 2)
    moved = ndimage.shift(values, -shift, order=5, mode="nearest")
    return np.where(np.isnan(stamp), np.nan, moved)[(slice(2, -2),) * stamp.ndim]


def _robust_mean(stamps: np.ndarray, widths: np.ndarray, noise: float) -> tuple[np.ndarray, int]:
    """Weighted by brightness, without the points and the pixels that are unlike the others."""
    seen, axes = ~np.isnan(stamps), tuple(range(1, stamps.ndim))
    core, near = (_weight(stamps.shape[1:], k * widths)[0] for k in (1, 2))
    flux = np.maximum(np.nansum(stamps * core, axis=axes, keepdims=True), 1e-12)
    shapes = np.ma.array(np.nan_to_num(stamps / flux), mask=~seen)
    typical = np.ma.median(shapes[: max(len(shapes) // 2, 5)], axis=0).filled(0)
    gaps = (shapes - typical).filled(0)
    spread = np.hypot(noise / flux, 0.03 * abs(typical) + 1e-3 * typical.max())
    unlikeness = np.sqrt((near * (gaps / spread) ** 2).sum(axis=axes))
    alike = unlikeness <= _UNLIKE * np.median(unlikeness)
    tolerance = 4 * spread * max(np.median(unlikeness) / near.sum() ** 0.5, 1)
    weights = ((seen & (abs(gaps) < tolerance)) / spread**2)[alike]
    correction = (weights * gaps[alike]).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
    return typical + correction, int(alike.sum())
