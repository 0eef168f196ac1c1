"""The CPU backend: NumPy arrays, SciPy's FFT, and the kernels in `loops/`."""

import gc
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from scipy import fft

from deblur.backend import memory, threads
from deblur.backend.base import Backend, first_of
from deblur.backend.features import Filter
from deblur.backend.loops import convolution, denoising, network, pointwise, projection, roughness
from deblur.backend.pointwise import Array
from deblur.backend.tables import Remap, Stencil, as_volume

_SMALL_FFT = 1 << 15  # entries; below this, one thread is faster


class Cpu(Backend):
    name = "cpu"
    xp = np
    asynchronous = False
    enough_bytes = 768 * 2**20

    def active(self) -> AbstractContextManager[Any]:
        return nullcontext()

    def asarray(self, array: Any, dtype: Any = None) -> Array:
        return np.asarray(array, dtype, order="C")

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def free_bytes(self) -> int:
        return memory.free_bytes()

    def release(self) -> None:
        gc.collect()

    def rfft(self, x: Array, ndim: int, length: int | None = None) -> Array:
        workers = _workers(x)
        if length is None or ndim == 1:
            return fft.rfftn(x, length and [length], range(-ndim, 0), workers=workers)
        planes = fft.rfftn(x, axes=range(1 - ndim, 0), workers=workers)  # but none of the zeros
        return fft.fft(planes, length, -ndim, workers=workers, overwrite_x=True)

    def irfft(self, spectrum: Array, shape: Sequence[int], length: int | None = None) -> Array:
        # Axis by axis, because `irfftn` copies its input even when it may overwrite it.
        workers, kept = _workers(spectrum), first_of(length, len(shape))
        for axis in range(-len(shape), -1):
            spectrum = fft.ifft(spectrum, axis=axis, workers=workers, overwrite_x=True)[kept]
        return self.asarray(fft.irfft(spectrum, shape[-1], workers=workers)[kept])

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

    def shrink_blocks(self, x: Array, thresholds: Array, out: Array) -> None:
        planes, height, width = x.shape
        down, across = height / denoising.TILE_HEIGHT, width / denoising.TILE_WIDTH
        tiles = planes * math.ceil(down) * math.ceil(across)
        threads.split(denoising.shrink_blocks, tiles, 200 * x.size, _frozen(x), thresholds, out)

    def _launch(self, kernel: str, rows: int, width: int, *arguments: Any) -> None:
        loop = getattr(pointwise, kernel, None) or getattr(roughness, kernel)
        threads.split(loop, rows, 4 * rows * width, width, *_typed(arguments))

    def filter_of(self, weights: np.ndarray) -> Filter:
        return Filter(network.transformed(weights), *weights.shape[2:])

    def _filter_features(self, pixels: int, filter: Filter, *arguments: Any) -> None:
        tasks, work = math.ceil(pixels / 16 / network.GROUP), pixels * filter.weights.size // 256
        threads.split(network.filter_features, tasks, work, *_typed(arguments))

    def _regroup(self, planes: Array, features: Array, packs: bool) -> None:
        arguments = _flat(planes), _flat(features), planes.shape[1], *features.shape[1:], packs
        threads.split(network.regroup, math.prod(features.shape[:2]), features.size, *arguments)

    def _project(self, left: Array, right: Array, members: int, n: int) -> Array:
        spans, rows, columns = math.ceil(n / projection.SPAN), len(left), len(right)
        shares = np.zeros((members * spans, rows + 3, columns + 2))
        arguments = _frozen(left), _frozen(right), n, shares
        threads.split(projection.project, len(shares), members * n * rows, *arguments)
        return shares[:, :rows, :columns].reshape(members, spans, rows, columns).sum(axis=1)

    def _combine(self, rows: Array, weights: Array, n: int, out: Array) -> None:
        tasks, work = len(weights) * math.ceil(n / projection.SPAN), len(weights) * n * len(rows)
        threads.split(projection.combine, tasks, work, _frozen(rows), _frozen(weights), n, out)


def _workers(x: Array) -> int:
    return 1 if x.size < _SMALL_FFT else threads.count()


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
