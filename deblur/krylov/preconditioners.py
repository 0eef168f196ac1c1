"""The right preconditioners that are operators in their own right: C1 to C3, flip and adjoint."""

from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.basis import reciprocal
from deblur.operators import circulant
from deblur.operators.base import Flip, Operator
from deblur.operators.evaluation import laplacian

_ZERO = 1e-14  # an eigenvalue below this share of the largest is a rounded zero


class Tuning(NamedTuple):
    damping: Any = 0  # a number, or an array with one for each member
    seed: int = 0
    shaped: bool = False  # damp like the Laplacian, which spares the low frequencies


def optimal(A: Operator, b: Array, tuning: Tuning) -> Operator:
    """C1, the inverse of the circulant that minimizes ‖C - A‖."""
    eigenvalues = circulant.nearest_eigenvalues(A, backend_of(b))
    return _inverse(eigenvalues, abs(eigenvalues) ** 2, b, tuning)


def superoptimal(A: Operator, b: Array, tuning: Tuning) -> Operator:
    """C2, the inverse of the circulant that minimizes ‖I - C⁻¹A‖."""
    eigenvalues = circulant.nearest_eigenvalues(A, backend_of(b))
    if circulant.has_exact_gram(A):
        return _inverse(eigenvalues, circulant.gram_eigenvalues(A, backend_of(b)), b, tuning)
    power = circulant.probed_gram_eigenvalues(A, eigenvalues, tuning.seed)
    note = f"C2 was estimated from {circulant.PROBES} random probes, since the PSF is large"
    return _inverse(eigenvalues, power, b, tuning, note)


def sampled(A: Operator, b: Array, tuning: Tuning) -> Operator:
    """C3, the inverse of the circulant that agrees with A on one random vector."""
    backend = backend_of(b)
    x = backend.asarray(np.random.default_rng(tuning.seed).standard_normal(A.image_shape))
    eigenvalues = backend.xp.fft.fftn(A @ x) / backend.xp.fft.fftn(x)
    return _inverse(eigenvalues, abs(eigenvalues) ** 2, b, tuning)


def flip(A: Operator, b: Array, tuning: Tuning) -> Operator:
    return Flip(A.image_shape)


def adjoint(A: Operator, b: Array, tuning: Tuning) -> Operator:
    return A.H


def _inverse(
    eigenvalues: Array, power: Array, b: Array, tuning: Tuning, note: str = ""
) -> Operator:
    """conj(λ) / (power + damping), and 0 where λ is 0."""
    backend, size = backend_of(b), abs(eigenvalues)
    damping = backend.asarray(np.reshape(tuning.damping, (-1, *(1,) * size.ndim)))
    damping = damping * (
        laplacian(size.shape, backend, float, half=False) if tuning.shaped else size.max() ** 2
    )
    kept = (size > _ZERO * size.max()) & (power > 0)
    inverse = eigenvalues.conj() * reciprocal((power + damping) * kept)
    return circulant.Circulant(inverse, b.dtype, note)
