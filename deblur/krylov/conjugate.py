"""Preconditioned conjugate gradients for penalized least squares, for a batch.

It solves (KᵀK + P) x = Kᵀu + pull, as in Hestenes and Stiefel (1952). That matrix is symmetric, so
Arnoldi's recurrence has three terms and needs no basis. No step waits for the device.
"""

from collections.abc import Callable
from typing import NamedTuple

from deblur.backend import Array, backend_of
from deblur.krylov.basis import reciprocal

Map = Callable[[Array], Array]


class Iterate(NamedTuple):
    """With the products that a later solve would otherwise begin with."""

    x: Array
    blurred: Array  # K x
    penalized: Array  # P x


class NormalEquations(NamedTuple):
    """Each map takes (members, channels, *space). Every channel is a system of its own."""

    forward: Map
    adjoint: Map
    penalty: Map
    preconditioner: Map  # symmetric and positive, and near the matrix's inverse

    def at(self, x: Array) -> Iterate:
        return Iterate(x, self.forward(x), self.penalty(x))

    def improved(self, start: Iterate | None, u: Array, pull: Array | None, steps: int) -> Iterate:
        """So many steps from `start`, which is overwritten; or from zero."""
        found, direction, last_size = start, None, None
        for _ in range(steps):
            gradient = self.adjoint(u - found.blurred if found else u)
            if found:
                gradient -= found.penalized
            if pull is not None:
                gradient += pull
            scaled = self.preconditioner(gradient)
            size = _dot(gradient, scaled)
            if direction is not None:
                scaled += _times(size * reciprocal(last_size), direction)
            direction, last_size = scaled, size
            change = self.at(direction.copy())
            curvature = _dot(change.blurred, change.blurred) + _dot(direction, change.penalized)
            length = size * reciprocal(curvature)
            change = Iterate(*(_times(length, part) for part in change))
            for total, part in zip(found or (), change, strict=False):
                total += part
            found = found or change
        assert found is not None
        return found


def _dot(left: Array, right: Array) -> Array:
    """For each member and channel, in double precision."""
    systems = left.shape[0] * left.shape[1]
    rows = left.reshape(1, -1), right.reshape(1, -1)
    return backend_of(left).project(*rows, systems, left.size // systems)


def _times(factors: Array, x: Array) -> Array:
    """It overwrites `x`, since fresh arrays of this size are slow to get."""
    x *= factors.astype(x.dtype).reshape(*x.shape[:2], *[1] * (x.ndim - 2))
    return x
