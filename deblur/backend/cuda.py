"""The GPU backend: CuPy arrays, cuFFT, and the kernels in `kernels/`. CuPy loads on demand."""

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from deblur.backend.base import MOST_COMBINATIONS, Backend, corner_like
from deblur.backend.features import Filter
from deblur.backend.pointwise import Array
from deblur.backend.tables import Cells, Remap, Stencil, as_volume, planes_for_each
from deblur.errors import install_command

INSTALL = (
    f"run {install_command('cuda13')} (cuda12 for a driver before 580, or a card before sm_75)"
)

# The kernels of each file. Each is a template on float and double.
KERNELS = {
    "convolution.cu": ("remap", "convolve", "convolve_line", "convolve_cells"),
    "projection.cu": ("project", "combine"),
    "reduction.cu": ("sum_rows", "count_rows", "max_rows", "min_rows"),
    "denoising.cu": ("shrink_blocks",),
    "flaws.cu": ("tally_marks", "scale_light", "halve", "fill_from"),
    "network.cu": ("filter_features", "regroup"),
    "roughness.cu": ("stiffen", "restrain"),
    "pointwise.cu": (
        "fit_data",
        "misfit",
        "excess_ratio",
        "multiply_update",
        "overshoot_update",
        "multiply_spectra",
        "filter_spectra",
        "solve_spectra",
        "shrink_gradient",
        "gradient_adjoint",
        "strong_edges",
        "remove_spikes",
        "bend",
        "mix_colours",
        "take_step",
    ),
}
C_TYPES = {"float32": "float", "float64": "double"}
OPTIONS = ("--std=c++17",)

THREADS = 256  # in a block; this and the rest are also in the kernels
_TILE = 32  # the side of a block's output in `convolve`
_LINE = 4 * THREADS  # its length in `convolve_line`
_DCT_TILE = (57, 25)  # its sides in `shrink_blocks`
_GROUP = 4  # the left rows of a block in `project`
_SUMS = 4 * 8  # of a thread in `filter_features`
_SPAN = 8192  # the entries of a block in `project`, and in a reduction


class Unavailable(Exception):
    """No GPU can be used. `cause` says why, and the message adds the remedy."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(f"{cause}; {remedy}")
        self.cause = cause


def library() -> Any:
    try:
        import cupy
    except Exception as error:  # a broken install fails in many ways
        absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if absent else f"CuPy does not load ({gist(error)})"
        raise Unavailable(cause, INSTALL) from None
    return cupy


@cache
def device(index: int) -> "Cuda":
    return Cuda(index)


def gist(error: Exception) -> str:
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), repr(error))


def kernel_folder() -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_kernels" if (package / "_kernels").is_dir() else package.parent / "kernels"


def source(file: str) -> str:
    """With the header written in, so that CuPy's cache sees a change to it."""
    header, text = ((kernel_folder() / name).read_text() for name in ("common.cuh", file))
    return text.replace('#include "common.cuh"', header)


def compiled(cupy: Any, kernel: str, c_type: str) -> dict[tuple[str, str], Any]:
    """All the kernels in the file of this one, for the current device."""
    file = next(file for file, names in KERNELS.items() if kernel in names)
    instances = {(name, c_type): f"{name}<{c_type}>" for name in KERNELS[file]}
    module = cupy.RawModule(
        code=source(file), options=OPTIONS, name_expressions=list(instances.values())
    )
    module.compile(log_stream=_announcer)
    return {key: module.get_function(instance) for key, instance in instances.items()}


class _Announcer:
    """Explains the wait, once. CuPy writes the compiler's log only if its cache had no answer."""

    told = False

    def write(self, log: str) -> None:
        if not self.told:
            self.told = True
            logging.getLogger("deblur").info(
                "Compiling what this job needs on the GPU; it is kept for next time"
            )


_announcer = _Announcer()


class Cuda(Backend):
    asynchronous = True
    enough_bytes = math.inf

    def __init__(self, index: int) -> None:
        self.index, self.name, self.xp = index, f"cuda:{index}", library()
        self._kernels: dict[tuple[str, str], Any] = {}

    def description(self) -> str:
        card = self.xp.cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        return f"{card}, CuPy {self.xp.__version__}"

    def active(self) -> AbstractContextManager[Any]:
        return self.xp.cuda.Device(self.index)

    def asarray(self, array: Any, dtype: Any = None) -> Array:
        if not isinstance(array, self.xp.ndarray):
            array = np.asarray(array, dtype)  # CuPy takes no foreign byte order
            array = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self.xp.asarray(array, dtype, order="C")

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> int:
        with self.active():
            free, _ = self.xp.cuda.runtime.memGetInfo()
            pool = self.xp.get_default_memory_pool()
            free += pool.free_bytes()
            if limit := pool.get_limit():  # as CUPY_GPU_MEMORY_LIMIT sets it
                free = min(free, limit - pool.used_bytes())
            return max(int(free), 0)

    def release(self) -> None:
        self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()

    def rfft(self, x: Array, ndim: int) -> Array:
        with _fft_memory():
            x = x.copy() if x.data.ptr % (2 * x.itemsize) else x  # cuFFT needs this alignment
            return self.asarray(self.xp.fft.rfftn(x, axes=tuple(range(x.ndim - ndim, x.ndim))))

    def irfft(self, spectrum: Array, shape: Sequence[int], norm: str = "backward") -> Array:
        axes = tuple(range(spectrum.ndim - len(shape), spectrum.ndim))
        with _fft_memory():
            return self.asarray(self.xp.fft.irfftn(spectrum, tuple(shape), axes, norm))

    def filtered(
        self, x: Array, response: Array, grid: Sequence[int], room: Array | None = None
    ) -> Array:
        """The product takes the inverse's scaling along, which saves a pass."""
        half = *x.shape[:-1], x.shape[-1] // 2 + 1
        each, size = (
            planes_for_each(response.shape, half, -len(grid)),
            math.prod(half[-len(grid) :]),
        )
        if not each or response.real.dtype != x.dtype:
            return super().filtered(x, response, grid, room)
        spectrum, factors = self.rfft(x, len(grid)), self.asarray(response).view(x.dtype)
        counts = factors.size // response.size, each, response.size // size
        arguments = spectrum.view(x.dtype), factors, *counts, 1 / math.prod(grid)
        self._launch("filter_spectra", spectrum.size // size, size, *arguments)
        return corner_like(room, self.irfft(spectrum, grid, norm="forward"))

    def filtered_down(self, x: Array, response: Array) -> Array:
        with _fft_memory():
            spectra = self.xp.fft.fft(x, axis=-2)
            spectra *= response
            return self.asarray(self.xp.fft.ifft(spectra, axis=-2))

    def sums(self, x: Array, keep: int = 1) -> Array:
        if x.dtype.kind != "b":
            return self._reduced("sum_rows", x, keep)
        return self._by_spans("count_rows", x, keep, np.float64).sum(axis=-1, dtype=np.int64)

    def maxima(self, x: Array, keep: int = 1) -> Array:
        return self._reduced("max_rows", x, keep)

    def minima(self, x: Array, keep: int = 1) -> Array:
        return self._reduced("min_rows", x, keep)

    # CuPy comes with the largest and the smallest of all bytes compiled.
    def any(self, flags: Array) -> Array:
        return self.asarray(flags).view(np.uint8).max() > 0

    def all(self, flags: Array) -> Array:
        return self.asarray(flags).view(np.uint8).min() > 0

    def remap(self, x: Array, table: Remap, out: Array) -> None:
        self._run("remap", math.ceil(out.size / THREADS), x, *_spread(table), out, out.size)

    def convolve(self, x: Array, table: Remap, stencil: Stencil, out: Array) -> None:
        shape = depth, height, width = as_volume(out.shape[1:])
        arguments = x, *_spread(table), *stencil, len(stencil.groups), out
        if table.shape[1] == 1:  # one row, even with its padding, would fill 1/32 of each tile
            lines = len(out) * depth * math.ceil(width / _LINE)
            self._run("convolve_line", lines, *arguments, depth, width)
        else:
            tiles = len(out) * depth * math.ceil(height / _TILE) * math.ceil(width / _TILE)
            self._run("convolve", tiles, *arguments, *shape)

    def convolve_cells(self, x: Array, cells: Cells, out: Array) -> None:
        members, height, width = x.shape
        tiles = members * math.ceil(height / _TILE) * math.ceil(width / _TILE)
        counts = len(cells.row_runs), len(cells.column_runs), len(cells.columns_before)
        self._run("convolve_cells", tiles, x, *cells, *counts, out, height, width)

    def shrink_blocks(self, x: Array, thresholds: Array, out: Array) -> None:
        planes, height, width = x.shape
        tiles = planes * math.ceil(height / _DCT_TILE[0]) * math.ceil(width / _DCT_TILE[1])
        self._run("shrink_blocks", tiles, x, thresholds, out, height, width)

    def _launch(self, kernel: str, rows: int, width: int, *arguments: Any) -> None:
        self._run(kernel, math.ceil(rows * width / THREADS), rows, width, *arguments)

    def filter_of(self, weights: np.ndarray) -> Filter:
        return Filter(self.asarray(weights), *weights.shape[2:])

    def _filter_features(self, pixels: int, filter: Filter, *arguments: Any) -> None:
        tasks = pixels * filter.outputs // _SUMS
        self._run("filter_features", math.ceil(tasks / THREADS), tasks, *arguments)

    def _regroup(self, planes: Array, features: Array, packs: bool) -> None:
        arguments = features.size, planes, features, planes.shape[1], *features.shape[1:], packs
        self._run("regroup", math.ceil(features.size / THREADS), *arguments)

    def _project(self, left: Array, right: Array, members: int, n: int) -> Array:
        spans, groups = math.ceil(n / _SPAN), math.ceil(len(left) / _GROUP)
        shares = self.xp.empty((members, len(left), len(right), spans), np.float64)
        sides = left, *left.shape, right, *_few(right).shape
        self._run("project", members * spans * groups, *sides, n, _SPAN, _Sums(shares))
        return shares.sum(axis=-1)

    def _combine(self, rows: Array, weights: Array, n: int, out: Array) -> None:
        blocks = len(weights) * math.ceil(n / THREADS)
        self._run("combine", blocks, rows, *rows.shape, weights, n, out, *_few(out).shape)

    def _reduced(self, kernel: str, x: Array, keep: int) -> Array:
        shares = self._by_spans(kernel, x, keep, x.dtype)
        return shares[..., 0] if shares.shape[-1] == 1 else self._reduced(kernel, shares, keep)

    def _by_spans(self, kernel: str, x: Array, keep: int, dtype: Any) -> Array:
        n = math.prod(x.shape[keep:])
        shares = self.xp.empty((*x.shape[:keep], math.ceil(n / _SPAN)), dtype)
        self._run(kernel, shares.size, self.asarray(x), n, shares)
        return shares

    def _run(self, kernel: str, blocks: int, *arguments: Any) -> None:
        """A raw kernel checks nothing, so check here. Every whole number goes as 64 bits."""
        real = next(
            a.dtype for a in arguments if isinstance(a, self.xp.ndarray) and a.dtype.kind == "f"
        )
        typed = tuple(self._typed(argument, real) for argument in arguments)
        key = kernel, C_TYPES[real.name]
        if key not in self._kernels:
            self._kernels |= compiled(self.xp, *key)
        self._kernels[key]((blocks,), (THREADS,), typed)

    def _typed(self, argument: Any, real: np.dtype[Any]) -> Any:
        if isinstance(argument, _Sums):
            return argument.array
        if isinstance(argument, int | float):
            return np.int64(argument) if isinstance(argument, int) else real.type(argument)
        if not isinstance(argument, self.xp.ndarray) or argument.device.id != self.index:
            raise TypeError(f"a kernel needs arrays on {self.name}; got {type(argument)}")
        if not argument.flags.c_contiguous or (
            argument.dtype.kind in "fc" and argument.dtype != real
        ):
            raise TypeError(f"a kernel needs C-contiguous arrays of {real}; got {argument.dtype}")
        return argument


class _Sums:
    """Marks an array that is float64 whatever the kernel's precision."""

    def __init__(self, array: Array) -> None:
        self.array = array


def _few(rows: Array) -> Array:
    if len(rows) > MOST_COMBINATIONS:
        raise TypeError(f"a kernel holds at most {MOST_COMBINATIONS} sums; got {len(rows)}")
    return rows


def _spread(table: Remap) -> tuple[Any, ...]:
    return table.starts, table.sources, table.factors, *table.source_shape, *table.shape


@contextmanager
def _fft_memory() -> Iterator[None]:
    """cuFFT reports a full device in its own way."""
    try:
        yield
    except RuntimeError as error:
        if "CUFFT_ALLOC_FAILED" in str(error):
            raise MemoryError(str(error)) from error
        raise
