"""The peaks of a picture or a stack, and which of a picture's peaks are stars. On the host."""

import numpy as np
import scipy  # its submodules load on first use

_SIGNIFICANCE = 7  # of a smoothed peak, in units of the smoothed noise
_MOST_PEAKS = 2000
_MOST_MEASURED = 400
_REACH = 15  # pixels; of the stamp in which a peak is measured
_LEAST_CONTRAST = 12  # tuned; of a star's height over the scatter around it. Knots lie in clutter
_LEAST_SIGMA = 0.5  # pixels; anything thinner in any direction is a cosmic ray
_ALIKE_WIDTH, _ALIKE_OVAL = 0.05, 0.06  # stars agree so well in its logarithm, and in ellipticity
_RIVAL = 0.3  # tuned; the narrowest group with this share of the largest one's weight is the stars


def background(image: np.ndarray) -> np.ndarray:
    """The medians of large blocks, joined smoothly."""
    edges = [np.linspace(0, n, max(n // 64, 1) + 1, dtype=int) for n in image.shape]
    coarse = np.empty([len(e) - 1 for e in edges], image.dtype)
    for index in np.ndindex(coarse.shape):
        block = tuple(slice(e[i], e[i + 1]) for e, i in zip(edges, index, strict=True))
        coarse[index] = np.median(image[block])
    zooms = np.divide(image.shape, coarse.shape)
    return scipy.ndimage.zoom(coarse, zooms, order=1, mode="nearest", grid_mode=True)


def scatter(values: np.ndarray) -> float:
    """The σ of values around zero, whatever a few of them are."""
    return max(1.4826 * float(np.median(abs(values))), 1e-6)


def peaks_of(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their places and their smoothed heights, the highest first. The background must be zero."""
    smooth = scipy.ndimage.gaussian_filter(image, 1)
    significant = smooth > _SIGNIFICANCE * scatter(smooth)
    peaks = np.argwhere(significant & (smooth == scipy.ndimage.maximum_filter(smooth, 3)))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")][:_MOST_PEAKS]
    # A lone hot pixel keeps 16% of its height under that smoothing in 2-D, and 6% in 3-D.
    peaks = peaks[smooth[tuple(peaks.T)] > 1.25 * 0.4**image.ndim * image[tuple(peaks.T)]]
    return peaks, smooth[tuple(peaks.T)]


def stamp_at(
    image: np.ndarray, centre: np.ndarray, reach: np.ndarray | int, fill: float = 0
) -> np.ndarray:
    first, last = centre - reach, centre + reach + 1
    part = image[tuple(map(slice, first.clip(0), last))].astype(float)
    missing = np.column_stack([-first, last - image.shape]).clip(0)
    return np.pad(part, missing, constant_values=fill) if missing.any() else part


def stars_among(image: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The numbers of those peaks that are stars.

    Stars all have one shape, and nothing in the sky is narrower. Knots, galaxies, pairs and
    saturated stars are wider, each by its own amount. Cosmic rays point every way.
    """
    count = min(len(peaks), _MOST_MEASURED)
    # All of the brightest, and ever fewer of the others: on a plate, only faint stars are linear.
    numbers = np.arange(count) + np.rint(np.linspace(0, 1, count) ** 3 * (len(peaks) - count))
    numbers = numbers.astype(int)
    stamps = np.array([stamp_at(image, peak, _REACH) for peak in peaks[numbers]], np.float32)
    yy, xx, xy, contrast = _shapes(stamps)
    size, oval = yy + xx, np.array([yy - xx, 2 * xy])
    short = np.sqrt((size - np.hypot(*oval)).clip(0))
    is_likely = (short > _LEAST_SIGMA) & (contrast > min(_LEAST_CONTRAST, contrast.max() / 2))
    if not is_likely.any():
        return numbers
    numbers, size, contrast = numbers[is_likely], size[is_likely], contrast[is_likely]
    widths = np.log(size) / 2 / _ALIKE_WIDTH
    shapes = np.column_stack([widths, *oval[:, is_likely] / size / _ALIKE_OVAL])
    gaps = np.linalg.norm(shapes[:, None] - shapes, axis=-1)
    groups = np.exp(-(gaps**2) / 2) @ np.log1p(contrast / _LEAST_CONTRAST)
    narrowest = widths[groups > _RIVAL * groups.max()].min()
    near = np.flatnonzero(abs(widths - narrowest) < 1)
    return numbers[gaps[near[groups[near].argmax()]] < 2.5]


def _shapes(stamps: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each peak's three second moments, and its height over the scatter around it.

    The moments are weighted by a bell that adapts to the peak (Bernstein and Jarvis, 2002).
    """
    offsets = np.arange(-_REACH, _REACH + 1, dtype=np.float32)
    radii = np.hypot(offsets[:, None], offsets).ravel()
    by_radius = stamps.reshape(len(stamps), -1)[:, radii.argsort()]
    centres, sigma = np.zeros((2, len(stamps), 1), np.float32), np.full((len(stamps), 1), 2.0)
    for _ in range(8):
        first = np.minimum(np.pi * (4.5 * sigma) ** 2, radii.size - 150).astype(int)
        ring = np.take_along_axis(by_radius, first + np.arange(150), axis=1)
        ground = np.median(ring, axis=1)[:, None, None]
        dy, dx = offsets - centres
        down, across = (np.exp(-((d / sigma) ** 2) / 2)[:, None] for d in (dy, dx))
        rows, columns = (np.stack([d**0, d, d**2], 1) * w for d, w in ((dy, down), (dx, across)))
        moments = rows @ (stamps - ground) @ columns.swapaxes(1, 2)
        moments /= np.maximum(moments[:, :1, :1], 1e-12)
        y, x = moments[:, 1, 0], moments[:, 0, 1]
        yy, xx, xy = moments[:, 2, 0] - y * y, moments[:, 0, 2] - x * x, moments[:, 1, 1] - y * x
        centres = (centres + 1.5 * np.array([y, x])[..., None]).clip(-2, 2)
        sigma = np.sqrt((yy + xx).clip(0.3, (_REACH / 2) ** 2))[:, None]
    spread = 1.4826 * np.median(abs(ring - ground[:, 0]), axis=1)
    height = stamps[:, _REACH, _REACH] - ground[:, 0, 0]
    return yy, xx, xy, height / np.maximum(spread, 1e-4 * abs(height) + 1e-12)
