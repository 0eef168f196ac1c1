"""`deblur.arnoldi`: the Arnoldi decomposition in the caller's shapes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur.backend import Array
from deblur.errors import check_count
from deblur.krylov.arnoldi import Arnoldi
from deblur.krylov.system import System, running


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A v_j = Σ_i hessenberg[i, j] v_i, where v_i is `basis[i]`. A batch's shape comes in front.

    Attributes:
        basis: k + 1 orthonormal vectors, each shaped like `b` and on its device.
        hessenberg: A (k + 1, k) matrix on the host, in double precision.
        steps: The steps taken, which a breakdown cuts short; k is the largest in a batch.
            Vectors and entries past a breakdown are zero.
    """

    basis: Array
    hessenberg: np.ndarray
    steps: Any
    _process: Arnoldi = field(repr=False)
    _system: System = field(repr=False)

    def expand(self, steps: int) -> "Decomposition":
        """The decomposition of `steps` steps in all. No step is taken twice."""
        return _decomposition(self._process, self._system, check_count("steps", steps))


def arnoldi(A: Any, b: Any, steps: int) -> Decomposition:
    """Take `steps` Arnoldi steps with `A` from `b`, with reorthogonalization.

    Args:
        A: A `Blur`, a square matrix, or a SciPy or PyLops operator.
        b: Of shape `(..., *image_shape)` or `(..., N)`. Leading axes are a batch.
        steps: How many. The basis takes `steps + 1` times the memory of `b`.

    Example:
        >>> arnoldi(np.diag([1.0, 2.0, 2.0]), np.ones(3), steps=3).steps  # breaks down
        2
    """
    system, steps = System.of(A, b), check_count("steps", steps)
    with running(system):
        process = Arnoldi(system.operator, system.b, steps)
    return _decomposition(process, system, steps)


def _decomposition(process: Arnoldi, system: System, steps: int) -> Decomposition:
    with running(system):
        process.extend(steps)
        taken = np.minimum(process.steps, steps)
        k = int(taken.max())
        return Decomposition(
            process.basis[:, : k + 1].reshape(*system.batch, k + 1, *system.vector_shape),
            system.unbatched(process.hessenberg[:, : k + 1, :k].copy()),
            system.unbatched(taken),
            process,
            system,
        )
