"""Runs, rows and tracks of bad pixels: thin marks that are sharper than the PSF allows.

Nothing in a scene reaches the frequencies that the PSF stops, and a mark added after the blur does.
So the picture is filtered down to those. Thin marks that show there are given the values that
agree best with the PSF, and those that this moves far are defects.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from deblur.backend import Array, backend_of, host
from deblur.backend.flaws import WINDOW
from deblur.operators import evaluation
from deblur.operators.blur import Blur
from deblur.operators.kept import kept
from deblur.sensor.inpainting import near
from deblur.sensor.marks import heights_of, marks_in
from deblur.sensor.rows import without_bad_rows

_CELL = 96  # pixels; only cells with strong marks are searched
_CONTEXT = 24  # around a cell
_SUSPECT = 2.2  # times the least height, for the Laplacian; 1 pixel in 20 of white noise has that
_GATE = 5.5  # the same for a strong mark; white noise hardly ever has that
# Tuned; the sum of their squared surprises, in least heights. A real track has ten times as much,
# and the search costs more than the restoration of its cell.
_WORTH_SEARCHING = 80
_LEAST_MARKS = 3  # fewer are left to the search for spikes
_OF_EDGE = 0.7  # tuned; a mark must also exceed this share of the bend in a blurred edge
_STOPPED = 0.02  # a high frequency counts as stopped below this share of the PSF's mean power
_LEAST_BAND = 0.1  # with a smaller share of the frequencies stopped, the PSF allows anything
_LEAST_REACH, _MOST_REACH = 8, 64  # of the filter, in pixels
_SHOWS = 0.1  # tuned; of what the filter leaves of a lone pixel of the mark's height
_OVER_POINT = 1.5  # tuned; a scene can leave this many times more in the stop band than a point
_NEAR_LIGHT = 21  # the side of a square around a clipped pixel
_MOST_SUSPECTS = 0.2  # of the pixels; more are a sign of a wrong PSF
_MOST_DEFECTS = 0.1  # likewise
_ROUNDS = 3  # strong marks hide weak ones, until they are mended
_STEPS = 8  # of conjugate gradients


def without_tracks(
    x: Array, seen: Array, least: np.ndarray, psf: np.ndarray, lights: Callable[[], Array]
) -> Array:
    """`x`, mended; the same array if it has none. A defect has a `least` height.

    That has an entry for each member, or for each of its channels. Nothing near a pixel that
    `lights` flags counts, since clipping sharpens a light's edge.
    """
    if psf.ndim < 2 or min(x.shape[-2:]) < 2 * WINDOW or not np.isfinite(least).any():
        return x
    backend, planes = backend_of(x), x.reshape(-1, *x.shape[-2:])
    least = np.repeat(least, len(planes) // least.size)
    if (without_rows := without_bad_rows(planes, least, psf)) is not planes:
        seen = seen.reshape(planes.shape) & (without_rows == planes)
        planes, x = without_rows, without_rows.reshape(x.shape)
    plane, *cells = _cells_with_marks(planes, least, psf)
    if len(plane) == 0:
        return x
    # Each cell is mended in a window around it, all of them at once.
    sides = [min(n, _CELL + 2 * _CONTEXT) for n in planes.shape[1:]]
    spans = zip(cells, sides, planes.shape[1:], strict=True)
    rows, columns = (
        (_CELL * at - _CONTEXT).clip(0, n - side)[:, None] + np.arange(side)
        for at, side, n in spans
    )
    index = tuple(map(backend.asarray, (plane[:, None, None], rows[:, :, None], columns[:, None])))
    lit = lights().reshape(planes.shape)[index]
    spared = near(lit[:, None], _NEAR_LIGHT)[:, 0] if lit.any() else lit
    search = _Search(psf, least[plane], spared, x.dtype)
    mended = _mended(planes[index], seen.reshape(planes.shape)[index], search)
    if mended is None:
        return x
    down, across = (a // _CELL == at[:, None] for a, at in zip((rows, columns), cells, strict=True))
    own, planes = backend.asarray(down[:, :, None] & across[:, None]), planes.copy()
    planes[tuple(backend.xp.broadcast_to(part, own.shape)[own] for part in index)] = mended[own]
    return planes.reshape(x.shape)


def _cells_with_marks(planes: Array, least: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """The plane, row and column of each cell whose strong marks matter: (3, cells)."""
    bend, (_, height, width) = _edge_bend(psf), planes.shape
    limits = _GATE * least + 2 * bend, np.maximum(least, _OF_EDGE * bend)
    by_rows = backend_of(planes).to_host(marks_in(planes, *limits, psf, run=_CELL)[:3])
    strong, marks, squares = np.add.reduceat(by_rows, np.arange(0, height, _CELL), axis=2)
    is_plausible = strong.sum(axis=(1, 2), keepdims=True) < _MOST_SUSPECTS * height * width
    is_harmful = squares > _WORTH_SEARCHING * least[:, None, None] ** 2
    return np.argwhere(is_plausible & (marks >= _LEAST_MARKS) & is_harmful).T


class _Search:
    """For planes shaped like `spared`. The stop band is only made once there is a mark."""

    def __init__(self, psf: np.ndarray, least: np.ndarray, spared: Array, dtype: DTypeLike) -> None:
        backend, of_edge = backend_of(spared), _OF_EDGE * _edge_bend(psf)
        self._limits = np.maximum(_SUSPECT * least, of_edge), np.maximum(least, of_edge)
        self.least = backend.asarray(self._limits[1], dtype)
        self._psf, self._spared = psf, spared

    @cached_property
    def band(self) -> Blur:
        return Blur(_stop_band(self._psf), self._spared.shape[1:])

    def explains(self, planes: Array, mended: Array, heights: Array) -> Array:
        """Where the mending takes more out of the stop band than a point of light would put in."""
        psf = self._psf.reshape(-1, *self._psf.shape[-2:])
        of_point = np.sum(psf * (Blur(self.band.psf, psf.shape[1:], "zero") @ psf)) / np.sum(psf**2)
        taken_out = (planes - mended) * (self.band @ (planes + mended))
        surplus = taken_out - _OVER_POINT * float(of_point) * heights**2
        return Blur(np.ones((WINDOW, WINDOW)), planes.shape[1:]) @ surplus > 0

    def marks(self, planes: Array) -> Array | None:
        """See `heights_of`. None if there are no marks."""
        xp = backend_of(planes).xp
        suspects, marks, _, medians = marks_in(planes, *self._limits, self._psf, run=1)
        is_plausible = (suspects * ~self._spared).mean(axis=(1, 2), keepdims=True) < _MOST_SUSPECTS
        places = xp.nonzero((marks > 0) & ~self._spared & is_plausible)
        medians = medians[places]
        if len(medians) == 0 or (share := float(self.band.psf.max())) < _LEAST_BAND:
            return None
        heights = planes[places] - medians
        stopped = (self.band @ planes)[places]
        (shown,) = xp.nonzero(stopped * heights > _SHOWS * share * heights**2)
        if len(shown) == 0:
            return None
        plane, y, x = (index[shown] for index in places)
        return heights_of(planes, (plane, y, x), medians[shown])


def _mended(planes: Array, seen: Array, search: _Search) -> Array | None:
    """For (planes, height, width). None if there are no defects."""
    xp = backend_of(planes).xp
    mended, bad, sizes = planes, xp.zeros(planes.shape, bool), xp.zeros_like(planes)
    for _ in range(_ROUNDS):
        heights = search.marks(mended)
        if heights is None:
            break
        has_marks = heights.any(axis=(1, 2), keepdims=True)
        guess = _most_consistent(mended - heights, (bad & has_marks) | (heights != 0), search.band)
        far = xp.maximum(search.least[:, None, None], abs(heights)) / 2
        moved = (mended - guess) * xp.sign(heights) > far
        if not moved.any():
            break
        bad |= moved
        sizes = xp.maximum(sizes, abs(heights) * moved)
        mended = xp.where(bad & moved.any(axis=(1, 2), keepdims=True), guess, mended)
    if bad.any():  # a streak may only break the PSF's rule because its ends were taken for spikes
        at_best = planes if seen.all() else _most_consistent(planes, ~seen, search.band)
        bad &= search.explains(at_best, mended, sizes)
    bad &= bad.mean(axis=(1, 2), keepdims=True) < _MOST_DEFECTS
    return xp.where(bad, mended, planes) if bad.any() else None


def _edge_bend(psf: np.ndarray) -> float:
    """The largest second difference across an edge of height 1, along the more blurred axis."""
    flat = psf.reshape(-1, *psf.shape[-2:]).sum(axis=0)
    return float(min(abs(np.diff(flat.sum(axis), prepend=0, append=0)).max() for axis in (0, 1)))


@kept
def _stop_band(psf: np.ndarray) -> np.ndarray:
    """The taps of a filter that keeps what the PSF stops within a plane.

    A scene is far stronger at low frequencies, so less of those must pass for them to count.
    """
    sides = psf.shape[-2:]
    reaches = [min(max(3 * taps // 2, _LEAST_REACH), _MOST_REACH) for taps in sides]
    grid = tuple(
        evaluation.fast_length(4 * r + taps) for r, taps in zip(reaches, sides, strict=True)
    )
    power = (abs(np.fft.rfft2(psf.reshape(-1, *sides), grid)) ** 2).sum(axis=0)
    stopped = _STOPPED * np.sum(psf**2) * (evaluation.laplacian(grid, host(), float) / 4) ** 2
    lags = [np.arange(-reach, reach + 1) for reach in reaches]
    taper = math.prod(np.ix_(*(np.cos(np.pi * lag / (len(lag) + 1)) ** 2 for lag in lags)))
    taps = np.fft.irfft2(stopped / (power + stopped), grid)[np.ix_(*lags)] * taper
    return taps - taper * taps.sum() / np.sum(taper)


def _most_consistent(planes: Array, free: Array, band: Blur) -> Array:
    """With the `free` pixels moved so that the least is left in the stop band."""
    xp = backend_of(planes).xp

    def dot(a: Array, b: Array) -> Array:
        return xp.maximum((a * b).sum(axis=(1, 2), keepdims=True), 1e-30)

    residual = -(band @ planes) * free
    direction, size = residual, dot(residual, residual)
    for _ in range(_STEPS):
        image = (band @ direction + _STOPPED * direction) * free
        length = size / xp.maximum(dot(direction, image), _STOPPED * dot(direction, direction))
        planes, residual = planes + length * direction, residual - length * image
        size, before = dot(residual, residual), size
        direction = residual + size / before * direction
    return planes
