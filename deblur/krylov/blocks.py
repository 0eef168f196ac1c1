"""The small matrices behind a block of Arnoldi steps.

A single step reads the whole basis four times, and memory bandwidth limits it. A block makes up
to twelve vectors by a three-term recurrence, and orthonormalizes them together in three or four.
The recurrence continues the last columns of H, which for a blur settle quickly, so the block is
close to orthonormal from the start. Where it is not, only its sound leading part is kept.
"""

from typing import NamedTuple

import numpy as np

_MOST_AMPLIFICATION = 20  # of rounding errors, by orthonormalizing a column


class Recurrence(NamedTuple):
    """A z_j = above · z_{j-1} + diagonal · z_j + below · z_{j+1}, for each member."""

    above: np.ndarray
    diagonal: np.ndarray
    below: np.ndarray

    @classmethod
    def continuing(cls, hessenberg: np.ndarray) -> "Recurrence":
        # Two columns, because a spectrum in two clusters makes them alternate.
        above, diagonal, below = ((hessenberg[:, -3:, -1] + hessenberg[:, -4:-1, -2]) / 2).T
        return cls(above, diagonal, np.where(below == 0, 1, below))

    def weights(self) -> np.ndarray:
        """What makes z_{j+1} of the rows z_{j-1}, z_j and A z_j."""
        terms = np.stack([-self.above, -self.diagonal, np.ones_like(self.below)], axis=1)
        return (terms / self.below[:, None])[:, :, None]


def factor(products: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The triangular R of [V Z] = [V Q] R, given [V Z]* Z, for as many columns as are sound."""
    members, total, count = products.shape
    k = total - count
    R = np.tile(np.eye(total, dtype=products.dtype), (members, 1, 1))
    inverse = R[:, :, k:].copy()
    products = np.where(alive[:, None, None], products, inverse)
    lengths = np.ones((members, total))
    lengths[:, k:] = np.sqrt(np.diagonal(products[:, k:], 0, 1, 2).real)
    for j in range(count):
        # The earlier columns of R⁻¹ turn products with Z into products with Q.
        along = np.einsum("mij,mi->mj", inverse[:, :, :j].conj(), products[:, :, j])
        R[:, : k + j, k + j] = np.concatenate([products[:, :k, j], along], axis=1)
        left = lengths[:, k + j] ** 2 - (np.abs(R[:, : k + j, k + j]) ** 2).sum(axis=1)
        column = inverse[:, :, j] - np.einsum("mij,mj->mi", inverse[:, :, :j], along)
        column[:, :k] -= products[:, :k, j]
        effort = np.linalg.norm(column * np.maximum(lengths, 1), axis=1)
        if not (effort**2 < _MOST_AMPLIFICATION**2 * left).all():
            return R[:, : k + j, : k + j]
        R[:, k + j, k + j] = np.sqrt(left)
        inverse[:, :, j] = column / np.sqrt(left)[:, None]
    return R


def orthonormalizer(R: np.ndarray, count: int) -> np.ndarray:
    """The last `count` columns of R⁻¹, which make Q of [V Z]."""
    corner = np.linalg.inv(R[:, -count:, -count:])
    return np.concatenate([-R[:, :-count, -count:] @ corner, corner], axis=1)


def extended(
    hessenberg: np.ndarray, recurrence: Recurrence, R: np.ndarray, alive: np.ndarray
) -> np.ndarray:
    """H for the basis [V Q]. In the basis [V Z] its new columns are the recurrence."""
    k, total = hessenberg.shape[2], R.shape[1] - 1
    H = np.zeros((len(R), total + 1, total), hessenberg.dtype)
    H[:, : k + 1, :k] = hessenberg
    new = np.arange(k, total)
    for offset, coefficient in enumerate(recurrence, start=-1):
        H[:, new + offset, new] = coefficient[:, None]
    columns = R @ (H @ orthonormalizer(R[:, :-1, :-1], total - k))
    H[:, :, k:] = np.triu(columns, -k - 1) * alive[:, None, None]
    return H
