"""Three ways to evaluate a blur, and the choice among them.

A blur pads the picture by its boundary rule and keeps the valid part of a convolution. So its
adjoint is a full correlation, folded back by the transpose of the padding.
"""

import itertools
import math
import operator
from collections.abc import Callable
from functools import cache, cached_property, reduce
from typing import Any, Protocol

import numpy as np

from deblur.backend import Array, Backend
from deblur.backend.tables import Remap, Stencil
from deblur.operators.boundary import blur_extension, extension, margins
from deblur.operators.kept import kept

Shape = tuple[int, ...]

# Costs for one pixel, in taps of the direct sum, as measured on the CPU.
_STAGING_COST = 14
_FFT_COSTS = {1: 250, 2: 44, 3: 60}  # of one transform, by its axes. A signal fills no vectors
_INEXACT_COST = 220  # what a transform counts as, where its rounding is unwelcome


class Evaluation(Protocol):
    """A blur, prepared for one device and precision. Arrays are (members, *shape)."""

    def forward(self, x: Array, out: Array) -> None: ...

    def adjoint(self, x: Array, out: Array) -> None: ...


class Direct:
    """Sums over the non-zero taps."""

    def __init__(
        self, psf: np.ndarray, shape: Shape, boundary: str, backend: Backend, dtype: Any
    ) -> None:
        self.psf, self.backend, self.dtype = psf, backend, dtype
        self.axes = list(zip(shape, psf.shape, strict=True))
        self.pads = [blur_extension(boundary, n, taps) for n, taps in self.axes]
        self.pad = backend.upload(Remap.of(self.pads, dtype))
        self.stencil = backend.upload(Stencil.of(np.flip(psf), dtype))

    @cached_property
    def transposed(self) -> tuple[Remap, Stencil, Remap]:
        zeros = [extension("zero", n, taps - 1, taps - 1) for n, taps in self.axes]
        return (
            self.backend.upload(Remap.of(zeros, self.dtype)),
            self.backend.upload(Stencil.of(self.psf, self.dtype)),
            self.backend.upload(Remap.of([pad.T for pad in self.pads], self.dtype)),
        )

    def forward(self, x: Array, out: Array) -> None:
        self.backend.convolve(x, self.pad, self.stencil, out)

    def adjoint(self, x: Array, out: Array) -> None:
        zeros, stencil, fold = self.transposed
        full = self.backend.xp.empty((len(x), *(pad.shape[0] for pad in self.pads)), x.dtype)
        self.backend.convolve(x, zeros, stencil, full)
        self.backend.remap(full, fold, out)


class Separable:
    """One direct pass along each axis, for a PSF that is an outer product."""

    def __init__(
        self, psf: np.ndarray, shape: Shape, boundary: str, backend: Backend, dtype: Any
    ) -> None:
        self.xp = backend.xp
        self.passes = [Direct(f, shape, boundary, backend, dtype) for f in _factors(psf)]

    def forward(self, x: Array, out: Array) -> None:
        self._chain([one.forward for one in self.passes], x, out)

    def adjoint(self, x: Array, out: Array) -> None:
        self._chain([one.adjoint for one in self.passes], x, out)

    def _chain(self, steps: list[Any], x: Array, out: Array) -> None:
        for step in steps:
            target = out if step is steps[-1] else self.xp.empty_like(out)
            step(x, target)
            x = target


class Fourier:
    """A product of spectra, on a padded grid that the FFT is fast on."""

    def __init__(
        self, psf: np.ndarray, shape: Shape, boundary: str, backend: Backend, dtype: Any
    ) -> None:
        self.backend, self.grid = backend, padded_grid(shape, psf.shape)
        self.inside = (slice(None), *(slice(n) for n in shape))
        self.pads, self.dtype = [], dtype
        for n, taps, length in zip(shape, psf.shape, self.grid, strict=True):
            pad = blur_extension(boundary, n, taps)
            pad.resize(length, n)  # with zeros beyond
            self.pads.append(pad[(np.arange(length) + margins(taps)[0]) % length])  # picture first
        self.pad = backend.upload(Remap.of(self.pads, dtype))
        self.spectrum = _response(psf, self.grid, backend, dtype)

    @cached_property
    def fold(self) -> Remap:
        return self.backend.upload(Remap.of([pad.T for pad in self.pads], self.dtype))

    def forward(self, x: Array, out: Array) -> None:
        padded = self.backend.xp.empty((len(x), *self.grid), x.dtype)
        self.backend.remap(x, self.pad, padded)
        _filter_into(self.backend, padded, self.spectrum, out)

    def adjoint(self, x: Array, out: Array) -> None:
        padded = self.backend.xp.zeros((len(x), *self.grid), x.dtype)
        padded[self.inside] = x
        full = self.backend.filtered(padded, self.spectrum.conj(), self.grid, room=padded)
        self.backend.remap(full, self.fold, out)


class Circular:
    """The same without padding, for a periodic picture that is such a grid itself."""

    def __init__(self, psf: np.ndarray, shape: Shape, backend: Backend, dtype: Any) -> None:
        self.backend, self.spectrum = backend, _response(psf, shape, backend, dtype)

    def forward(self, x: Array, out: Array) -> None:
        _filter_into(self.backend, x, self.spectrum, out)

    def adjoint(self, x: Array, out: Array) -> None:
        _filter_into(self.backend, x, self.spectrum.conj(), out)


def _response(psf: np.ndarray, grid: Shape, backend: Backend, dtype: Any) -> Array:
    """`transfer`. That of a symmetric PSF is real, which halves what each product reads."""
    spectrum = transfer(psf, grid, backend, dtype)
    is_symmetric = all(taps % 2 for taps in psf.shape) and np.array_equal(psf, np.flip(psf))
    return backend.asarray(spectrum.real) if is_symmetric else spectrum


def _filter_into(backend: Backend, x: Array, response: Array, out: Array) -> None:
    if (result := backend.filtered(x, response, x.shape[1:], room=out)) is not out:
        out[...] = result


EVALUATIONS: dict[str, Callable[..., Evaluation]] = {
    "direct": kept(Direct),
    "separable": kept(Separable),
    "fft": Fourier,
}


def prepared(
    way: str, psf: np.ndarray, shape: Shape, boundary: str, backend: Backend, dtype: Any
) -> Evaluation:
    """The tables of a direct sum are small, and so are kept. A spectrum is not."""
    if way == "fft" and boundary == "periodic" and padded_grid(shape, (1,) * len(shape)) == shape:
        return Circular(psf, shape, backend, dtype)
    return EVALUATIONS[way](psf, shape, boundary, backend, dtype)


@kept
def cheapest(psf: np.ndarray, shape: Shape, transforms: int, is_exact: bool) -> str:
    """The name of the fastest evaluation, where the FFT's would take `transforms` transforms.

    A sum keeps zeros exact and a NaN local. Where that matters, it may take several times as long.
    """
    grid = math.prod(padded_grid(shape, psf.shape))
    transform = max(_FFT_COSTS[psf.ndim], _INEXACT_COST * is_exact)
    costs = {
        "direct": loads_of(psf) + _STAGING_COST * len(Stencil.of(psf, float).groups),
        "fft": transforms * transform * grid / math.prod(shape),
    }
    if is_separable(psf):
        planes = len(psf) if psf.ndim == 3 else 0
        costs["separable"] = sum(psf.shape) + _STAGING_COST * (psf.ndim + planes)
    return min(costs, key=costs.__getitem__)


def loads_of(psf: np.ndarray) -> float:
    """The direct sum makes two rows at once, and taps above each other share a load."""
    taps = np.atleast_2d(psf != 0)
    return float(taps.sum() - (taps[..., 1:, :] & taps[..., :-1, :]).sum() / 2)


def is_separable(psf: np.ndarray) -> bool:
    """Whether the PSF is an outer product, to its own rounding."""
    if not psf.any():
        return False
    error = np.abs(reduce(np.multiply, _factors(psf)) - psf).sum()
    return bool(error <= 8 * np.finfo(psf.dtype).eps * np.abs(psf).sum())


def _factors(psf: np.ndarray) -> list[np.ndarray]:
    """The lines through the peak, scaled so that their product has the peak's value."""
    peak = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    lines = []
    for axis in range(psf.ndim):
        line = tuple(slice(None) if a == axis else slice(p, p + 1) for a, p in enumerate(peak))
        lines.append(psf[line].astype(float) / (float(psf[peak]) if axis else 1))
    return lines


@cache
def fast_length(least: int, real: bool = False) -> int:
    """The next that has only small prime factors, as SciPy's; which takes 40 ms to import."""
    powers = math.prod((2, 3, 5) if real else (2, 3, 5, 7, 11)) ** (2 * int(least)).bit_length()
    return next(n for n in itertools.count(max(int(least), 1)) if powers % n == 0)


def padded_grid(shape: Shape, psf_shape: Shape, step: int = 1) -> Shape:
    """The smallest fast grid on which a periodic blur does not wrap into the picture.

    Its sides are a multiple of `step`, which is a power of two.
    """
    lengths = [-(-(n + taps - 1) // step) for n, taps in zip(shape, psf_shape, strict=True)]
    steps = (*map(fast_length, lengths[:-1]), fast_length(lengths[-1], real=True))
    return tuple(step * count for count in steps)


def transfer(psf: np.ndarray, grid: Shape, backend: Backend, dtype: Any) -> Array:
    """The half spectrum of the PSF on a periodic grid, with its centre at zero."""
    origin = tuple(taps // 2 for taps in psf.shape)
    for axis, n in enumerate(grid):
        if psf.shape[axis] > n:  # it wraps around onto itself
            turns = np.eye(n)[np.arange(psf.shape[axis]) % n]
            psf = np.moveaxis(np.tensordot(psf, turns, (axis, 0)), -1, axis)
    placed = backend.xp.zeros(grid, dtype)
    placed[_places(psf.shape, origin, tuple(grid), backend)] = backend.asarray(psf, dtype)
    return backend.rfft(placed, len(grid))


@kept
def _places(taps: Shape, origin: Shape, grid: Shape, backend: Backend) -> tuple[Array, ...]:
    axes = zip(taps, origin, grid, strict=True)
    places = np.ix_(*((np.arange(side) - zero) % n for side, zero, n in axes))
    return tuple(map(backend.asarray, places))


def laplacian(grid: Shape, backend: Backend, dtype: Any, half: bool = True) -> Array:
    """The spectrum of ∇ᵀ∇, for forward differences on a periodic grid."""
    axes = [4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in grid]
    if half:
        axes[-1] = axes[-1][: grid[-1] // 2 + 1]
    return reduce(operator.add, (backend.asarray(axis, dtype) for axis in np.ix_(*axes)))
