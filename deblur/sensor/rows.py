"""Whole rows and columns of bad pixels.

They lie in one direction only, in which a PSF may stop too little for the search for tracks. But
they are long, so a median along them shows their profile with hardly any of the scene. A bad row
rises and falls in two steps, and has none of the wings that the PSF gives to a line in the scene.
"""

import numpy as np

from deblur.backend import Array, backend_of, for_figures, gathered

_WIDEST = 3  # pixels
_SAMPLES = 25  # along each row, for the median
_LEAST_WINGS = 0.2  # of a blurred line's steps; with less, a bad row looks the same
_OF_WINGS = 0.4  # tuned; a bad row has less than this share of a blurred line's wings


def without_bad_rows(planes: Array, least: np.ndarray, psf: np.ndarray) -> Array:
    """With each bad row or column interpolated; the same array if there is none.

    `planes` is (planes, height, width), and each has a `least` height for a defect.
    """
    taps = psf.reshape(-1, *psf.shape[-2:])
    taps, mended = taps[taps.max(axis=(1, 2)).argmax()], planes  # a stack's is sharpest in focus
    axes = [axis for axis in (1, 2) if planes.shape[3 - axis] >= _SAMPLES]
    backend = for_figures(backend_of(planes), len(planes))
    samples = gathered([_along_rows(planes.swapaxes(1, axis)) for axis in axes], backend)
    for axis, steps in zip(axes, backend.fetch(*map(_median_steps, samples)), strict=True):
        found = _bad_rows(steps, least, taps.sum(axis=2 - axis))
        if found and mended is planes:
            mended = planes.copy()
        rows = mended.swapaxes(1, axis)
        for plane, before, after in found:
            for row in range(before + 1, after):
                share = (row - before) / (after - before)
                rows[plane, row] = (1 - share) * rows[plane, before] + share * rows[plane, after]
    return mended


def _along_rows(planes: Array) -> Array:
    width = planes.shape[2]
    places = (np.arange(_SAMPLES) * width + width // 2) // _SAMPLES
    return planes[:, :, backend_of(planes).asarray(places)]


def _median_steps(samples: Array) -> Array:
    """From each row to the next."""
    steps = backend_of(samples).asarray(samples[:, 1:] - samples[:, :-1])
    steps.sort()
    return steps[..., _SAMPLES // 2]


def _bad_rows(steps: np.ndarray, least: np.ndarray, line: np.ndarray) -> list[tuple[int, int, int]]:
    """The plane, and the good rows on both sides. `line` is the profile of a blurred line."""
    is_high = abs(steps) > least[:, None]
    if is_high.sum() < 2:
        return []
    of_line = np.diff(line, prepend=0, append=0)
    sharpest = max((of_line[:-n] - of_line[n:]).max(initial=0) for n in range(1, _WIDEST + 1))
    wings = 1 - sharpest / abs(of_line).sum()
    if wings < _LEAST_WINGS:
        return []

    found, reach = [], max(int(np.ptp(np.flatnonzero(line > 0.02 * line.max()))), _WIDEST)
    for n in range(1, _WIDEST + 1):
        turns = is_high[:, :-n] & is_high[:, n:] & (steps[:, :-n] * steps[:, n:] < 0)
        for plane, first in np.argwhere(turns).tolist():
            rise, fall = abs(steps[plane, [first, first + n]])
            around = abs(steps[plane, max(first - reach, 0) : first + n + reach + 1]).sum()
            if 1 - 2 * min(rise, fall) / around < _OF_WINGS * wings:
                found.append((plane, first, first + n + 1))
    return found
