"""The small problems min ‖H z - β e₁‖, plain or regularized, for a batch on the host."""

from typing import NamedTuple

import numpy as np

from deblur.krylov.basis import BREAKDOWN, reciprocal


class Answer(NamedTuple):
    coordinates: np.ndarray
    residual: np.ndarray
    parameter: np.ndarray | None = None


class Projected:
    """The problem after each member's `steps` steps, in the basis of its singular vectors."""

    def __init__(self, H: np.ndarray, steps: np.ndarray, beta: np.ndarray, epsilon: float) -> None:
        columns = max(int(steps.max()), 1)
        H = H[:, :, :columns] * (np.arange(columns) < steps[:, None, None])
        H = H[:, : max(columns, np.flatnonzero(H.any(axis=(0, 2))).max(initial=0)) + 1]
        U, values, self.right = np.linalg.svd(H)
        rounding = epsilon * np.maximum(steps, BREAKDOWN) * values[:, 0]
        self.values = values * (values > rounding[:, None])
        data = beta[:, None] * U[:, 0].conj()
        self.data, self.power = data[:, :columns], abs(data[:, :columns]) ** 2
        self.outside = (abs(data[:, columns:]) ** 2).sum(axis=1)

    def least_squares(self) -> Answer:
        return self._filtered(self.values > 0)

    def tikhonov(self, mu: np.ndarray) -> Answer:
        return self._filtered(1 - self._damped(mu), mu)

    def tikhonov_to(self, target: np.ndarray) -> Answer:
        """With the μ whose residual is `target`, or 0 if none is that small."""
        scale = self.values[:, 0] ** 2
        low, high = np.full(len(scale), -100.0), np.full(len(scale), 50.0)
        for _ in range(60):
            middle = (low + high) / 2
            above = self._residual(self._damped(scale * np.exp(middle))) > target
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return self.tikhonov(np.where(low > -100, scale * np.exp(low), 0))

    def tsvd(self, rank: np.ndarray) -> Answer:
        kept = (self.values > 0) & (np.arange(self.values.shape[1]) < rank[:, None])
        return self._filtered(kept, kept.sum(axis=1))

    def tsvd_to(self, target: np.ndarray) -> Answer:
        """With the least rank whose residual is within `target`, or else the full rank."""
        squares = self.outside[:, None] + np.cumsum(self.power[:, ::-1], axis=1)
        return self.tsvd((squares > target[:, None] ** 2).sum(axis=1))

    def _damped(self, mu: np.ndarray) -> np.ndarray:
        """The share of each component that Tikhonov's solution leaves in the residual."""
        return np.where(self.values > 0, mu[:, None] * reciprocal(self.values**2 + mu[:, None]), 1)

    def _residual(self, left: np.ndarray) -> np.ndarray:
        return np.sqrt(self.outside + (left**2 * self.power).sum(axis=1))

    def _filtered(self, factors: np.ndarray, parameter: np.ndarray | None = None) -> Answer:
        along = factors * reciprocal(self.values) * self.data
        coordinates = np.einsum("mji,mj->mi", self.right.conj(), along)
        return Answer(coordinates, self._residual(1.0 - factors), parameter)


def least_squares(H: np.ndarray, steps: np.ndarray, beta: np.ndarray, epsilon: float) -> Answer:
    """By QR, which is far quicker than the SVD, unless a member may have lost rank."""
    _, rows, columns = H.shape
    if rows > columns and (steps == columns).all():
        R = _triangle(H)
        size = np.linalg.norm(H, axis=(1, 2))
        if (abs(np.diagonal(R, 0, 1, 2)[:, :-1]) > epsilon**0.5 * size[:, None]).all():
            z = np.linalg.solve(R[:, :-1, :-1], R[:, :-1, -1:])[:, :, 0]
            if (np.linalg.norm(z, axis=1) * size < epsilon**-0.5).all():
                return Answer(beta[:, None] * z, beta * abs(R[:, -1, -1]))
    return Projected(H, steps, beta, epsilon).least_squares()


def least_residuals(H: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The least residual after every step, from one QR factorization: (members, steps).

    It may be too small at a step that breaks down, where H can lose rank.
    """
    squares = abs(_triangle(H)[:, :0:-1, -1]) ** 2
    return beta[:, None] * np.sqrt(np.cumsum(squares, axis=1)[:, ::-1])


def _triangle(H: np.ndarray) -> np.ndarray:
    """The R of [H e₁] = Q R."""
    members, rows, columns = H.shape
    augmented = np.zeros((members, max(rows, columns + 1), columns + 1), H.dtype)
    augmented[:, :rows, :columns], augmented[:, 0, columns] = H, 1
    return np.asarray(np.linalg.qr(augmented, mode="r"))
