"""The Arnoldi process with reorthogonalization, for a batch: A V_k = V_{k+1} H_k."""

import numpy as np

from deblur.backend import Array
from deblur.backend.base import MOST_COMBINATIONS
from deblur.krylov import blocks
from deblur.krylov.process import Process
from deblur.operators.base import Operator

_SINGLE_STEPS = 4  # taken before the first block, to learn the recurrence from
_LEAST_BLOCK = 3
_ORTHOGONAL = 12  # a block that is within this many ε of it is not corrected again
_LEAST_SIZE_FOR_BLOCKS = 1024


class Arnoldi(Process):
    """It holds `capacity + 1` vectors for each member, and makes room for more if need be."""

    def __init__(self, operator: Operator, start: Array, capacity: int) -> None:
        super().__init__(start, start.shape[1], capacity)
        self.operator = operator
        blocked = operator.cheap and self.size >= _LEAST_SIZE_FOR_BLOCKS
        self._block = self._widest = MOST_COMBINATIONS if blocked else 1
        self._drift = blocks.Drift(self.members, self._hessenberg.dtype)
        self._skew = blocks.Skew()

    @property
    def basis(self) -> Array:
        """V, as a view of shape (members, length + 1, size)."""
        return self.left.vectors(self.length + 1)

    @property
    def stride(self) -> int:
        return self._next_block()

    def combine(self, coordinates: np.ndarray) -> Array:
        return self.left.combine(coordinates)

    def _next_block(self) -> int:
        return 1 if self.length < _SINGLE_STEPS else min(self._block, self.length)

    def _advance(self, most: int) -> None:
        count = min(self._next_block(), most)
        if count < _LEAST_BLOCK or not self._take_block(count):
            V = self.left
            self.operator.apply_into(V.vector(self.length), V.vector(self.length + 1))
            self._add_column()
        self._block = min(self._block + 1, self._widest)

    def _take_block(self, count: int) -> bool:
        """Take up to `count` steps for two to four passes over the basis: see `blocks`."""
        V, k, alive, to_host = self.left, self.length + 1, self.alive, self.backend.to_host
        recurrence = blocks.Recurrence.continuing(self.hessenberg)
        weights = self.backend.asarray(recurrence.weights(), V.rows.dtype)
        for j in range(k, k + count):
            self.operator.apply_into(V.vector(j - 1), V.vector(j))
            self.backend.combine(V.rows[j - 2 : j + 1], weights, self.size, V.rows[j : j + 1])
        first = blocks.factor(to_host(V.project(k, count)), alive)
        taken = self._drift.admit(first, k)
        if taken < count:
            self._block = taken
        if taken == 0:
            return False
        first = first[:, : k + taken, : k + taken]
        V.recombine(k, weights := blocks.orthonormalizer(first, taken))
        if not self._skew.is_surely_small(weights, k):
            first = self._corrected(first, k, taken)
        self._hessenberg = blocks.extended(self.hessenberg, recurrence, first, alive)
        self.length += taken
        return True

    def _corrected(self, first: np.ndarray, k: int, count: int) -> np.ndarray:
        """Measure the block, and orthonormalize it again if need be. Return its whole factor."""
        products = self.backend.to_host(self.left.project(k, count))
        self._skew.record(skew := blocks.skew(products[self.alive]) / self.epsilon)
        if skew <= _ORTHOGONAL:
            return first
        second = blocks.factor(products, self.alive)
        self.left.recombine(k, blocks.orthonormalizer(second, count))
        return second @ first
