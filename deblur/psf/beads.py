"""The PSF as the mean of the beads in a stack, with all of their cone. On the host.

Each bead is given the voxels that are nearer to it than to any other. What its cone loses beyond
those, its neighbours' cones bring in.
"""

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.cone import with_cone
from deblur.psf.measured import normalized, trimmed
from deblur.psf.peaks import background, peaks_of, scatter, stamp_at
from deblur.psf.points import Points, are_clipped, core_offset, half_widths, robust_mean

_MOST_BEADS = 40
_NEIGHBOURS = 20
_MOST_REACH = 64  # pixels, within a slice
# In widths at half maximum:
_LOBES = np.array([3, 5, 5])  # a lower peak within this of a bead is a part of it
_ROOM = 1.5  # that a bead needs on every side
_USUAL_SPILL = 0.3  # of the light may be a floor up to the frame's rim; more is the neighbours'
_FAINT = 0.12  # of a bead's height; a peak on its cone is lower, and fades as the cone widens
_FAINTEST = 0.005  # of the highest peak


def mean_bead(stack: np.ndarray, bound: int | None) -> Points | None:
    """None if it holds no usable bead. `bound` limits the PSF's sides."""
    image = stack - background(stack)
    (peaks, heights), noise = peaks_of(image), scatter(image)
    is_clipped = are_clipped(stack, peaks, noise)
    if is_clipped.all():
        return None
    is_bright = ~is_clipped & (heights > heights[~is_clipped][0] / 3)
    widths = np.median([half_widths(stamp_at(image, at, 15)) for at in peaks[is_bright][:30]], 0)
    is_bead = _are_beads(peaks / widths, heights)
    shape = np.array(image.shape)
    room = np.minimum(peaks, shape - 1 - peaks) >= np.minimum(_ROOM * widths, (shape - 1) // 2)
    chosen = peaks[is_bead & ~is_clipped & room.all(axis=1)][:_MOST_BEADS]
    if len(chosen) == 0:
        return None

    core = np.ceil(_LOBES * widths).astype(int)
    centres = _centres(image, chosen, core, widths)
    cores = np.array([_stamp(image, centre, core) for centre in centres])
    alike = robust_mean(cores, widths, np.full((len(cores), 1, 1, 1), noise))[1]
    reach = np.minimum(_reach(centres[alike], shape), (bound or 999) // 2)
    # A frame that is larger than a bead's share of the field would count the haze many times.
    share = np.sqrt(shape[1] * shape[2] / is_bead.sum())
    reach[1:] = np.minimum(reach[1:], np.maximum(round(0.55 * share), core[1:] // 2))
    psf, sigma = _mean(image, centres[alike], peaks[is_bead], reach, widths, noise)
    psf = normalized(trimmed(with_cone(psf, sigma)))
    spill = np.mean([psf[:, 0], psf[:, -1]]) * psf.size
    crowding = np.clip((spill - _USUAL_SPILL) / (1 - 2 * _USUAL_SPILL), 0, 0.9)
    return Points(psf, int(alike.sum()), int(is_bead.sum()), float(crowding))


def _are_beads(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Of peaks, the highest first, whose places are in widths."""
    apart, aside = (scipy.spatial.distance.cdist(p, p) for p in (places / _LOBES, places[:, 1:]))
    on_cone = heights[:, None] * np.maximum(aside**2, 1 / _FAINT) < heights
    return ~np.tril((apart < 1) | on_cone, -1).any(axis=1) & (heights > _FAINTEST * heights[0])


def _centres(
    image: np.ndarray, peaks: np.ndarray, core: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """The same point of each bead, even if another of its lobes is the highest."""
    stamps = np.array([stamp_at(image, peak, core) for peak in peaks])
    rows = stamps.reshape(len(stamps), -1)
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    typical = stamps[np.median(rows @ rows.T, axis=1).argmax()]
    centres = []
    for peak, stamp in zip(peaks, stamps, strict=True):
        match = scipy.signal.correlate(stamp, typical, "same", "fft")
        place = peak + np.unravel_index(match.argmax(), match.shape) - core
        place = place.clip(0, np.array(image.shape) - 1)
        near = stamp_at(image, place, np.ceil(2 * widths).astype(int) + 2)
        centres.append(place + core_offset(near, widths))
    return np.array(centres)


def _reach(centres: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """As far along z as the stack shows both sides of the focus."""
    before, after = centres.max(axis=0), (shape - 1 - centres).max(axis=0)
    across = min(max(*before[1:], *after[1:]), _MOST_REACH)
    return np.rint([min(before[0], after[0]), across, across]).astype(int)


def _stamp(image: np.ndarray, centre: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Around a place between voxels, by Lanczos's interpolation. NaN lies beyond the stack."""
    nearest, taps = np.rint(centre).astype(int), np.arange(-3, 4)
    spans = [np.arange(at - r - 3, at + r + 4) for at, r in zip(nearest, reach, strict=True)]
    kept = [span.clip(0, n - 1) for span, n in zip(spans, image.shape, strict=True)]
    stamp = image[np.ix_(*kept)].astype(float)
    for axis, shift in enumerate(centre - nearest):
        weights = np.sinc(taps - shift) * np.sinc((taps - shift) / 4)
        stamp = scipy.ndimage.correlate1d(stamp, weights / weights.sum(), axis)
    for axis, (span, inside) in enumerate(zip(spans, kept, strict=True)):
        stamp.swapaxes(0, axis)[span != inside] = np.nan
    return stamp[3:-3, 3:-3, 3:-3]


def _nearer_to_others(
    centre: np.ndarray, beads: np.ndarray, reach: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """True in the stamp around `centre`, beyond the plane halfway to any neighbour."""
    gaps = (beads - centre) / widths
    gaps = gaps[np.linalg.norm(gaps, axis=1).argsort()][1 : 1 + _NEIGHBOURS]
    places = np.ix_(*(np.arange(-r, r + 1) / width for r, width in zip(reach, widths, strict=True)))
    found = np.zeros(2 * reach + 1, bool)
    for gap in gaps:
        found |= sum(at * along for at, along in zip(places, gap, strict=True)) > gap @ gap / 2
    return found


def _mean(
    image: np.ndarray,
    centres: np.ndarray,
    others: np.ndarray,
    reach: np.ndarray,
    widths: np.ndarray,
    noise: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Of these beads, weighted by their brightness; and the σ of each voxel, infinite if unseen."""
    sums, weights = np.zeros((2, *(2 * reach + 1)))
    for centre in centres:
        stamp = _stamp(image, centre, reach)
        stamp[_nearer_to_others(centre, others, reach, widths)] = np.nan
        height = np.nansum(stamp_at(stamp, reach, np.ceil(widths).astype(int)))
        sums += height * np.nan_to_num(stamp)
        weights += height**2 * ~np.isnan(stamp)
    with np.errstate(divide="ignore"):
        return sums / np.maximum(weights, 1e-30), noise / np.sqrt(weights)
