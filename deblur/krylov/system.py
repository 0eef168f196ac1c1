"""A checked linear system, between the caller's shapes and the solvers' rows."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, adopt, backend_of, move, threads
from deblur.errors import InputError
from deblur.operators.adapters import as_operator
from deblur.operators.base import Operator


@dataclass(frozen=True)
class System:
    operator: Operator
    b: Array  # (members, N); with a start, what that leaves of the right-hand side
    batch: tuple[int, ...]
    vector_shape: tuple[int, ...]  # of one solution: flat if b is
    start: Array | None = None

    @classmethod
    def of(cls, A: Any, b: Any, square: bool = True) -> "System":
        operator, b = as_operator(A, "A").for_solver(), adopt(b)
        if square and not operator.is_square:
            raise InputError(
                f"the Arnoldi process needs a square A, but it is {operator.shape}; "
                "solve takes it with method='lsqr' or method='hybrid'"
            )
        with backend_of(b).active():
            rows, batch = _finite_rows(operator.H, b, "b")
        shaped = b.shape[len(batch) :] == operator.data_shape
        return cls(operator, rows, batch, operator.image_shape if shaped else operator.shape[1:])

    @property
    def backend(self) -> Backend:
        return backend_of(self.b)

    def unknowns(self, name: str, x: Any) -> Array:
        """Rows on the system's device, from one vector like the solution or a batch of them."""
        rows, batch = _finite_rows(self.operator, move(adopt(x), self.backend), name)
        if batch not in ((), self.batch):
            raise InputError(f"{name} has the batch shape {batch}, but b has {self.batch}")
        return rows

    def complex_if_any(self, *others: object) -> "System":
        """With a complex b, if one of these arrays or operators is complex."""
        if all(getattr(other, "dtype", self.b.dtype).kind != "c" for other in others):
            return self
        return replace(self, b=self.b.astype(np.result_type(self.b.dtype, np.complex64)))

    def moved_by(self, start: Array | None) -> "System":
        """The system for x - `start`."""
        if start is None:
            return self
        start = self.backend.asarray(start, self.b.dtype)
        return replace(self, b=self.b - self.operator.apply(start), start=start)

    def solution(self, rows: Array) -> Array:
        """The caller's x, from a solver's rows."""
        x = rows if self.start is None else rows + self.start
        return x.reshape(*self.batch, *self.vector_shape)

    def for_each(self, name: str, value: Any) -> np.ndarray:
        """A non-negative number for each member, from one that broadcasts to the batch."""
        value = adopt(value)
        value = backend_of(value).to_host(value)
        if value.dtype.kind not in "iuf" or not (np.isfinite(value) & (value >= 0)).all():
            raise InputError(f"{name} must be a finite number, and not negative; got {value}")
        try:
            return np.broadcast_to(value, self.batch).astype(float).reshape(-1)
        except ValueError:
            message = f"{name} has shape {value.shape}, but the batch has {self.batch}"
            raise InputError(message) from None

    def unbatched(self, values: np.ndarray) -> Any:
        """One value for each member in the batch's shape; a plain scalar if there is no batch."""
        values = values.reshape((*self.batch, *values.shape[1:]))
        return values.item() if values.ndim == 0 else values


def _finite_rows(operator: Operator, x: Array, name: str) -> tuple[Array, tuple[int, ...]]:
    rows, batch = operator.flatten(x, name)
    backend = backend_of(rows)
    if not backend.all(backend.xp.isfinite(rows)):
        raise InputError(f"{name} holds NaN or infinite values")
    return rows, batch


@contextmanager
def running(system: System) -> Iterator[None]:
    """Enter the system's device. A dense matrix is better off with BLAS's own threads."""
    with system.backend.active(), threads.serial_blas if system.operator.cheap else nullcontext():
        yield
