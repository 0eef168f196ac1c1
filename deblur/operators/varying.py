"""Two ways to evaluate a blur that varies over the picture. Both work on a periodic grid.

Each pixel has a share in four cells, so either takes about four times the work of one PSF.
"""

import itertools
import math
import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from deblur.backend import Array, Backend
from deblur.backend.tables import Cells, Remap
from deblur.operators import evaluation
from deblur.operators.boundary import blur_extension, margins
from deblur.operators.evaluation import fast_length
from deblur.operators.field import Mix
from deblur.operators.patchwise import Patchwise, Spans

_PATCH_COST = 120  # for one pixel, in taps of the direct sum, as measured on the CPU
_LONGEST = 400  # pixels, or 8 PSFs; a wider cell is cut into patches that share one spectrum


class Varying(Protocol):
    """Prepared for one device and precision. Arrays end in the grid's shape."""

    def forward(self, x: Array) -> Array: ...

    def adjoint(self, x: Array) -> Array: ...


class DirectCells:
    """Sums over each cell's non-zero taps."""

    def __init__(self, mix: Mix, backend: Backend, dtype: Any) -> None:
        self._mix, self._backend, self._dtype = mix, backend, dtype

    @cached_property
    def _spreading(self) -> Cells:
        psfs, *shares = self._mix
        ends = [margins(taps) for taps in psfs.shape[2:]]
        lit = [_reached(own > 0, *end) for own, end in zip(shares, ends, strict=True)]
        origin = [before for before, _ in ends]
        return self._backend.upload(
            Cells.of(np.flip(psfs, (2, 3)), origin, shares, lit, self._dtype)
        )

    @cached_property
    def _gathering(self) -> Cells:
        psfs, *shares = self._mix
        origin, ones = [taps // 2 for taps in psfs.shape[2:]], list(map(np.ones_like, shares))
        return self._backend.upload(Cells.of(psfs, origin, ones, shares, self._dtype))

    def forward(self, x: Array) -> Array:
        return self._summed(self._spreading, x)

    def adjoint(self, x: Array) -> Array:
        return self._summed(self._gathering, x)

    def _summed(self, cells: Cells, x: Array) -> Array:
        out, planes = self._backend.xp.empty_like(x), (-1, *x.shape[-2:])
        self._backend.convolve_cells(x.reshape(planes), cells, out.reshape(planes))
        return out


def _reached(is_own: np.ndarray, before: int, after: int) -> np.ndarray:
    """For each cell, the points of a periodic axis that its light can fall on."""
    return np.any([np.roll(is_own, shift, 1) for shift in range(-after, before + 1)], axis=0)


class FourierCells:
    """Overlap-add, as in Hirsch and others (2010), "Efficient filter flow"."""

    def __init__(self, mix: Mix, backend: Backend, dtype: Any) -> None:
        (down, rows), (across, columns) = map(_spans, mix[1:], mix.psfs.shape[2:])
        self._spans, self._setting = (down, across), (mix.grid, backend, dtype)
        self._spreading = Patchwise(down, across, *self._setting)
        spectra = {}
        for column in set(columns):
            placed = backend.xp.zeros((len(rows), down.side, across.side), dtype)
            height, width = mix.psfs.shape[2:]
            placed[:, :height, :width] = backend.asarray(mix.psfs[rows, column], dtype)
            placed = backend.xp.roll(placed, (-(height // 2), -(width // 2)), (1, 2))
            spectra[column] = backend.rfft(placed, 2)
        self._spectra = [spectra[column] for column in columns]

    @cached_property
    def _gathering(self) -> Patchwise:
        down, across = self._spans
        return Patchwise(down.transposed(), across.transposed(), *self._setting)

    @cached_property
    def _conjugates(self) -> list[Array]:
        return [one.conj() for one in self._spectra]

    def forward(self, x: Array) -> Array:
        return self._spreading.filtered(x, self._spectra)

    def adjoint(self, x: Array) -> Array:
        return self._gathering.filtered(x, self._conjugates)


def _spans(shares: np.ndarray, taps: int) -> tuple[Spans, list[int]]:
    """Patches with room for the light to spread, and the cell of each."""
    length, pieces = shares.shape[1], []
    for cell, own in enumerate(shares):
        points = (np.arange(length) + own.argmin()) % length  # from where the cell is not
        (used,) = np.nonzero(own[points])
        for run in np.split(used, np.flatnonzero(np.diff(used) > 1) + 1):
            count = math.ceil(len(run) / max(_LONGEST, 8 * taps))
            pieces += [(cell, points[one]) for one in np.array_split(run, count)]
    side = fast_length(max(len(points) for _, points in pieces) + taps - 1, real=True)
    before, after = np.zeros((2, len(pieces), side))
    for patch, (cell, points) in enumerate(pieces):
        before[patch, taps // 2 :][: len(points)] = shares[cell, points]
        after[patch, : len(points) + taps - 1] = 1
    starts = np.array([points[0] - taps // 2 for _, points in pieces])
    return Spans(starts, before, after), [cell for cell, _ in pieces]


WAYS: dict[str, Callable[[Mix, Backend, Any], Varying]] = {
    "direct": DirectCells,
    "fft": FourierCells,
}


def cheapest(mix: Mix) -> str:
    """The name of the faster way."""
    loads = evaluation.loads_of(mix.psfs) / math.prod(mix.psfs.shape[:2])
    return "direct" if loads < _PATCH_COST else "fft"


class Bounded:
    """An `Evaluation` of a field. The boundary rule continues each cell's share of the scene."""

    def __init__(self, mix: Mix, way: str, boundary: str, backend: Backend, dtype: Any) -> None:
        self._backend, taps = backend, mix.psfs.shape[2:]
        firsts = [margins(side)[0] for side in taps]
        self._inside = (..., *map(slice, firsts, np.add(firsts, mix.grid)))
        self._grid = tuple(n + side - 1 for n, side in zip(mix.grid, taps, strict=True))
        self._terms = []
        for down, across in itertools.product(*map(partial(_paddings, boundary), mix[1:], taps)):
            pad = backend.upload(Remap.of([down.matrix, across.matrix], dtype))
            fold = backend.upload(Remap.of([down.matrix.T, across.matrix.T], dtype))
            blur = WAYS[way](mix.on(down.sources, across.sources), backend, dtype)
            self._terms.append((pad, blur, fold))

    def forward(self, x: Array, out: Array) -> None:
        padded = self._backend.xp.empty((len(x), *self._grid), x.dtype)
        parts = []
        for pad, blur, _ in self._terms:
            self._backend.remap(x, pad, padded)
            parts.append(blur.forward(padded)[self._inside])
        out[...] = reduce(operator.add, parts)

    def adjoint(self, x: Array, out: Array) -> None:
        padded = self._backend.xp.zeros((len(x), *self._grid), x.dtype)
        padded[self._inside] = x
        parts = [out, *(self._backend.xp.empty_like(out) for _ in self._terms[1:])]
        for part, (_, blur, fold) in zip(parts, self._terms, strict=True):
            self._backend.remap(blur.adjoint(padded), fold, part)
        for part in parts[1:]:
            out += part


class _Padding(NamedTuple):
    matrix: sparse.csr_array
    sources: np.ndarray  # for each padded point, the pixel whose shares it has


def _paddings(boundary: str, shares: np.ndarray, taps: int) -> list[_Padding]:
    """Their sum pads one axis. It is one, unless a point is made of pixels with unlike shares."""
    whole, (before, _) = blur_extension(boundary, shares.shape[1], taps), margins(taps)
    points, sources = whole.nonzero()
    last = np.clip(np.arange(whole.shape[0]) - before, 0, shares.shape[1] - 1)
    last[points] = sources
    is_alike = (shares[:, sources] == shares[:, last[points]]).all(axis=0)
    if is_alike.all():
        return [_Padding(whole, last)]
    ranks, layers = np.arange(len(points)) - whole.indptr[points], []
    for rank in range(ranks.max() + 1):
        own, chosen = last.copy(), ranks == rank
        own[points[chosen]] = sources[chosen]
        entries = whole.data[chosen], (points[chosen], sources[chosen])
        layers.append(_Padding(sparse.csr_array(entries, whole.shape), own))
    return layers
