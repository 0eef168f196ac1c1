"""Circulants, and the ones nearest to an operator. None is ever formed.

With W the unitary Fourier matrix, the circulant nearest to A has the eigenvalues diag(W* A W).
Spectra here are full ones, shaped like the picture: a blur's circulants are multilevel.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from deblur.backend import Array, Backend, backend_of
from deblur.errors import InputError
from deblur.operators.adapters import Matrix
from deblur.operators.base import Operator
from deblur.operators.blur import Blur
from deblur.operators.boundary import blur_extension

PROBES = 16
_MOST_TAPS = 2048  # the exact C2 holds the PSF's outer product with itself,
_MOST_PAIRS = 1 << 23  # and a spectrum for each pair of shifts along an axis


class Circulant(Operator):
    """Circulants with the given eigenvalues: one, or one for each member, along the first axis.

    If `dtype` is real, so must their entries be.
    """

    cheap = True

    def __init__(self, eigenvalues: Array, dtype: Any, note: str = "") -> None:
        self.image_shape, self.dtype, self.note = eigenvalues.shape[1:], np.dtype(dtype), note
        self.backend = backend_of(eigenvalues)
        if self.dtype.kind != "c":
            eigenvalues = eigenvalues[..., : self.image_shape[-1] // 2 + 1]
        self.eigenvalues = self.backend.asarray(eigenvalues, np.result_type(dtype, np.complex64))

    def apply(self, x: Array) -> Array:
        return self._filter(x, self.eigenvalues)

    def apply_adjoint(self, x: Array) -> Array:
        return self._filter(x, self.eigenvalues.conj())

    def _filter(self, x: Array, response: Array) -> Array:
        pictures = x.reshape(len(x), *self.image_shape)
        if self.dtype.kind == "c":
            transform, axes = self.backend.xp.fft, tuple(range(1, pictures.ndim))
            out = transform.ifftn(transform.fftn(pictures, axes=axes) * response, axes=axes)
        else:
            out = self.backend.filtered(pictures, response, self.image_shape)
        return self.backend.asarray(out, x.dtype).reshape(x.shape)


class Section(Operator):
    """A larger circulant's corner: pad with zeros, apply it, and cut back. Nothing wraps round."""

    cheap = True

    def __init__(self, whole: Operator, image_shape: tuple[int, ...]) -> None:
        self.whole, self.image_shape, self.dtype = whole, image_shape, whole.dtype

    def apply(self, x: Array) -> Array:
        return self._padded(self.whole, x)

    def apply_adjoint(self, x: Array) -> Array:
        return self._padded(self.whole.H, x)

    def _padded(self, whole: Operator, x: Array) -> Array:
        backend, corner = backend_of(x), (..., *map(slice, self.image_shape))
        padded = backend.xp.zeros((len(x), *whole.image_shape), x.dtype)
        padded[corner] = x.reshape(len(x), *self.image_shape)
        product = whole.apply(padded.reshape(len(x), -1)).reshape(padded.shape)
        return backend.asarray(product[corner]).reshape(x.shape)


def nearest_eigenvalues(A: Operator, backend: Backend) -> Array:
    """diag(W* A W)."""
    if isinstance(A, Blur):
        return _contract(np.flip(A.psf), map(_shift_spectra, _paddings(A)), backend)
    return backend.asarray(_diagonal_spectrum(_entries(A)))


def gram_eigenvalues(A: Operator, backend: Backend) -> Array:
    """diag(W* A A* W)."""
    if isinstance(A, Blur):
        taps, ndim = np.flip(A.psf).astype(float), A.psf.ndim
        paired = np.multiply.outer(taps, taps).transpose(
            np.arange(2 * ndim).reshape(2, -1).T.ravel()
        )
        paired = paired.reshape([side**2 for side in taps.shape])
        return _contract(paired, map(_pair_spectra, _paddings(A)), backend).real
    entries = _entries(A)
    if sparse.issparse(entries):
        return backend.asarray(_diagonal_spectrum(entries @ entries.conj().T).real)
    return backend.asarray((np.abs(np.fft.fft(entries, axis=0)) ** 2).mean(axis=1))


def has_exact_gram(A: Operator) -> bool:
    """Whether `gram_eigenvalues` is affordable."""
    if not isinstance(A, Blur):
        return True
    pairs = max(taps**2 * n for taps, n in zip(A.psf.shape, A.image_shape, strict=True))
    return A.psf.size <= _MOST_TAPS and pairs <= _MOST_PAIRS


def probed_gram_eigenvalues(A: Operator, nearest: Array, seed: int) -> Array:
    """diag(W* A A* W), estimated: |λ|² exactly, plus the power of what the circulant misses."""
    backend, random = backend_of(nearest), np.random.default_rng(seed)
    xp, missed = backend.xp, 0
    for _ in range(PROBES):
        probe = backend.asarray(random.standard_normal(A.image_shape))
        missed += xp.abs(xp.fft.fftn(A @ probe) - nearest * xp.fft.fftn(probe)) ** 2
    return xp.abs(nearest) ** 2 + missed / (PROBES * math.prod(A.image_shape))


def _entries(A: Operator) -> Any:
    if not isinstance(A, Matrix):
        raise InputError("C1 and C2 need the entries of A: pass a Blur or a matrix, or use C3")
    entries = A.entries if sparse.issparse(A.entries) else backend_of(A.entries).to_host(A.entries)
    return entries.astype(np.result_type(A.dtype, np.float64))


def _diagonal_spectrum(matrix: Any) -> np.ndarray:
    """The transform of the means along the wrapped diagonals."""
    matrix, n = sparse.coo_array(matrix), matrix.shape[0]
    column = np.zeros(n, matrix.dtype)
    np.add.at(column, (matrix.row - matrix.col) % n, matrix.data)
    return np.fft.fft(column / n)


def _paddings(A: Blur) -> Iterator[Any]:
    """A = Σ h_pq R_p ⊗ R_q, where the shift R_p is the n rows of an axis's padding from p on."""
    for n, taps in zip(A.image_shape, A.psf.shape, strict=True):
        yield blur_extension(A.boundary, n, taps)


def _shift_spectra(padding: Any) -> np.ndarray:
    """Row p is diag(W* R_p W)."""
    rows, n = padding.shape
    return np.array([_diagonal_spectrum(padding[p : p + n]) for p in range(rows - n + 1)])


def _pair_spectra(padding: Any) -> np.ndarray:
    """Row (p, r) is diag(W* R_p R_rᵀ W); R_p R_rᵀ is a window of padding · paddingᵀ."""
    n, taps = padding.shape[1], padding.shape[0] - padding.shape[1] + 1
    gram, r = sparse.coo_array(padding @ padding.T), np.arange(taps)[:, None]
    columns = np.zeros((taps, taps * n))
    for p in range(taps):
        i, j = gram.row - p, gram.col - r
        inside = (i >= 0) & (i < n) & (j >= 0) & (j < n)
        values = np.broadcast_to(gram.data, inside.shape)[inside]
        columns[p] = np.bincount((r * n + (i - j) % n)[inside], values, taps * n)
    return np.fft.fft(columns.reshape(taps**2, n) / n)


def _contract(taps: np.ndarray, spectra: Iterator[np.ndarray], backend: Backend) -> Array:
    """Σ taps[p, q] · spectra₀[p, k] · spectra₁[q, l], for any number of axes."""
    out = backend.asarray(taps, np.complex128)
    for along in spectra:
        out = backend.xp.tensordot(out, backend.asarray(along), axes=(0, 0))
    return out
