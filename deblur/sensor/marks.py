"""Thin, abrupt marks, which fill less than half of a small window around each."""

import math

import numpy as np

from deblur.backend import Array, backend_of
from deblur.backend.flaws import WINDOW
from deblur.operators.kept import kept

_MIDDLE = WINDOW // 2
_LOCAL_SIGMAS = 5  # the noise in the window may be far above the picture's
_TERCILE = 0.86  # of |a - b - c + d|, for white noise of σ = 1
_ABRUPT = 0.2  # tuned; of a mark's height must come as a surprise, given the rest of the window
_NUGGET = 0.1  # the white noise that the prediction allows for, over a blurred white scene
_ANY_LEVEL = 100  # the variance of the window's mean, on the same scale
_ALIKE = 0.6  # of a mark's height; a neighbour that has as much is a part of it

Places = tuple[Array, Array, Array]  # the plane, the row and the column of some pixels


@kept
def surprise_weights(psf: np.ndarray) -> np.ndarray:
    """On a window: its middle pixel, less what the others predict of it under this PSF."""
    planes, grid = psf.reshape(-1, *psf.shape[-2:]), [taps + WINDOW for taps in psf.shape[-2:]]
    power = (abs(np.fft.rfft2(planes, grid)) ** 2).sum(axis=0)
    covariance = np.fft.irfft2(power, grid) / np.sum(psf**2)
    y, x = (np.subtract.outer(at, at) for at in np.indices((WINDOW, WINDOW)).reshape(2, -1))
    each, middle = np.eye(WINDOW**2), WINDOW**2 // 2
    weights = np.linalg.solve(covariance[y, x] + _ANY_LEVEL + _NUGGET * each, each[middle])
    return weights.reshape(WINDOW, WINDOW) / weights[middle]


def marks_in(
    planes: Array, bends: np.ndarray, least: np.ndarray, psf: np.ndarray, run: int
) -> Array:
    """The four arrays of `Backend.tally_marks`, for runs of so many pixels.

    In each plane, a suspect's Laplacian exceeds `bends`, and a mark stands out by `least`.
    """
    backend, (count, height, width) = backend_of(planes), planes.shape
    out = backend.xp.empty((4, count, height, math.ceil(width / run)), planes.dtype)
    backend.tally_marks(
        backend.asarray(planes),
        run=run,
        limits=backend.asarray(np.column_stack([bends, least]), planes.dtype),
        surprise=backend.asarray(surprise_weights(psf), planes.dtype),
        grains=_LOCAL_SIGMAS / _TERCILE,
        abruptness=_ABRUPT,
        out=out,
    )
    return out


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
