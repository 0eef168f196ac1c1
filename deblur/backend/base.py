"""What every backend offers, and the contract of each kernel."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from deblur.backend.features import FeatureKernels
from deblur.backend.flaws import FlawKernels
from deblur.backend.pointwise import Array
from deblur.backend.reductions import Reductions
from deblur.backend.roughness import RoughnessKernels
from deblur.backend.tables import Cells, Remap, Stencil

Table = TypeVar("Table", Remap, Stencil, Cells)


class Backend(RoughnessKernels, FlawKernels, FeatureKernels, Reductions):
    """Arrays, FFTs and fused kernels on one device.

    Kernels take C-contiguous float32 or float64 arrays, and fill `out`.
    """

    name: str
    xp: Any  # the array library
    asynchronous: bool  # whether looking at a result stalls the device
    enough_bytes: float  # working memory beyond which the device gets no faster
    chunk_values = 1 << 26  # so many keep the device busy

    @abstractmethod
    def active(self) -> AbstractContextManager[Any]:
        """A block in which new arrays belong to this device."""

    @abstractmethod
    def asarray(self, array: Any, dtype: Any = None) -> Array:
        """A C-contiguous array on this device, copied only if need be."""

    def empty(self, shape: Sequence[int], dtype: Any) -> Array:
        """For what is large and read many times: it lies where kernels read it fastest."""
        return self.xp.empty(shape, dtype)

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """The array in NumPy. This waits for the device."""

    def fetch(self, *arrays: Array) -> list[np.ndarray]:
        """Several arrays in NumPy, for one wait."""
        if not self.asynchronous or len(arrays) < 2:
            return list(map(self.to_host, arrays))
        starts = [0, *accumulate(16 * math.ceil(one.nbytes / 16) for one in arrays)]  # aligned

        def parts_of(packed: Array) -> list[Array]:
            raw = (packed[at : at + one.nbytes] for at, one in zip(starts, arrays, strict=False))
            return [p.view(a.dtype).reshape(a.shape) for p, a in zip(raw, arrays, strict=True)]

        with self.active():
            packed = self.xp.empty(starts[-1], np.uint8)
            for part, array in zip(parts_of(packed), arrays, strict=True):
                part[...] = array
            return parts_of(self.to_host(packed))

    @abstractmethod
    def free_bytes(self) -> int:
        """The memory that new arrays can take."""

    @abstractmethod
    def release(self) -> None:
        """Give back cached memory, after an allocation has failed."""

    def chunks_of(self, x: Array) -> list[slice]:
        """Along its first axis, for work whose temporary arrays should stay small."""
        step = max(self.chunk_values * len(x) // x.size, 1)
        return [slice(start, min(start + step, len(x))) for start in range(0, len(x), step)]

    def upload(self, table: Table) -> Table:
        """The table with its arrays on this device."""
        parts: list[Any] = [self.asarray(f) if isinstance(f, np.ndarray) else f for f in table]
        return type(table)(*parts)

    @abstractmethod
    def rfft(self, x: Array, ndim: int) -> Array:
        """The half spectrum over the last `ndim` axes of a real array."""

    @abstractmethod
    def irfft(self, spectrum: Array, shape: Sequence[int]) -> Array:
        """The inverse of `rfft`. It may overwrite `spectrum`."""

    def filtered(
        self, x: Array, response: Array, grid: Sequence[int], room: Array | None = None
    ) -> Array:
        """`x`, periodic on `grid`, with its half spectrum multiplied by `response`.

        The result may be written to `room`, which may be `x` itself. It is cut to that shape.
        """
        spectrum = self.rfft(x, len(grid))
        spectrum *= response
        return corner_like(room, self.irfft(spectrum, grid))

    def rfft_across(self, planes: Array) -> Array:
        """The half spectrum of each row. The rows of one plane may share their rounding errors."""
        return self.rfft(planes, 1)

    def irfft_across(self, spectra: Array, width: int) -> Array:
        return self.irfft(spectra, [width])

    @abstractmethod
    def filtered_down(self, x: Array, response: Array) -> Array:
        """Complex planes, with their columns' spectra times `response`. It may overwrite `x`."""

    def rfft_into(self, x: Array, out: Array) -> None:
        """The half spectrum of one picture, with zeros added along its first axis to fit `out`."""
        padded = self.xp.pad(x, [(0, len(out) - len(x))] + [(0, 0)] * (x.ndim - 1))
        out[...] = self.rfft(padded, x.ndim)

    def irfft_into(self, spectrum: Array, out: Array) -> None:
        """The inverse, as far as `out` goes along the first axis. It may overwrite `spectrum`."""
        out[...] = self.irfft(spectrum, (len(spectrum), *out.shape[1:]))[: len(out)]

    @abstractmethod
    def remap(self, x: Array, table: Remap, out: Array) -> None:
        """Apply the table's matrices along the axes of each member of `x`."""

    @abstractmethod
    def convolve(self, x: Array, table: Remap, stencil: Stencil, out: Array) -> None:
        """out[m, i] = Σ_t tap[t] · remapped[m, i + t], without storing the remapped array."""

    @abstractmethod
    def convolve_cells(self, x: Array, cells: Cells, out: Array) -> None:
        """out[m, i] = Σ_cell after[i] Σ_t tap[t] · (before · x[m])[i + t - origin], wrapping."""

    @abstractmethod
    def shrink_blocks(self, x: Array, thresholds: Array, out: Array) -> None:
        """Denoise each periodic plane of `x` in the DCT of all its 8 by 8 blocks.

        A coefficient c, other than the mean, is multiplied by min(1, (c / threshold)²).
        Blocks are averaged with the weight 1 / (1.5 + the sum of their factors)².
        """

    def project(self, left: Array, right: Array, members: int, n: int) -> Array:
        """Inner products out[m, i, j] = ⟨left[i], right[j]⟩ of each member, in double precision.

        Each row holds `members` vectors of length `n` side by side, and may be longer than that.
        """
        if left.dtype.kind == "f":
            return self._project(left, right, members, n)
        wide = np.complex128
        left, right = (_by_member(rows, members, n).astype(wide) for rows in (left, right))
        return left.conj() @ right.transpose(0, 2, 1)

    def combine(self, rows: Array, weights: Array, n: int, out: Array) -> None:
        """out[j] = Σ_i weights[m, i, j] · rows[i] for each member, laid out as for `project`.

        `out` has at most `MOST_COMBINATIONS` rows, which may be among `rows`.
        """
        members, weights = len(weights), self.asarray(weights, rows.dtype)
        if rows.dtype.kind == "f":
            self._combine(rows, weights, n, out)
        else:
            sums = weights.transpose(0, 2, 1) @ _by_member(rows, members, n)
            out[:, : members * n] = sums.transpose(1, 0, 2).reshape(len(out), -1)

    def norms(self, x: Array) -> Array:
        """The norm of each member of `x`, in double precision, however large or small it is."""
        if not self.asynchronous:  # where a look is free, try without the scaling first
            norms, limits = self._unscaled_norms(x), np.finfo(x.dtype)
            if ((norms > limits.tiny**0.25) & (norms < limits.max**0.25)).all():
                return norms
        rows = x.reshape(len(x), -1)
        peak = self.maxima(self.xp.abs(rows))
        return self._unscaled_norms(rows / (peak + (peak == 0))[:, None]) * peak

    def _unscaled_norms(self, x: Array) -> Array:
        row = self.asarray(x).reshape(1, -1)
        return self.xp.sqrt(self.project(row, row, len(x), x.size // len(x))[:, 0, 0].real)

    @abstractmethod
    def _project(self, left: Array, right: Array, members: int, n: int) -> Array: ...

    @abstractmethod
    def _combine(self, rows: Array, weights: Array, n: int, out: Array) -> None: ...


MOST_COMBINATIONS = 12  # also in kernels/projection.cu


def corner_like(other: Array | None, x: Array) -> Array:
    """The first corner of `x` in the shape of the other, if there is one."""
    return x if other is None else x[tuple(map(slice, other.shape))]


def _by_member(rows: Array, members: int, n: int) -> Array:
    return rows[:, : members * n].reshape(len(rows), members, n).transpose(1, 0, 2)
