"""Golub-Kahan bidiagonalization with reorthogonalization, for a batch: A V_k = U_{k+1} B_k.

V spans the space that LSQR searches. A need not be square.
"""

import numpy as np

from deblur.backend import Array
from deblur.krylov.basis import Basis
from deblur.krylov.process import Process
from deblur.operators.base import Operator


class GolubKahan(Process):
    """Its `hessenberg` is B, with the rounding that Gram-Schmidt found above the diagonal."""

    def __init__(self, operator: Operator, start: Array, capacity: int) -> None:
        super().__init__(start, min(operator.shape), capacity)
        self.operator = operator
        self.right = Basis(start, operator.shape[1], min(capacity, self.most_steps))  # V

    def combine(self, coordinates: np.ndarray) -> Array:
        return self.right.combine(coordinates)

    def _advance(self, most: int) -> None:
        U, V, k = self.left, self.right, self.length
        V.reserve(k + 1, k)
        V.vector(k)[...] = self.operator.apply_adjoint(U.vector(k))
        V.orthonormalize(k)
        self.operator.apply_into(V.vector(k), U.vector(k + 1))
        self._add_column()
