"""The penalty ‖L x‖ on a search space, as a small triangular matrix."""

from collections.abc import Callable

import numpy as np

from deblur.backend import Array
from deblur.krylov.basis import Basis
from deblur.operators.base import Operator


class Penalty:
    """The QR factorization of L X, where `combine(z)` is X z. It grows with the space."""

    def __init__(self, L: Operator, combine: Callable[[np.ndarray], Array], b: Array) -> None:
        self.L, self.combine = L, combine
        self.basis = Basis(b, L.shape[0], 0)
        self.R = np.zeros((len(b), 0, 0), np.result_type(b.dtype, np.float64))

    def triangle(self, steps: int) -> np.ndarray:
        """The R with ‖R z‖ = ‖L X z‖, for the first `steps` vectors of X or more."""
        known, basis = self.R.shape[2], self.basis
        if steps > known:
            basis.reserve(steps, known)
            self.R = np.pad(self.R, [(0, 0), (0, steps - known), (0, steps - known)])
        for k in range(known, steps):
            unit = np.tile(np.eye(1, k + 1, k), (basis.members, 1))
            self.L.apply_into(self.combine(unit), basis.vector(k))
            self.R[:, : k + 1, k] = basis.backend.to_host(basis.orthonormalize(k))
        return self.R
