"""Thin, abrupt marks, judged by a small window around each."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur.backend import Array, backend_of

WINDOW = 7  # a mark is thin if it fills less than half of a window of this side

_MIDDLE = WINDOW // 2
_LOCAL_SIGMAS = 5  # the noise in the window may be far above the picture's
_TERCILE = 0.86  # of |a - b - c + d|, for white noise of σ = 1
_ABRUPT = 0.2  # tuned; of a mark's height must come as a surprise, given the rest of the window
_NUGGET = 0.1  # the white noise that the prediction allows for, over a blurred white scene
_ANY_LEVEL = 100  # the variance of the window's mean, on the same scale
_ALIKE = 0.6  # of a mark's height; a neighbour that has as much is a part of it
_AT_ONCE = 1 << 14  # windows, which bounds the memory

Places = tuple[Array, Array, Array]  # the plane, the row and the column of some pixels


class Marks(NamedTuple):
    places: Places
    medians: Array  # of the window around each
    surprises: Array  # see `surprise_weights`


def surprise_weights(psf: np.ndarray) -> np.ndarray:
    """On a window: its middle pixel, less what the others predict of it under this PSF."""
    planes, grid = psf.reshape(-1, *psf.shape[-2:]), [taps + WINDOW for taps in psf.shape[-2:]]
    covariance = fft.irfft2((abs(fft.rfft2(planes, grid)) ** 2).sum(axis=0), grid) / np.sum(psf**2)
    y, x = (np.subtract.outer(at, at) for at in np.indices((WINDOW, WINDOW)).reshape(2, -1))
    each, middle = np.eye(WINDOW**2), WINDOW**2 // 2
    weights = np.linalg.solve(covariance[y, x] + _ANY_LEVEL + _NUGGET * each, each[middle])
    return weights.reshape(WINDOW, WINDOW) / weights[middle]


def marks_among(planes: Array, places: Places, least: Array, surprise: Array) -> Marks:
    """Those of the places that are marks.

    A mark stands out from that by more than its plane's `least`.
    """
    xp, found = backend_of(planes).xp, []
    for start in range(0, max(len(places[0]), 1), _AT_ONCE):
        plane, y, x = (index[start : start + _AT_ONCE] for index in places)
        windows = planes[_around((plane, y, x), _MIDDLE, planes.shape)]
        median = _quantile(windows, 1 / 2)
        height = windows[:, _MIDDLE, _MIDDLE] - median
        grain = _quantile(abs(xp.diff(xp.diff(windows, axis=1), axis=2)), 1 / 3) / _TERCILE
        is_high = abs(height) > xp.maximum(least[plane], _LOCAL_SIGMAS * grain)
        surprises = ((windows - median[:, None, None]) * surprise).sum(axis=(1, 2))
        kept = xp.nonzero(is_high & (surprises * height > _ABRUPT * height**2))[0]
        found.append((plane[kept], y[kept], x[kept], median[kept], surprises[kept]))
    plane, y, x, median, surprises = map(xp.concatenate, zip(*found, strict=True))
    return Marks((plane, y, x), median, surprises)


def heights_of(planes: Array, places: Places, medians: Array) -> Array:
    """How far each pixel of these marks stands out, and 0 elsewhere.

    The inside of a mark is not abrupt. It is known by its height, which is that of its edge.
    """
    xp = backend_of(planes).xp
    near = _around(places, 1, planes.shape)
    beside = planes[near] - medians[:, None, None]
    own = beside[:, 1:2, 1:2]
    alike = beside * own > _ALIKE * own**2
    # Marks that share a pixel each write to it, so the value must not depend on their order.
    marked = xp.zeros(planes.shape, bool)
    marked[tuple(xp.broadcast_to(index, alike.shape)[alike] for index in near)] = True
    every = xp.nonzero(marked)
    heights = xp.zeros_like(planes)
    heights[every] = planes[every] - _quantile(planes[_around(every, _MIDDLE, planes.shape)], 1 / 2)
    return heights


def _around(places: Places, reach: int, shape: tuple[int, ...]) -> Places:
    """The index of a square window around each place, mirrored at the border."""
    plane, y, x = (index[:, None, None] for index in places)
    steps = backend_of(plane).xp.arange(-reach, reach + 1)

    def mirrored(index: Array, length: int) -> Array:
        return length - 1 - abs(length - 1 - abs(index))

    return plane, mirrored(y + steps[:, None], shape[1]), mirrored(x + steps, shape[2])


def _quantile(windows: Array, share: float) -> Array:
    size = math.prod(windows.shape[1:])
    return backend_of(windows).xp.sort(windows.reshape(-1, size), axis=1)[:, int(share * size)]
