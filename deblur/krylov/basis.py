"""Orthonormal vectors for each member of a batch, and the Gram-Schmidt step that adds one."""

import math

import numpy as np

from deblur.backend import Array, backend_of

# A new direction is lost in rounding below this many ε times the vector that it came from,
BREAKDOWN = 20
# and a length or singular value below this many ε‖A‖.
RESOLUTION = 2

_LINE = 16  # entries; rows start on a line of the cache
_ROW_GAP = 272  # entries; keeps rows of a power-of-two length out of each other's cache sets


class Basis:
    """Room for `capacity` vectors of `size` entries. Row k holds every member's vector k."""

    def __init__(self, like: Array, size: int, capacity: int) -> None:
        self.backend, self.members, self.size = backend_of(like), len(like), size
        self.epsilon = float(np.finfo(like.dtype).eps)
        pitch = _LINE * math.ceil(self.members * size / _LINE) + _ROW_GAP
        self.rows = self.backend.empty((capacity, pitch), like.dtype)
        self.longest = self.backend.xp.zeros(self.members)  # of the vectors given so far

    def vector(self, k: int) -> Array:
        """A view of shape (members, size)."""
        return self.rows[k, : self.members * self.size].reshape(self.members, self.size)

    def vectors(self, count: int) -> Array:
        """A view of shape (members, count, size)."""
        rows = self.rows[:count, : self.members * self.size]
        return rows.reshape(count, self.members, self.size).transpose(1, 0, 2)

    def reserve(self, capacity: int, kept: int) -> None:
        """Make room for `capacity` vectors, and carry the first `kept` over."""
        if capacity > len(self.rows):
            capacity = max(capacity, min(3 * kept // 2, self.size + 1))
            rows = self.backend.empty((capacity, self.rows.shape[1]), self.rows.dtype)
            rows[:kept] = self.rows[:kept]
            self.rows = rows

    def orthonormalize(self, k: int) -> Array:
        """Classical Gram-Schmidt, twice, on vector `k`, without a look from the host.

        Returns the old vector's coordinates, (members, k + 1). If it adds no new direction, the
        last of them and the new vector are zero.
        """
        xp = self.backend.xp
        one = xp.ones((self.members, 1, 1))
        length = self.backend.norms(self.vector(k))
        self.longest = xp.maximum(self.longest, length)
        first = self.project(k, 1)[:, :k]
        # This also divides by the length, so that no square overflows from here on.
        self.recombine(k, xp.concatenate([-first, one], axis=1) * reciprocal(length)[:, None, None])

        products = self.project(k, 1)
        second, square = products[:, :k], products[:, k, 0].real
        left = xp.sqrt(xp.maximum(square - (xp.abs(second[:, :, 0]) ** 2).sum(axis=1), 0))
        rounding = self.epsilon * xp.maximum(BREAKDOWN * length, RESOLUTION * self.longest)
        left = left * (left * length > rounding)
        self.recombine(k, xp.concatenate([-second, one], axis=1) * reciprocal(left)[:, None, None])
        along = first[:, :, 0] + second[:, :, 0] * length[:, None]
        return xp.concatenate([along, (left * length)[:, None]], axis=1)

    def project(self, k: int, count: int) -> Array:
        """The products of the `count` vectors from `k` on with themselves and all before them."""
        rows = self.rows[: k + count]
        return self.backend.project(rows, rows[k:], self.members, self.size)

    def recombine(self, k: int, weights: Array) -> None:
        """Replace the vectors from `k` on by combinations of themselves and all before them."""
        rows = self.rows[: weights.shape[1]]
        self.backend.combine(rows, weights, self.size, rows[k:])

    def combine(self, coordinates: np.ndarray) -> Array:
        """V z for each member. A few z may come at once, along an axis in front."""
        weights = coordinates.reshape(-1, *coordinates.shape[-2:]).transpose(1, 2, 0)
        out = self.backend.xp.empty((weights.shape[2], self.members * self.size), self.rows.dtype)
        self.backend.combine(self.rows[: weights.shape[1]], weights, self.size, out)
        return out.reshape(*coordinates.shape[:-1], self.size)


def reciprocal(x: Array) -> Array:
    """1 / x, and 0 where x is 0."""
    return (x != 0) / (x + (x == 0))


def normalize(x: Array, out: Array) -> Array:
    """Write each row of `x` to `out` with norm 1, and return the norms."""
    backend = backend_of(x)
    norms = backend.norms(x)
    backend.xp.divide(x, (norms + (norms == 0)).astype(x.real.dtype)[:, None], out=out)
    return norms
