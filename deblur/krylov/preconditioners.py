"""The right preconditioners that are operators in their own right: C1 to C3, flip and adjoint."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.basis import reciprocal
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.operators import circulant
from deblur.operators.base import Flip, Operator, Product
from deblur.operators.blur import Blur
from deblur.operators.evaluation import laplacian, padded_grid
from deblur.operators.local import LocalCirculants

_ZERO = 1e-14  # an eigenvalue below this share of the largest is a rounded zero
_LEAST_POWER = 1e-7  # likewise, for the square of a local one


class Tuning(NamedTuple):
    damping: Any = 0  # a number, or an array with one for each member
    seed: int = 0
    shaped: bool = False  # damp like the Laplacian, which spares the low frequencies


class Spectra(NamedTuple):
    """A circulant preconditioner has the eigenvalues conj(λ) / (power + damping)."""

    eigenvalues: Array  # λ
    power: Array
    note: str = ""

    def weights(self, tuning: Tuning) -> Array:
        """1 / (power + damping) for each member, and 0 where λ is 0."""
        backend, size = backend_of(self.power), abs(self.eigenvalues)
        damping = backend.asarray(np.reshape(tuning.damping, (-1, *(1,) * size.ndim)))
        unit = (
            laplacian(size.shape, backend, float, half=False) if tuning.shaped else size.max() ** 2
        )
        kept = (size > _ZERO * size.max()) & (self.power > 0)
        return reciprocal((self.power + damping * unit) * kept)

    def operator(self, dtype: Any, tuning: Tuning) -> Operator:
        return circulant.Circulant(self.eigenvalues.conj() * self.weights(tuning), dtype, self.note)


def optimal(A: Operator, b: Array, tuning: Tuning) -> Spectra:
    """C1, the inverse of the circulant that minimizes ‖C - A‖."""
    eigenvalues = circulant.nearest_eigenvalues(A, backend_of(b))
    return Spectra(eigenvalues, abs(eigenvalues) ** 2)


def superoptimal(A: Operator, b: Array, tuning: Tuning) -> Spectra:
    """C2, the inverse of the circulant that minimizes ‖I - C⁻¹A‖."""
    A = A.averaged() if isinstance(A, Blur) else A
    eigenvalues = circulant.nearest_eigenvalues(A, backend_of(b))
    if circulant.has_exact_gram(A):
        return Spectra(eigenvalues, circulant.gram_eigenvalues(A, backend_of(b)))
    note = f"C2 was estimated from {circulant.PROBES} random probes, since the PSF is large"
    return Spectra(
        eigenvalues, circulant.probed_gram_eigenvalues(A, eigenvalues, tuning.seed), note
    )


def sampled(A: Operator, b: Array, tuning: Tuning) -> Spectra:
    """C3, the inverse of the circulant that agrees with A on one random vector."""
    backend, A = backend_of(b), A.averaged() if isinstance(A, Blur) else A
    x = backend.asarray(np.random.default_rng(tuning.seed).standard_normal(A.image_shape))
    eigenvalues = backend.xp.fft.fftn(A @ x) / backend.xp.fft.fftn(x)
    return Spectra(eigenvalues, abs(eigenvalues) ** 2)


def without_wrapping(name: str, A: Blur, b: Array, tuning: Tuning) -> Operator:
    """C1, C2 or C3 for a picture whose boundary is not periodic.

    The plain circulant wraps round where A does not, and its inverse amplifies that difference
    until nothing else is left. Here the factor conj(λ) is A's own adjoint, which is right at the
    border. The other factor is taken on a grid that is two PSFs larger, and so does not wrap.
    """
    grid = padded_grid(A.image_shape, tuple(2 * taps for taps in A.psf.shape))
    spectra_of = resolve_name(str(PRECONDITIONERS[name].build))
    spectra = spectra_of(Blur(A.psf, grid, A.boundary), b, tuning)
    weights = circulant.Circulant(spectra.weights(tuning), b.dtype)
    M = Product(A.H, circulant.Section(weights, A.image_shape))
    M.note = spectra.note
    return M


def local(A: Blur, b: Array, tuning: Tuning) -> Operator:
    """The same for a field, with a circulant for each patch in place of one for the mean PSF."""
    assert A.mix is not None
    backend, mix = backend_of(b), A.mix
    if A.boundary != "periodic":
        grid = padded_grid(A.image_shape, tuple(2 * taps for taps in A.psf.shape))
        mix = mix.on(
            *(np.arange(n).clip(0, last - 1) for n, last in zip(grid, mix.grid, strict=True))
        )
    damping = backend.asarray(np.reshape(tuning.damping, (-1, 1, 1)), b.dtype)
    unit = laplacian(mix.grid, backend, b.dtype)
    penalty = damping * (unit if tuning.shaped else backend.xp.ones_like(unit)) + _LEAST_POWER
    weights = LocalCirculants(mix, backend, b.dtype).inverse(penalty)
    return Product(A.H, circulant.Section(weights, A.image_shape))


def flip(A: Operator, b: Array, tuning: Tuning) -> Operator:
    return Flip(A.image_shape)


def adjoint(A: Operator, b: Array, tuning: Tuning) -> Operator:
    return A.H
