"""The PSF as the mean of the isolated stars or beads in a plane, on the host."""

from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.measured import normalized
from deblur.psf.peaks import background, peaks_of, scatter, stamp_at, stars_among
from deblur.psf.wings import clutter_of, with_wings

_MOST_POINTS = 100
REACH = 7.0  # of the PSF's frame, in widths at half maximum. Stars have wide wings
_MEASURED_REACH = 15  # pixels; of the stamp in which a width is measured
_TELLING_REACH = 2.5  # in FWHM; most of what a wrong ground adds to a PSF lies within this
_UNLIKE = 2.5  # a point this many times farther from the median one than is usual is a pair


class Points(NamedTuple):
    psf: np.ndarray
    used: int
    found: int
    error: float  # as a share of the PSF's light; of beads, a guess from how crowded they are


def mean_point(image: np.ndarray, bound: int | None, any_peak: bool = False) -> Points | None:
    """None if the picture holds no usable point. Only stars count, or `any_peak`."""
    stored, image = image, image - background(image)
    (peaks, heights), noise = peaks_of(image), scatter(image)
    chosen = np.flatnonzero(~are_clipped(stored, peaks, noise))
    if len(chosen) == 0:
        return None
    if not any_peak:
        chosen = chosen[stars_among(image, peaks[chosen])]
    widths = np.median(widths_at(image, peaks[chosen[:30]]), axis=0)
    reach = np.ceil(REACH * widths).astype(int)
    reach = np.minimum(reach, (bound or 999) // 2).clip(1, (np.array(image.shape) - 1) // 2)
    room = np.minimum(peaks, np.array(image.shape) - 1 - peaks) >= np.minimum(1.5 * widths, reach)
    is_usable = are_alone(peaks / widths, heights) & room.all(axis=1)
    lone = peaks[chosen[is_usable[chosen]]][:_MOST_POINTS]
    stamps = [aligned(stamp_at(image, peak, reach + 2, np.nan), widths) for peak in lone]
    if not stamps:
        return None
    grounds, noises = np.transpose([surroundings(stamp, widths, noise) for stamp in stamps])
    psf, alike = robust_mean(stamps - grounds[:, None, None], widths, noises[:, None, None])
    fwhm = float(widths.prod() ** 0.5)
    star = with_wings(psf, fwhm)
    error = clutter_of(psf, fwhm) * np.pi * (_TELLING_REACH * fwhm) ** 2 / star.sum()
    return Points(normalized(star), int(alike.sum()), len(peaks), error)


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


def widths_at(image: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The `half_widths` of each peak: (peaks, axes)."""
    widths = [half_widths(stamp_at(image, at, _MEASURED_REACH)) for at in peaks]
    return np.reshape(widths, (-1, image.ndim))


def core_offset(stamp: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """How far its weighted centroid lies from its centre, up to two pixels."""
    shift = np.zeros(stamp.ndim)
    for _ in range(8):
        weight, offsets = _weight(stamp.shape, widths, shift)
        mass = (weight * stamp).T.ravel()
        step = 1.5 * mass @ offsets.reshape(-1, stamp.ndim) / max(mass.sum(), 1e-12)
        shift = (shift + step).clip(-2, 2)
    return shift


def are_alone(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """With places in widths. A bump on a far brighter point's wings is no neighbour of it."""
    nearby = scipy.spatial.KDTree(places).query_ball_point(places, 3)
    rivals = [(heights[near] > 0.1 * own).sum() for near, own in zip(nearby, heights, strict=True)]
    return np.array(rivals) == 1


def are_clipped(image: np.ndarray, peaks: np.ndarray, noise: float) -> np.ndarray:
    """Those with a flat top at the picture's highest level."""
    top = image.max()
    level, clipped = top - min(noise, 0.01 * (top - image.min())), np.zeros(len(peaks), bool)
    for number in np.flatnonzero(image[tuple(peaks.T)] > level):
        clipped[number] = np.sum(stamp_at(image, peaks[number], 2, -np.inf) > level) >= 3
    return clipped


def _weight(
    shape: tuple[int, ...], widths: np.ndarray, shift: np.ndarray | float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """A bell as wide as the PSF, and each pixel's offset from its centre."""
    offsets = np.indices(shape).T - np.array(shape) // 2 - shift
    return np.exp(-2 * ((offsets / widths) ** 2).sum(axis=-1)).T, offsets


def aligned(stamp: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """With its weighted centroid on the centre, and two pixels cut from each side."""
    values, middle = np.nan_to_num(stamp), np.array(stamp.shape) // 2
    core = stamp_at(values, middle, np.minimum(np.ceil(2 * widths).astype(int) + 2, middle))
    moved = scipy.ndimage.shift(values, -core_offset(core, widths), order=5, mode="nearest")
    return np.where(np.isnan(stamp), np.nan, moved)[(slice(2, -2),) * stamp.ndim]


def surroundings(stamp: np.ndarray, widths: np.ndarray, noise: float) -> tuple[float, float]:
    """The level and the scatter around a star."""
    distances = np.linalg.norm(_weight(stamp.shape, widths)[1] / widths, axis=-1).T
    around = stamp[(distances > 0.8 * REACH) & ~np.isnan(stamp)]
    if around.size == 0:
        return 0, noise
    return float(np.median(around)), scatter(around - np.median(around))


def robust_mean(
    stamps: np.ndarray, widths: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weighted by brightness, without the points and the pixels that are unlike the others.

    Also which points are alike.
    """
    seen, axes = ~np.isnan(stamps), tuple(range(1, stamps.ndim))
    core, near = (_weight(stamps.shape[1:], k * widths)[0] for k in (1, 2))
    flux = np.maximum(np.nansum(stamps * core, axis=axes, keepdims=True), 1e-12)
    shapes = np.ma.array(np.nan_to_num(stamps / flux), mask=~seen)
    typical = np.ma.median(shapes[: max(len(shapes) // 2, 5)], axis=0).filled(0)
    gaps = (shapes - typical).filled(0)
    spread = np.hypot(noise / flux, 0.03 * abs(typical) + 2e-4 * typical.max())
    unlikeness = np.sqrt((near * (gaps / spread) ** 2).sum(axis=axes))
    alike = unlikeness <= _UNLIKE * np.median(unlikeness)
    tolerance = 4 * spread * max(np.median(unlikeness) / near.sum() ** 0.5, 1)
    weights = ((seen & (abs(gaps) < tolerance)) / spread**2)[alike]
    correction = (weights * gaps[alike]).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
    return typical + correction, alike
