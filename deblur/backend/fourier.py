"""The CPU's FFT, one axis at a time.

Our own kernels take the lengths that padding chooses. They fill whole vectors, and so are several
times as fast as SciPy's. That takes the other lengths, and arrays that are small or thin.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import threads
from deblur.backend.base import corner_like
from deblur.backend.loops import fourier, simd
from deblur.backend.loops.butterflies import Plan, plan_for
from deblur.backend.tables import planes_for_each

_LEAST_LINES = 6  # side by side
_LEAST_SIZE = 1 << 13  # entries; SciPy takes fewer as fast, and need not be compiled
_SMALL = 1 << 15  # entries; below this, one thread is faster
_WORK = 8  # multiply-adds for an entry, as `threads.split` counts them


def rows(x: np.ndarray, grid: Sequence[int], spectrum: np.ndarray) -> None:
    """Fill in the half spectrum of each row, of pictures on this grid."""
    if plan := _row_plan(grid, x):
        _rows(np.ascontiguousarray(x), plan, False, spectrum.view(x.dtype))
    else:
        spectrum[...] = scipy.fft.rfft(x, workers=_workers(x))


def rows_back(spectrum: np.ndarray, grid: Sequence[int], out: np.ndarray) -> None:
    """The inverse of `rows`, as far as `out` goes along each axis."""
    spectrum = spectrum[tuple(map(slice, out.shape[:-2]))]
    if plan := _row_plan(grid, out):
        assert spectrum.shape[-1] == grid[-1] // 2 + 1, "a kernel checks no bounds"
        _rows(np.ascontiguousarray(spectrum).view(out.dtype), plan, True, out)
    else:
        out[...] = corner_like(out, scipy.fft.irfft(spectrum, grid[-1], workers=_workers(out)))


def columns(x: np.ndarray, axis: int, inverse: bool = False) -> None:
    """Transform a complex array in place, along an axis before the last. It counts from the end."""
    if plan := _plan(x.shape[axis], math.prod(x.shape[axis + 1 :]), x):
        _columns(x, axis, plan, inverse, np.empty((0, 1, 1), x.real.dtype), 1)
    else:
        transform = scipy.fft.ifft if inverse else scipy.fft.fft
        x[...] = transform(x, axis=axis, workers=_workers(x), overwrite_x=True)


def filter_columns(x: np.ndarray, axis: int, response: np.ndarray) -> None:
    """`columns`, a product with `response`, and the way back, all in one pass where possible."""
    plan = _plan(x.shape[axis], math.prod(x.shape[axis + 1 :]), x)
    each = planes_for_each(response.shape, x.shape, axis)
    if plan and each and response.real.dtype == x.real.dtype:
        _columns(x, axis, plan, False, _planes(np.ascontiguousarray(response), axis), each)
    else:
        columns(x, axis)
        x *= response
        columns(x, axis, inverse=True)


def _rows(x: np.ndarray, plan: Plan, inverse: bool, out: np.ndarray) -> None:
    x, out = (one.reshape(-1, *one.shape[-2:], copy=False) for one in (x, out))
    bands = len(out) * math.ceil(out.shape[1] * out.itemsize / (2 * simd.BYTES))
    threads.split(fourier.transform_rows, bands, _WORK * out.size, x, tuple(plan), inverse, out)


def _columns(
    x: np.ndarray, axis: int, plan: Plan, inverse: bool, responses: np.ndarray, each: int
) -> None:
    pairs = _planes(x, axis)
    strips = len(pairs) * math.ceil(pairs[0, 0].nbytes / (2 * simd.BYTES))
    arguments = pairs, tuple(plan), inverse, responses, each
    threads.split(fourier.transform_columns, strips, _WORK * pairs.size, *arguments)


def _plan(length: int, lines: int, like: np.ndarray) -> Plan | None:
    is_worth_it = lines >= _LEAST_LINES and like.size >= _LEAST_SIZE
    return plan_for(length, like.real.dtype) if is_worth_it else None


def _row_plan(grid: Sequence[int], like: np.ndarray) -> Plan | None:
    """Rows go in pairs that share their rounding, which separate signals must not."""
    return _plan(grid[-1], grid[-2], like) if len(grid) > 1 else None


def _planes(x: np.ndarray, axis: int) -> np.ndarray:
    """Those whose columns run along this axis, in real numbers."""
    shape = -1, x.shape[axis], math.prod(x.shape[axis + 1 :])
    return x.reshape(shape, copy=False).view(x.real.dtype)


def _workers(x: np.ndarray) -> int:
    return 1 if x.size < _SMALL else threads.count()
