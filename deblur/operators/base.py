"""The operator that the solvers see: a linear map, applied to a batch of flat vectors."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from deblur.backend import Array, adopt, backend_of
from deblur.errors import InputError


class Operator(ABC):
    """A subclass supplies `image_shape`, `dtype`, `apply` and `apply_adjoint`.

    One that is not square also sets `data_shape`.
    """

    image_shape: tuple[int, ...]  # of x
    dtype: np.dtype[Any]
    cheap = False  # whether a product costs less than orthogonalizing its result
    note = ""  # what the user should know about how it was made

    __array_ufunc__ = None  # `array @ operator` is an error, not an array of objects

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """The product with each row of `x`, in the type of `x`. It may be `x` itself."""

    @abstractmethod
    def apply_adjoint(self, x: Array) -> Array:
        """The same for the conjugate transpose."""

    def apply_into(self, x: Array, out: Array) -> None:
        """Write the product to `out`, which a subclass may do without a copy."""
        out[...] = self.apply(x)

    def for_solver(self) -> "Operator":
        """The same map, perhaps faster, for finite vectors whose zeros need not stay exact."""
        return self

    @cached_property
    def data_shape(self) -> tuple[int, ...]:
        """The shape of A x."""
        return self.image_shape

    @property
    def is_square(self) -> bool:
        return self.shape[0] == self.shape[1]

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix that this operator stands for."""
        return math.prod(self.data_shape), math.prod(self.image_shape)

    @property
    def H(self) -> "Operator":
        """The adjoint."""
        return Adjoint(self)

    def __matmul__(self, x: Any) -> Array:
        x = adopt(x)
        with backend_of(x).active():
            return self.apply(self.flatten(x, "x")[0]).reshape(x.shape)

    def matvec(self, x: Any) -> Array:
        """The product with a vector of shape (N,) or (N, 1), for SciPy's solvers."""
        x = adopt(x)
        return (self @ x.reshape(-1)).reshape(x.shape)

    def rmatvec(self, x: Any) -> Array:
        """The same for the adjoint."""
        return self.H.matvec(x)

    # PyLops calls an operator that it wraps by these names.
    _matvec, _rmatvec = matvec, rmatvec

    def flatten(self, x: Array, name: str) -> tuple[Array, tuple[int, ...]]:
        """`x` as contiguous floating-point rows, and the shape of its batch."""
        size, ndim = self.shape[1], len(self.image_shape)
        if x.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers; its type is {x.dtype}")
        if x.shape[-ndim:] == self.image_shape:
            batch = x.shape[:-ndim]
        elif x.shape[-1:] == (size,):
            batch = x.shape[:-1]
        else:
            ends = " or ".join(map(str, dict.fromkeys([self.image_shape, (size,)])))
            raise InputError(f"the shape of {name} must end in {ends}; got {x.shape}")
        if x.size == 0:
            raise InputError(f"{name} is empty")
        single = x.dtype.char in "efF"
        if "c" in (x.dtype.kind, self.dtype.kind):
            dtype: Any = np.complex64 if single else np.complex128
        else:
            dtype = np.float32 if single else np.float64
        return backend_of(x).asarray(x, dtype).reshape(-1, size), batch


class Adjoint(Operator):
    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.image_shape, self.data_shape = operator.data_shape, operator.image_shape
        self.dtype, self.cheap = operator.dtype, operator.cheap

    def apply(self, x: Array) -> Array:
        return self.operator.apply_adjoint(x)

    def apply_adjoint(self, x: Array) -> Array:
        return self.operator.apply(x)

    @property
    def H(self) -> Operator:
        return self.operator


class Product(Operator):
    """`left` after `right`."""

    def __init__(self, left: Operator, right: Operator) -> None:
        self.left, self.right = left, right
        self.image_shape, self.data_shape = right.image_shape, left.data_shape
        self.dtype = np.result_type(left.dtype, right.dtype)
        self.cheap = left.cheap and right.cheap

    def apply(self, x: Array) -> Array:
        return self.left.apply(self.right.apply(x))

    def apply_into(self, x: Array, out: Array) -> None:
        self.left.apply_into(self.right.apply(x), out)

    def apply_adjoint(self, x: Array) -> Array:
        return self.right.apply_adjoint(self.left.apply_adjoint(x))


class Scaled(Operator):
    """`operator` times a positive number, whose root is applied on either side of it.

    So the number, and the operator's own products, may lie beyond the range of the vectors' type.
    """

    def __init__(self, operator: Operator, factor: float) -> None:
        self.operator, self.root = operator, math.sqrt(factor)
        self.image_shape, self.data_shape = operator.image_shape, operator.data_shape
        self.dtype, self.cheap = operator.dtype, operator.cheap

    def apply(self, x: Array) -> Array:
        return self.operator.apply(x * self.root) * self.root

    def apply_adjoint(self, x: Array) -> Array:
        return self.operator.apply_adjoint(x * self.root) * self.root


class Flip(Operator):
    """Reverses every axis. A blur after a flip is symmetric, but for its border."""

    cheap = True
    dtype = np.dtype(np.float32)

    def __init__(self, image_shape: tuple[int, ...]) -> None:
        self.image_shape = image_shape

    def apply(self, x: Array) -> Array:
        return backend_of(x).asarray(x[:, ::-1])

    apply_adjoint = apply


def by_parts(real_map: Any, x: Array) -> Array:
    """Apply a real linear map to complex rows."""
    backend = backend_of(x)
    return real_map(backend.asarray(x.real)) + 1j * real_map(backend.asarray(x.imag))
