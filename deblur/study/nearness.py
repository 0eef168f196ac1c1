"""How near a matrix is to the classes on which GMRES does well, in the Frobenius norm."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, linalg, sparse

from deblur.backend import host, move
from deblur.errors import InputError, check_choice
from deblur.operators.adapters import Matrix, as_operator
from deblur.operators.asymmetry import asymmetry
from deblur.operators.circulant import nearest_eigenvalues

__all__ = ["KINDS", "asymmetry", "distance", "nearest", "normality_bound"]


def _hermitian(A: np.ndarray) -> np.ndarray:
    return (A + A.conj().T) / 2


def _positive(A: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(_hermitian(A))
    return (vectors * values.clip(0)) @ vectors.conj().T


def _rotated(A: np.ndarray, part: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """e^{iθ/2} (part(e^{-iθ/2} A) + iγ/2), for the better of the best angle θ and θ + 2π."""
    m, trace = len(A), np.trace(A)
    turn = np.exp(0.5j * np.angle((A * A.T).sum() - trace**2 / m))
    candidates = [t * (part(A / t) + 1j * (trace / t).imag / m * np.eye(m)) for t in (turn, -turn)]
    best = min(candidates, key=lambda Z: np.linalg.norm(A - Z))
    return best if np.iscomplexobj(A) else np.real_if_close(best)


def _circulant(A: np.ndarray) -> np.ndarray:
    column = fft.ifft(nearest_eigenvalues(Matrix(A), host()))
    return linalg.circulant(column if np.iscomplexobj(A) else column.real)


_NEAREST: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "hermitian": _hermitian,
    "skew_hermitian": lambda A: A - _hermitian(A),
    "positive_semidefinite": _positive,
    "negative_semidefinite": lambda A: -_positive(-A),
    "generalized_hermitian": lambda A: _rotated(A, _hermitian),
    "generalized_positive_semidefinite": lambda A: _rotated(A, _positive),
    "circulant": _circulant,
}
KINDS = tuple(_NEAREST)


def nearest(A: Any, kind: str) -> np.ndarray:
    """The matrix of one of the `KINDS` that is nearest to the square matrix `A`.

    A generalized Hermitian matrix is e^{iφ} B + α I with B Hermitian. For its positive semidefinite
    kind this is the paper's construction, which takes φ and α from the nearest generalized
    Hermitian matrix, and so need not be the very nearest.
    """
    return _NEAREST[check_choice("kind", kind, KINDS)](_dense(A))


def distance(A: Any, kind: str, *, relative: bool = False) -> float:
    """‖A - nearest(A, kind)‖, divided by ‖A‖ if `relative`.

    Example:
        >>> round(distance(np.eye(9, k=-1), "hermitian", relative=True) ** 2, 12)
        0.5
    """
    A = _dense(A)
    gap = float(np.linalg.norm(A - nearest(A, kind)))
    return gap / float(np.linalg.norm(A)) if relative and gap else gap


def normality_bound(A: Any, *, relative: bool = False) -> float:
    """An upper bound on the distance to the normal matrices, of which circulants are some."""
    return distance(A, "circulant", relative=relative)


def _dense(A: Any) -> np.ndarray:
    operator = as_operator(A, "A")
    if not isinstance(operator, Matrix):
        raise InputError("matrix nearness needs the entries of A; for a Blur, see asymmetry")
    entries = operator.entries.toarray() if sparse.issparse(operator.entries) else operator.entries
    return move(entries, host(), np.result_type(entries.dtype, np.float64))
