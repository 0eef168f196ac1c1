"""A checked linear system, between the caller's shapes and the solvers' rows."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, adopt, backend_of, threads
from deblur.errors import InputError
from deblur.operators.adapters import as_operator
from deblur.operators.base import Operator


@dataclass(frozen=True)
class System:
    operator: Operator
    b: Array  # (members, N)
    batch: tuple[int, ...]
    vector_shape: tuple[int, ...]

    @classmethod
    def of(cls, A: Any, b: Any) -> "System":
        operator, b = as_operator(A, "A"), adopt(b)
        backend = backend_of(b)
        with backend.active():
            rows, batch = operator.flatten(b, "b")
            if not backend.xp.isfinite(rows).all():
                raise InputError("b holds NaN or infinite values")
        return cls(operator, rows, batch, b.shape[len(batch) :])

    @property
    def backend(self) -> Backend:
        return backend_of(self.b)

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


@contextmanager
def running(system: System) -> Iterator[None]:
    """Enter the system's device. A dense matrix is better off with BLAS's own threads."""
    with system.backend.active(), threads.serial_blas if system.operator.cheap else nullcontext():
        yield
