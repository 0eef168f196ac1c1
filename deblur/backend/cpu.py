"""The CPU backend: NumPy arrays, and the kernels in `loops/`."""

import gc
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from deblur.backend import fourier, memory, spare, threads
from deblur.backend.base import Backend
from deblur.backend.features import Filter
from deblur.backend.loops import (
    convolution,
    denoising,
    flaws,
    network,
    pointwise,
    projection,
    roughness,
)
from deblur.backend.pointwise import Array
from deblur.backend.tables import Cells, Remap, Stencil, as_volume

_LONG = 1 << 12  # flags; from so many on, NumPy counts them far faster than it sums them


class Cpu(Backend):
    name = "cpu"
    xp = np
    asynchronous = False
    enough_bytes = 768 * 2**20
    chunk_values = 1 << 20

    def __init__(self) -> None:
        # Once glibc has seen a block this large freed, it keeps freed pictures for reuse. Otherwise
        # it hands each back to the system, and a third of the time goes to getting it again.
        np.empty(31 << 20, np.uint8)

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def asarray(self, array: Any, dtype: Any = None) -> Array:
        return np.asarray(array, dtype, order="C")

    def empty(self, shape: Sequence[int], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return spare.room(size).view(dtype).reshape(shape)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def free_bytes(self) -> int:
        return memory.free_bytes()

    def release(self) -> None:
        gc.collect()
        spare.release()

    def rfft(self, x: Array, ndim: int) -> Array:
        spectrum = _all_but_first_axis(x, ndim)
        if ndim > 1:
            fourier.columns(spectrum, -ndim)
        return spectrum

    def irfft(self, spectrum: Array, shape: Sequence[int]) -> Array:
        spectrum = self.asarray(spectrum, np.result_type(spectrum.dtype, np.complex64))
        out = np.empty((*spectrum.shape[:-1], shape[-1]), spectrum.real.dtype)
        if len(shape) > 1:
            fourier.columns(spectrum, -len(shape), inverse=True)
        return _back_from_all_but_first_axis(spectrum, shape, out)

    def filtered(
        self, x: Array, response: Array, grid: Sequence[int], room: Array | None = None
    ) -> Array:
        if len(grid) == 1:
            return super().filtered(x, response, grid, room)
        spectrum = _all_but_first_axis(x, len(grid))
        fourier.filter_columns(spectrum, -len(grid), response)
        out = np.empty(x.shape, spectrum.real.dtype) if room is None else room
        return _back_from_all_but_first_axis(spectrum, grid, out)

    def rfft_across(self, planes: Array) -> Array:
        return _all_but_first_axis(planes, 2)

    def irfft_across(self, spectra: Array, width: int) -> Array:
        out = np.empty((*spectra.shape[:-1], width), spectra.real.dtype)
        return _back_from_all_but_first_axis(spectra, out.shape[-2:], out)

    def filtered_down(self, x: Array, response: Array) -> Array:
        fourier.filter_columns(x, -2, response)
        return x

    def rfft_into(self, x: Array, out: Array) -> None:
        _all_but_first_axis(x, x.ndim, out[: len(x)])  # the zeros take no time
        out[len(x) :] = 0
        fourier.columns(out, -x.ndim)

    def irfft_into(self, spectrum: Array, out: Array) -> None:
        fourier.columns(spectrum, -out.ndim, inverse=True)
        _back_from_all_but_first_axis(spectrum[: len(out)], out.shape, out)

    def sums(self, x: Array, keep: int = 1) -> Array:
        if x.dtype.kind != "b" or math.prod(x.shape[keep:]) < _LONG:
            return super().sums(x, keep)
        counts = [np.count_nonzero(x[place]) for place in np.ndindex(x.shape[:keep])]
        return np.reshape(counts, x.shape[:keep])

    def remap(self, x: Array, table: Remap, out: Array) -> None:
        rows = out.size // table.shape[-1]
        threads.split(convolution.remap, rows, 4 * out.size, _read(x), tuple(table), _flat(out))

    def convolve(self, x: Array, table: Remap, stencil: Stencil, out: Array) -> None:
        shape = depth, height, width = as_volume(out.shape[1:])
        down, across = height / convolution.TILE_HEIGHT, width / convolution.TILE_WIDTH
        tiles = len(out) * depth * math.ceil(down) * math.ceil(across)
        work = out.size * (4 + len(stencil.weights)) // 4
        arguments = _read(x), tuple(table), tuple(stencil), _flat(out), shape
        threads.split(convolution.convolve, tiles, work, *arguments)

    def convolve_cells(self, x: Array, cells: Cells, out: Array) -> None:
        bands = len(x) * math.ceil(x.shape[1] / convolution.TILE_HEIGHT)
        work = x.size * (4 + len(cells.taps) // len(cells.firsts))
        threads.split(convolution.convolve_cells, bands, work, _read(x), tuple(cells), _flat(out))

    def shrink_blocks(self, x: Array, thresholds: Array, out: Array) -> None:
        planes, height, width = x.shape
        down, across = height / denoising.TILE_HEIGHT, width / denoising.TILE_WIDTH
        tiles = planes * math.ceil(down) * math.ceil(across)
        threads.split(denoising.shrink_blocks, tiles, 200 * x.size, _frozen(x), thresholds, out)

    def _launch(self, kernel: str, rows: int, width: int, *arguments: Any) -> None:
        loop = next(
            vars(one)[kernel] for one in (pointwise, roughness, flaws) if kernel in vars(one)
        )
        threads.split(loop, rows, 4 * arguments[0].size, width, *_typed(arguments))

    def filter_of(self, weights: np.ndarray) -> Filter:
        transformed = network.transformed(weights)
        aligned = self.empty(transformed.shape, np.float32)
        aligned[...] = transformed
        return Filter(aligned, *weights.shape[2:])

    def _filter_features(self, pixels: int, filter: Filter, *arguments: Any) -> None:
        tasks, work = math.ceil(pixels / 16 / network.GROUP), pixels * filter.weights.size // 256
        threads.split(network.filter_features, tasks, work, *_typed(arguments))

    def _regroup(self, planes: Array, features: Array, packs: bool) -> None:
        arguments = _flat(planes), _flat(features), planes.shape[1], *features.shape[1:], packs
        threads.split(network.regroup, math.prod(features.shape[:2]), features.size, *arguments)

    def _project(self, left: Array, right: Array, members: int, n: int) -> Array:
        spans, rows, columns = math.ceil(n / projection.SPAN), len(left), len(right)
        room = rows + projection.LEFT_ROWS, columns + projection.RIGHT_ROWS
        shares = np.zeros((members * spans, *room))
        arguments = _frozen(left), _frozen(right), n, shares
        threads.split(projection.project, len(shares), members * n * rows, *arguments)
        return shares[:, :rows, :columns].reshape(members, spans, rows, columns).sum(axis=1)

    def _combine(self, rows: Array, weights: Array, n: int, out: Array) -> None:
        tasks, work = len(weights) * math.ceil(n / projection.SPAN), len(weights) * n * len(rows)
        threads.split(projection.combine, tasks, work, _frozen(rows), _frozen(weights), n, out)


def _all_but_first_axis(x: Array, ndim: int, out: Array | None = None) -> Array:
    """The half spectrum along the last of `ndim` axes, and the spectrum along those between."""
    x = np.asarray(x, np.result_type(x.dtype, np.float32))
    if out is None:
        out = np.empty((*x.shape[:-1], x.shape[-1] // 2 + 1), np.result_type(x.dtype, np.complex64))
    fourier.rows(x, x.shape[-ndim:], out)
    for axis in range(1 - ndim, -1):
        fourier.columns(out, axis)
    return out


def _back_from_all_but_first_axis(spectrum: Array, grid: Sequence[int], out: Array) -> Array:
    """`out` may be only a corner of the grid."""
    for axis in range(1 - len(grid), -1):
        fourier.columns(spectrum, axis, inverse=True)
    fourier.rows_back(spectrum, grid, out)
    return out


def _typed(arguments: Sequence[Any]) -> list[Any]:
    """Arrays are made flat, and floats take the precision of the first."""
    real = arguments[0].dtype.type
    return [
        _flat(a) if isinstance(a, np.ndarray) else real(a) if isinstance(a, float) else a
        for a in arguments
    ]


def _flat(array: Array) -> Array:
    if not array.flags.c_contiguous:
        raise TypeError("a kernel needs C-contiguous arrays")
    return array.reshape(-1)


def _frozen(array: Array) -> Array:
    """A read-only view, so that Numba compiles one kernel for writable inputs and for others."""
    view = _flat(array).reshape(array.shape)
    view.flags.writeable = False
    return view


def _read(array: Array) -> Array:
    return _frozen(_flat(array))
