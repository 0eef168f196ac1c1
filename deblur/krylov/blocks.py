"""The small matrices behind a block of Arnoldi steps.

A single step reads the whole basis four times, and memory bandwidth limits it. A block makes up
to twelve vectors by a three-term recurrence, and orthonormalizes them together in two to four.
The recurrence continues the last columns of H, which for a blur settle quickly, so the block is
close to orthonormal from the start. Where it is not, or where it would inherit too much error from
the blocks before it, only its sound leading part is kept.
"""

from typing import Any, NamedTuple

import numpy as np

_MOST_AMPLIFICATION = 20  # of rounding errors, by orthonormalizing a column
_MOST_DRIFT = 60  # see `Drift`; a product of many taps rounds by several ε, which multiplies this
_LEAST_MEASURED, _SURELY_SMALL = 2, 3  # blocks, and ε; see `Skew`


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


class Drift:
    """How far blocks have taken each column of A V - V H from zero, in units of ε‖A‖.

    A single step measures its column afresh. A block derives its columns from earlier ones, and so
    inherits their errors, which could grow from block to block without bound. Each rounding is
    taken as independent of the others, and their covariance follows the same linear maps as H.
    """

    def __init__(self, members: int, dtype: Any) -> None:
        self.covariance = np.zeros((members, 0, 0), dtype)

    def admit(self, R: np.ndarray, k: int) -> int:
        """Record as many steps of a block as stay within the limit, and return their number.

        `R` is the block's factor, whose first `k` columns belong to the basis before it.
        """
        count, old = R.shape[1] - k, k - 1
        if count == 0:
            return 0
        earlier = self._padded(old)
        weights = orthonormalizer(R[:, :-1, :-1], count)
        inherited = weights[:, :old]
        fresh = weights[:, old:] * np.linalg.norm(R[:, :, old:-1], axis=1)[:, :, None]
        cross = earlier @ inherited
        corner = inherited.conj().mT @ cross + fresh.conj().mT @ fresh
        sound = (np.diagonal(corner, 0, 1, 2).real <= _MOST_DRIFT**2).all(axis=0)
        taken = int(np.cumprod(sound).sum())
        cross, corner = cross[:, :, :taken], corner[:, :taken, :taken]
        self.covariance = np.block([[earlier, cross], [cross.conj().mT, corner]])
        return taken

    def _padded(self, columns: int) -> np.ndarray:
        """With one rounding for each single step since the last block."""
        members, known, _ = self.covariance.shape
        if known == columns:
            return self.covariance
        padded = np.tile(np.eye(columns, dtype=self.covariance.dtype), (members, 1, 1))
        padded[:, :known, :known] = self.covariance
        return padded


class Skew:
    """Foretells how far from orthonormal a block is after one pass, in units of ε.

    That is its own rounding times the square of its amplification, plus what it inherits. The
    rounding depends on the vectors, so the first blocks measure it. In long ones it averages out.
    """

    def __init__(self) -> None:
        self._roundings: list[float] = []
        self._amplification = self._expected = 0.0

    def is_surely_small(self, weights: np.ndarray, k: int) -> bool:
        """For the block that these weights make. If it is not, `record` what it is."""
        inherited, self._amplification = (
            float((abs(part) ** 2).sum(axis=1).max()) for part in (weights[:, :k], weights)
        )
        own = max(self._roundings, default=0) * self._amplification
        self._expected = own + inherited * self._expected
        return len(self._roundings) >= _LEAST_MEASURED and self._expected < _SURELY_SMALL

    def record(self, measured: float) -> None:
        self._roundings.append(measured / self._amplification)
        self._expected = measured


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


def skew(products: np.ndarray) -> float:
    """How far a block Z is from orthonormal, given [V Z]* Z: the worst cosine or length."""
    _, total, count = products.shape
    own = np.eye(total, count, count - total)  # a square's error is twice its length's
    return float((abs(products - own) / (1 + own)).max(initial=0))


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
