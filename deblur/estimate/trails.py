"""Kernels as small lights draw them: the trail of a lamp or a glint is the PSF itself."""

import numpy as np
from scipy import ndimage

_WIDTH = 9  # pixels; a trail is thinner than this
_PEAKS = 60  # that are tried
_SHARES = 0.12, 0.3  # of its peak, down to which a trail is followed
_SHORTEST = 5  # pixels


def trails_in(light: np.ndarray, most_reach: int) -> list[np.ndarray]:
    """The thin bright shapes round the highest peaks. Some are trails, and judges find which."""
    thin = light - ndimage.grey_opening(light, _WIDTH)
    smooth = ndimage.uniform_filter(thin, 3)
    peaks = np.argwhere((smooth == ndimage.maximum_filter(smooth, _WIDTH)) & (smooth > 0))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")]
    used, found, tried = np.zeros(light.shape, bool), [], 0
    for peak in peaks:
        if tried == _PEAKS:
            break
        if used[tuple(peak)]:
            continue
        first = np.maximum(peak - 2 * most_reach, 0)
        window, place = tuple(map(slice, first, peak + 2 * most_reach + 1)), tuple(peak - first)
        tried += 1
        for share in _SHARES:
            trail = _joined(thin[window], place, share * smooth[tuple(peak)])
            spans = [np.count_nonzero(trail.any(axis=n)) for n in (0, 1)]
            if _SHORTEST <= max(spans) <= 2 * most_reach:
                found.append(_odd(trail))
        used[window] |= trail > 0
    return found


def lone_trail(light: np.ndarray) -> list[np.ndarray]:
    """From a picture that holds one light and its dark surroundings, followed to several depths."""
    above = ndimage.gaussian_filter(light, 0.5) - np.median(light)
    peak = np.unravel_index(above.argmax(), above.shape)
    trails = (_joined(above, peak, share * above[peak]) for share in (0.05, *_SHARES))
    return [_odd(trail) for trail in trails if trail.any()]


def _joined(light: np.ndarray, place: tuple[int, ...], least: float) -> np.ndarray:
    """The light above `least` that hangs together with this place. Its rim fades."""
    labels, _ = ndimage.label(light > least, np.ones((3, 3)))
    return np.where((labels == labels[place]) & (labels > 0), light - least / 2, 0)


def _odd(trail: np.ndarray) -> np.ndarray:
    (box,) = ndimage.find_objects((trail > 0).astype(int))
    trail = np.pad(trail[box], [(0, 1 - n % 2) for n in trail[box].shape]).astype(float)
    return trail / trail.sum()
