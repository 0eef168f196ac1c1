"""Filters that differ from patch to patch of a periodic grid, applied by the FFT."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from deblur.backend import Array, Backend, threads
from deblur.backend.tables import Remap

_WORTH_THREADS = 1 << 17  # values


class Spans(NamedTuple):
    """Along one axis of the grid, the patches. They may wrap round its end."""

    starts: np.ndarray
    before: np.ndarray  # (patches, side): the weights of a patch's points before it is filtered
    after: np.ndarray  # and those with which they are then added up

    @property
    def side(self) -> int:
        return int(self.before.shape[1])

    def transposed(self) -> "Spans":
        return Spans(self.starts, self.after, self.before)

    def matrix(self, weights: np.ndarray, length: int) -> sparse.csr_array:
        """From an axis of this length to its weighted patches, one after the other."""
        sources = (self.starts[:, None] + np.arange(self.side)).ravel() % length
        (rows,) = np.nonzero(weights.ravel())
        entries = weights.ravel()[rows], (rows, sources[rows])
        return sparse.csr_array(entries, (weights.size, length))


class Patchwise:
    """Cuts pictures into weighted patches, filters each as if it were periodic, and adds them up.

    One column of patches is taken at a time, which fits a CPU's cache.
    """

    def __init__(
        self, down: Spans, across: Spans, grid: Sequence[int], backend: Backend, dtype: Any
    ) -> None:
        self._backend, self._starts = backend, across.starts.tolist()
        self._patches = len(down.starts), down.side, across.side
        self._before, self._after = (backend.asarray(one, dtype) for one in across[1:])
        same = sparse.eye_array(2 * (across.side // 2 + 1), format="csr")  # of a line's spectrum
        cut, add = down.matrix(down.before, grid[0]), down.matrix(down.after, grid[0]).T
        self._cut, self._add = (backend.upload(Remap.of([one, same], dtype)) for one in (cut, add))

    def filtered(self, x: Array, responses: Sequence[Array]) -> Array:
        """For each column of patches, `responses` has half spectra: (..., rows, *spectrum)."""
        backend, columns = self._backend, range(len(self._starts))
        out = backend.xp.zeros_like(x)
        in_turn = backend.asynchronous or x.size < _WORTH_THREADS or len(columns) == 1
        strips = threads.mapped(lambda j: self._strip(x, j, responses[j]), columns, in_turn)
        for j in columns:
            for on_grid, in_strip in _pieces(self._starts[j], self._patches[2], x.shape[-1]):
                out[..., on_grid] += strips[j][..., in_strip]
        return out

    def _strip(self, x: Array, column: int, response: Array) -> Array:
        backend, side = self._backend, self._patches[2]
        strip = backend.xp.empty((*x.shape[:-1], side), x.dtype)
        for on_grid, in_strip in _pieces(self._starts[column], side, x.shape[-1]):
            weights = self._before[column, in_strip]
            backend.xp.multiply(x[..., on_grid], weights, out=strip[..., in_strip])
        # A line lies in two patches or more, and is transformed once for all of them.
        lines = backend.rfft_across(strip)
        shape = *x.shape[:-2], *self._patches[:2], lines.shape[-1]
        patches = backend.xp.empty(shape, lines.dtype)
        backend.remap(lines.view(x.dtype), self._cut, patches.view(x.dtype))
        patches = backend.filtered_down(patches, response)
        backend.remap(patches.view(x.dtype), self._add, lines.view(x.dtype))
        strip = backend.irfft_across(lines, side)
        strip *= self._after[column]
        return strip


def _pieces(start: int, side: int, length: int) -> Iterator[tuple[slice, slice]]:
    """Of a patch that wraps round: where each piece lies on the grid, and in the patch."""
    done = 0
    while done < side:
        at = (start + done) % length
        count = min(side - done, length - at)
        yield slice(at, at + count), slice(done, done + count)
        done += count
