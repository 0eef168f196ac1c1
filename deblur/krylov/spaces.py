"""The spaces that the solvers search: A X_k = U_{k+1} H, with U orthonormal and b = ‖b‖ u_1.

`Arnoldi` is the plainest, with X = U = V. M1 to M4 and range restriction never leave its Krylov
space, so they work on its coordinates, on the host, and need no second basis.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from deblur.backend import Array
from deblur.krylov.arnoldi import Arnoldi
from deblur.krylov.basis import normalize
from deblur.krylov.catalog import LowRank
from deblur.operators.base import Operator


class Space(Protocol):
    """See `Process` for the meaning of each part."""

    norm: np.ndarray
    epsilon: float

    @property
    def hessenberg(self) -> np.ndarray: ...
    @property
    def alive(self) -> np.ndarray: ...
    @property
    def steps(self) -> np.ndarray: ...
    @property
    def stride(self) -> int: ...
    def extend(self, steps: int) -> None: ...
    def combine(self, coordinates: np.ndarray) -> Array: ...


class Nested(Arnoldi):
    """Arnoldi on A M for M1 to M4, in the coordinates of `outer`, which has taken `kp` steps."""

    def __init__(self, outer: Arnoldi, kp: np.ndarray, kind: LowRank, iterations: int) -> None:
        self.outer, self.kp, self.kind = outer, kp, kind
        k = int(kp.max())
        self.approximation = outer.hessenberg[:, : k + 1, :k] * (np.arange(k) < kp[:, None, None])
        start = _first_axis(outer, outer_steps(kind, k, iterations) + 1)
        operator = _Map(lambda y: _times(outer.hessenberg, self.precondition(y)), start)
        super().__init__(operator, start, min(iterations, 128))

    def precondition(self, y: np.ndarray) -> np.ndarray:
        H = self.approximation
        x = _times(H.conj().transpose(0, 2, 1) if self.kind.adjoint else H, y)
        return x + y * (np.arange(self.size) >= self.kp[:, None]) if self.kind.complement else x

    @property
    def stride(self) -> int:
        return self.outer.stride if self.kind.complement else 1

    def extend(self, steps: int) -> None:
        self.outer.extend(outer_steps(self.kind, int(self.kp.max()), steps))
        super().extend(steps)

    def combine(self, coordinates: np.ndarray) -> Array:
        x = self.precondition(super().combine(coordinates))
        return self.outer.combine(x[..., : self.outer.length + 1])


def outer_steps(kind: LowRank, kp: int, steps: int) -> int:
    """The products with A that `steps` steps with this preconditioner need."""
    return kp + (not kind.adjoint) + (steps - 1) * kind.complement


class RangeRestricted:
    """The Krylov space from A^(shift - 1) b, inside the one from b."""

    def __init__(self, space: Space, shift: int, iterations: int) -> None:
        self.space, self.shift = space, shift
        self.norm, self.epsilon = space.norm, space.epsilon
        space.extend(shift - 1)
        start = _first_axis(space, iterations + shift)
        for _ in range(shift - 1):
            normalize(_times(space.hessenberg, start), start)
        operator = _Map(lambda y: _times(space.hessenberg, y), start)
        self.inner = Arnoldi(operator, start, min(iterations, 128))

    @property
    def hessenberg(self) -> np.ndarray:
        H = self.space.hessenberg
        return H @ self.inner.basis[:, :-1, : H.shape[2]].transpose(0, 2, 1)

    @property
    def alive(self) -> np.ndarray:
        return self.inner.alive

    @property
    def steps(self) -> np.ndarray:
        return self.inner.steps

    @property
    def stride(self) -> int:
        return self.space.stride

    def extend(self, steps: int) -> None:
        self.space.extend(steps + self.shift - 1)
        self.inner.extend(steps)

    def combine(self, coordinates: np.ndarray) -> Array:
        columns = self.space.hessenberg.shape[2]
        return self.space.combine(self.inner.combine(coordinates)[..., :columns])


class _Map(Operator):
    """A function on coordinates, as an operator."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], like: np.ndarray) -> None:
        self.function, self.image_shape, self.dtype = function, like.shape[1:], like.dtype

    def apply(self, x: Array) -> Array:
        return self.function(x)

    def apply_adjoint(self, x: Array) -> Array:
        raise NotImplementedError("Arnoldi never needs the adjoint")


def _first_axis(space: Space, dimension: int) -> np.ndarray:
    """The coordinates of b."""
    start = np.zeros((len(space.norm), dimension), space.hessenberg.dtype)
    start[:, 0] = space.norm
    return start


def _times(matrices: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each member's matrix, padded with zeros, times its coordinates."""
    rows, columns = np.minimum(matrices.shape[1:], y.shape[-1])
    out = np.zeros_like(y)
    out[..., :rows] = (matrices[:, :rows, :columns] @ y[..., :columns, None])[..., 0]
    return out
