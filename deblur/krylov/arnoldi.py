"""The Arnoldi process with reorthogonalization, for a batch: A V_k = V_{k+1} H_k."""

from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.backend.base import MOST_COMBINATIONS
from deblur.errors import InputError
from deblur.krylov import blocks
from deblur.operators.base import Operator

BREAKDOWN = 20  # a new direction is lost in rounding below this many ε‖A‖

_SINGLE_STEPS = 4  # taken before the first block, to learn the recurrence from
_LEAST_BLOCK = 3
_ORTHOGONAL = 8  # a block that is within this many ε of it is not corrected again
_LEAST_SIZE_FOR_BLOCKS = 1024
_ROW_GAP = 272  # entries; keeps rows of a power-of-two length out of each other's cache sets


class Arnoldi:
    """A decomposition that can be extended. It holds `capacity + 1` vectors for each member.

    A member that has broken down gets zero vectors and zero columns from then on.
    """

    def __init__(self, operator: Operator, start: Array, capacity: int) -> None:
        self.operator, self.backend = operator, backend_of(start)
        self.members, self.size = start.shape
        self.epsilon = float(np.finfo(start.dtype).eps)
        self.length = 0  # steps taken so far
        xp = self.backend.xp
        self._rows = xp.empty((min(capacity, self.size) + 1, start.size + _ROW_GAP), start.dtype)
        wide = np.result_type(start.dtype, np.float64)
        self._hessenberg = np.zeros((self.members, 1, 0), wide)
        self._pending: list[Array] = []  # columns of H that are still on the device
        self._scale = xp.zeros(self.members)  # the largest ‖Av‖ so far
        blocked = operator.cheap and self.size >= _LEAST_SIZE_FOR_BLOCKS
        self._block = self._widest = MOST_COMBINATIONS if blocked else 1
        self.norm = self.backend.to_host(normalize(start, self._vector(0)))

    @property
    def hessenberg(self) -> np.ndarray:
        """H on the host, in double precision: (members, length + 1, length)."""
        if self._pending:
            known, xp = self._hessenberg.shape[2], self.backend.xp
            columns = xp.zeros((self.members, self.length + 1, len(self._pending)), self._wide)
            for j, column in enumerate(self._pending):
                columns[:, : known + j + 2, j] = column
            self._pending = []
            above = np.pad(self._hessenberg, [(0, 0), (0, self.length - known), (0, 0)])
            self._hessenberg = np.concatenate([above, self.backend.to_host(columns)], axis=2)
            if not np.isfinite(self._hessenberg).all():
                raise InputError("a product with A or the preconditioner is NaN or infinite")
        return self._hessenberg

    @property
    def alive(self) -> np.ndarray:
        """Which members can take another step."""
        return self.hessenberg[:, -1, -1] != 0 if self.length else self.norm > 0

    @property
    def steps(self) -> np.ndarray:
        """The steps that each member has taken, that of its breakdown included."""
        unbroken = np.count_nonzero(np.diagonal(self.hessenberg, -1, 1, 2), axis=1)
        return np.minimum(unbroken + (self.norm > 0), self.length)

    @property
    def basis(self) -> Array:
        """V, as a view of shape (members, length + 1, size)."""
        rows = self._rows[: self.length + 1, : self.members * self.size]
        return rows.reshape(-1, self.members, self.size).transpose(1, 0, 2)

    @property
    def stride(self) -> int:
        """How many steps are worth taking before the next look at the result."""
        return self._next_block()

    def _next_block(self) -> int:
        return 1 if self.length < _SINGLE_STEPS else min(self._block, self.length)

    def extend(self, steps: int) -> None:
        """Go on until `steps` steps are taken, or every member has broken down."""
        steps = min(steps, self.size)
        if steps >= len(self._rows):
            self._grow(min(max(steps, 3 * self.length // 2), self.size))
        while self.length < steps:
            if not (self.backend.asynchronous and self._pending) and not self.alive.any():
                return
            count = min(self._next_block(), steps - self.length)
            if count < _LEAST_BLOCK or not self._take_block(count):
                self._take_step()
            self._block = min(self._block + 1, self._widest)
            progress.report(self.length / len(self._rows))

    def combine(self, coordinates: np.ndarray) -> Array:
        """V z for each member."""
        out = self.backend.xp.empty((1, self.members * self.size), self._rows.dtype)
        rows = self._rows[: coordinates.shape[1]]
        self.backend.combine(rows, coordinates[:, :, None], self.size, out)
        return out.reshape(self.members, self.size)

    def _take_step(self) -> None:
        """Classical Gram-Schmidt, twice, without a look from the host."""
        xp, k = self.backend.xp, self.length + 1
        self.operator.apply_into(self._vector(k - 1), self._vector(k))
        one = xp.ones((self.members, 1, 1))
        first = self._project(k, 1)
        self._recombine(k, xp.concatenate([-first[:, :k], one], axis=1))
        second = self._project(k, 1)
        self._scale = xp.maximum(self._scale, xp.sqrt(first[:, k, 0].real))
        left = second[:, k, 0].real - (xp.abs(second[:, :k, 0]) ** 2).sum(axis=1)
        height = xp.sqrt(xp.maximum(left, 0))
        height = height * ((height > BREAKDOWN * self.epsilon * self._scale) & (k < self.size))
        weights = xp.concatenate([-second[:, :k], one], axis=1)
        self._recombine(k, weights * reciprocal(height)[:, None, None])
        self._pending.append(xp.concatenate([(first + second)[:, :k, 0], height[:, None]], axis=1))
        self.length = k

    def _take_block(self, count: int) -> bool:
        """Take up to `count` steps for three or four passes over the basis: see `blocks`."""
        k, alive, to_host = self.length + 1, self.alive, self.backend.to_host
        recurrence = blocks.Recurrence.continuing(self.hessenberg)
        weights = self.backend.asarray(recurrence.weights(), self._rows.dtype)
        for j in range(k, k + count):
            self.operator.apply_into(self._vector(j - 1), self._vector(j))
            self.backend.combine(
                self._rows[j - 2 : j + 1], weights, self.size, self._rows[j : j + 1]
            )
        first = blocks.factor(to_host(self._project(k, count)), alive)
        taken = first.shape[1] - k
        self._block = taken if taken < count else self._block
        if taken == 0:
            return False
        self._recombine(k, blocks.orthonormalizer(first, taken))
        second = blocks.factor(to_host(self._project(k, taken)), alive)
        if abs(second - np.eye(k + taken)).max() > _ORTHOGONAL * self.epsilon:
            self._recombine(k, blocks.orthonormalizer(second, taken))
            first = second @ first
        self._hessenberg = blocks.extended(self.hessenberg, recurrence, first, alive)
        self.length += taken
        return True

    def _project(self, k: int, count: int) -> Array:
        """The products of the `count` vectors from `k` on with themselves and all before them."""
        rows = self._rows[: k + count]
        return self.backend.project(rows, rows[k:], self.members, self.size)

    def _recombine(self, k: int, weights: Array) -> None:
        rows = self._rows[: weights.shape[1]]
        self.backend.combine(rows, weights, self.size, rows[k:])

    def _vector(self, k: int) -> Array:
        return self._rows[k, : self.members * self.size].reshape(self.members, self.size)

    @property
    def _wide(self) -> Any:
        return self._hessenberg.dtype

    def _grow(self, capacity: int) -> None:
        rows = self.backend.xp.empty((capacity + 1, self._rows.shape[1]), self._rows.dtype)
        rows[: self.length + 1] = self._rows[: self.length + 1]
        self._rows = rows


def reciprocal(x: Array) -> Array:
    """1 / x, and 0 where x is 0."""
    return (x != 0) / (x + (x == 0))


def normalize(x: Array, out: Array) -> Array:
    """Write each row of `x` to `out` with norm 1, and return the norms. No square overflows."""
    backend = backend_of(x)
    peak = backend.xp.abs(x).max(axis=1, keepdims=True)
    backend.xp.divide(x, peak + (peak == 0), out=out)
    norms = backend.norms(out)
    out *= reciprocal(norms).astype(peak.dtype)[:, None]
    return norms * peak[:, 0]
