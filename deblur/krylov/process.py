"""What the Arnoldi and Golub-Kahan processes share: A X_k = U_{k+1} H, built column by column."""

from abc import ABC, abstractmethod

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.krylov.basis import Basis, normalize


class Process(ABC):
    """A decomposition that can be extended, with U orthonormal and its first vector along `start`.

    A member that has broken down gets zero vectors and zero columns from then on.
    """

    def __init__(self, start: Array, most_steps: int, capacity: int) -> None:
        self.backend, self.most_steps = backend_of(start), most_steps
        self.members, self.size = start.shape
        self.length = 0  # steps taken so far
        self.left = Basis(start, self.size, min(capacity, most_steps) + 1)  # U
        self.epsilon = self.left.epsilon
        self.norm = self.backend.to_host(normalize(start, self.left.vector(0)))
        self._hessenberg = np.zeros((self.members, 1, 0), np.result_type(start.dtype, np.float64))
        self._pending: list[Array] = []  # columns of H that are still on the device

    @property
    def hessenberg(self) -> np.ndarray:
        """H on the host, in double precision: (members, length + 1, length)."""
        if self._pending:
            known, count = self._hessenberg.shape[2], len(self._pending)
            shape = self.members, self.length + 1, count
            columns = self.backend.xp.zeros(shape, self._hessenberg.dtype)
            for j, column in enumerate(self._pending):
                columns[:, : known + j + 2, j] = column
            self._pending = []
            columns = self.backend.to_host(columns)
            if not np.isfinite(columns).all():
                raise InputError("a product with A or the preconditioner is NaN or infinite")
            above = np.pad(self._hessenberg, [(0, 0), (0, count), (0, 0)])
            self._hessenberg = np.concatenate([above, columns], axis=2)
        return self._hessenberg

    @property
    def alive(self) -> np.ndarray:
        """Which members can take another step."""
        if self.length == 0:
            return self.norm > 0
        return (self.hessenberg[:, -1, -1] != 0) & (self.length < self.most_steps)

    @property
    def steps(self) -> np.ndarray:
        """The steps that each member has taken, that of its breakdown included."""
        unbroken = np.count_nonzero(np.diagonal(self.hessenberg, -1, 1, 2), axis=1)
        return np.minimum(unbroken + (self.norm > 0), self.length)

    @property
    def stride(self) -> int:
        """How many steps are worth taking before the next look at the result."""
        return 1

    def extend(self, steps: int) -> None:
        """Go on until `steps` steps are taken, or every member has broken down."""
        steps = min(steps, self.most_steps)
        self._reserve(steps)
        while self.length < steps:
            if not self._worth_going_on():
                return
            self._advance(steps - self.length)
            progress.report(self.length / len(self.left.rows))

    @abstractmethod
    def combine(self, coordinates: np.ndarray) -> Array:
        """X z for each member."""

    @abstractmethod
    def _advance(self, most: int) -> None:
        """Take one step or more, but at most `most`."""

    def _reserve(self, steps: int) -> None:
        self.left.reserve(steps + 1, self.length + 1)

    def _worth_going_on(self) -> bool:
        """A look would stall a GPU, so there a breakdown is seen only at the next look."""
        if not self._pending:
            return bool(self.alive.any())
        return self.backend.asynchronous or bool(self._pending[-1][:, -1].any())

    def _add_column(self) -> None:
        """Finish a step whose product has been written to the next vector of U."""
        self.length += 1
        self._pending.append(self.left.orthonormalize(self.length))
