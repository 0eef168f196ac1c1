"""Matrices and other libraries' operators, as the solvers' `Operator`."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from deblur.backend import Array, Backend, adopt, backend_of, host, move
from deblur.errors import InputError
from deblur.operators.base import Operator


class Matrix(Operator):
    """A dense matrix, which follows the vectors to their device, or one of SciPy's sparse ones."""

    def __init__(self, entries: Any) -> None:
        self.entries, self.dtype = entries, entries.dtype
        self.data_shape, self.image_shape = entries.shape[:1], entries.shape[1:]
        self._copies: dict[tuple[Backend, Any], Array] = {}

    def apply(self, x: Array) -> Array:
        return self._times(x, lambda rows, A: rows @ A.T)

    def apply_adjoint(self, x: Array) -> Array:
        return self._times(x, lambda rows, A: (rows.conj() @ A).conj())

    def _times(self, x: Array, product: Callable[[Array, Any], Array]) -> Array:
        backend = backend_of(x)
        if sparse.issparse(self.entries):
            return backend.asarray(product(backend.to_host(x), self.entries), x.dtype)
        if (backend, x.dtype) not in self._copies:
            self._copies[backend, x.dtype] = move(self.entries, backend, x.dtype)
        return product(x, self._copies[backend, x.dtype])


class Foreign(Operator):
    """Anything with `shape` and `matvec`, such as a SciPy or PyLops operator."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name = operator, name
        self.dtype = np.dtype(getattr(operator, "dtype", None))
        rows, columns = map(int, operator.shape)
        self.data_shape, self.image_shape = (rows,), (columns,)
        of_scipy = getattr(sys.modules.get("scipy.sparse.linalg"), "LinearOperator", ())
        self._needs_numpy = isinstance(operator, of_scipy)
        # PyLops keeps the shapes of x and of A x. In a square system, x is shaped like b.
        dims, data_dims = getattr(operator, "dims", None), getattr(operator, "dimsd", None)
        if dims and data_dims and (dims == data_dims or rows != columns):
            self.data_shape, self.image_shape = tuple(map(int, data_dims)), tuple(map(int, dims))

    def apply(self, x: Array) -> Array:
        return self._each(self.operator.matvec, x)

    def apply_adjoint(self, x: Array) -> Array:
        missing = InputError(
            f"this choice needs the adjoint of {self.name}, which has no rmatvec; "
            "gmres, tikhonov, tsvd and rrgmres need none, unless precond is 'adjoint'"
        )
        if not hasattr(self.operator, "rmatvec"):
            raise missing
        try:
            return self._each(self.operator.rmatvec, x)
        except NotImplementedError:
            raise missing from None

    def _each(self, product: Callable[[Array], Array], x: Array) -> Array:
        backend = backend_of(x)
        x = move(x, host()) if self._needs_numpy else x
        # Copies, since nothing stops a foreign function from writing to its argument.
        rows = [adopt(product(row.copy())).reshape(-1) for row in x]
        if rows[0].dtype.kind == "c" and x.dtype.kind != "c":
            raise InputError(f"{self.name} gives complex products, but its dtype is {self.dtype}")
        return backend.xp.stack([move(row, backend, x.dtype) for row in rows])


def as_operator(A: Any, name: str) -> Operator:
    """`A` as an `Operator`; `name` is what errors call it."""
    if isinstance(A, Operator):
        return A
    foreign = hasattr(A, "matvec") and hasattr(A, "shape")
    if sparse.issparse(A):
        A = sparse.csr_array(A)
    elif callable(A) and not foreign:
        raise InputError(f"{name} is a function; wrap it in scipy.sparse.linalg.LinearOperator")
    elif not foreign:
        A = adopt(A)
    if len(A.shape) != 2 or 0 in A.shape:
        raise InputError(f"{name} must be a Blur, a matrix or an operator; its shape is {A.shape}")
    if foreign:
        return Foreign(A, name)
    values = A.data if sparse.issparse(A) else A
    home = backend_of(values)
    with home.active():
        if A.dtype.kind not in "biufc" or not home.all(home.xp.isfinite(values)):
            raise InputError(f"{name} must hold finite numbers")
    return Matrix(A)
