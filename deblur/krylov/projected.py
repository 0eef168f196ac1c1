"""One small problem min ‖H z - β e₁‖² + μ‖R z‖², through its SVD, for a batch on the host."""

from typing import NamedTuple

import numpy as np

from deblur.krylov.basis import RESOLUTION, reciprocal

_LOG_MU = (-100.0, 50.0)  # the range in which μ is sought, for a matrix of norm 1
_GCV_GRID = 300  # points of the first search for GCV's minimum; later ones zoom in on it
_GCV_ZOOMS = 4
_MOST_FITTED = 0.9  # of the equations; see `_least_gcv`


class Answer(NamedTuple):
    coordinates: np.ndarray
    residual: np.ndarray
    parameter: np.ndarray | None = None


class Projected:
    """The problem after each member's `steps` steps, where it is diagonal.

    With z = Σ t_i right[i], the misfit is Σ |values_i t_i - data_i|² + outside, and the penalty is
    μ Σ |weights_i t_i|². A value that is lost in rounding is zero, and its t_i stays zero.

    Args:
        H: (members, rows, columns), with at least as many columns as the most `steps`.
        epsilon: The relative rounding in H.
        penalty: The triangular R, or None for the identity.
    """

    def __init__(
        self,
        H: np.ndarray,
        steps: np.ndarray,
        beta: np.ndarray,
        epsilon: float,
        penalty: np.ndarray | None = None,
    ) -> None:
        self.steps, columns = steps, max(int(steps.max()), 1)
        used = np.arange(columns) < steps[:, None, None]
        H = H[:, :, :columns] * used
        H = H[:, : max(columns, np.flatnonzero(H.any(axis=(0, 2))).max(initial=0)) + 1]
        U, values, right = np.linalg.svd(H)
        self.size = np.where(values[:, 0] > 0, values[:, 0], 1)  # ‖H‖
        self.values, self.right = values / self.size[:, None], right.conj()
        self.weights, self.mu_unit = np.ones_like(values), self.size**2
        if penalty is not None:
            R = penalty[:, :columns, :columns] * used
            roughness = np.linalg.norm(R, axis=(1, 2))
            roughness = np.where(roughness > 0, roughness, 1)
            pair = H / self.size[:, None, None], R / roughness[:, None, None]
            U, self.values, self.weights, self.right = _generalized_svd(*pair, epsilon)
            self.mu_unit = (self.size / roughness) ** 2
        self.rounding = epsilon * np.linalg.norm(self.right, axis=2)  # of each value
        self.resolved = self.values > RESOLUTION * self.rounding
        self.values = self.values * self.resolved
        data = beta[:, None] * U[:, 0].conj()
        self.data, self.power = data[:, :columns], abs(data[:, :columns]) ** 2
        self.outside = (abs(data[:, columns:]) ** 2).sum(axis=1)

    def least_squares(self) -> Answer:
        return self._filtered(self.resolved)

    def tikhonov(self, mu: np.ndarray) -> Answer:
        return self._filtered(1 - self._damped(mu / self.mu_unit), mu)

    def tikhonov_to(self, target: np.ndarray) -> Answer:
        """With the μ whose residual is `target`, or 0 if none is that small."""
        low, high = (np.full(len(target), end) for end in _LOG_MU)
        for _ in range(60):
            middle = (low + high) / 2
            above = self._residual(self._damped(np.exp(middle))) > target
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return self.tikhonov(np.where(low > _LOG_MU[0], self.mu_unit * np.exp(low), 0))

    def tikhonov_by_gcv(self, equations: np.ndarray) -> Answer:
        """With the μ that `_least_gcv` picks, for a whole problem of so many equations."""
        members = np.arange(len(equations))
        grid = np.linspace(*_LOG_MU, _GCV_GRID)[::-1, None] + np.zeros(len(members))
        for _ in range(_GCV_ZOOMS):
            best = grid[self._least_gcv(self._damped(np.exp(grid)), equations), members]
            grid = best + (grid[1] - grid[0]) * np.linspace(-1, 1, 41)[:, None]
        return self.tikhonov(self.mu_unit * np.exp(best))

    def tsvd(self, rank: np.ndarray) -> Answer:
        kept = self.resolved & (np.arange(self.values.shape[1]) < rank[:, None])
        return self._filtered(kept, kept.sum(axis=1))

    def tsvd_to(self, target: np.ndarray) -> Answer:
        """With the least rank whose residual is within `target`, or else the full rank."""
        squares = self.outside[:, None] + np.cumsum(self.power[:, ::-1], axis=1)
        return self.tsvd((squares > target[:, None] ** 2).sum(axis=1))

    def tsvd_by_gcv(self, equations: np.ndarray) -> Answer:
        """With the rank that `_least_gcv` picks."""
        columns = np.arange(self.values.shape[1])
        dropped = (columns > columns[:, None, None]) | ~self.resolved  # for ranks from 1 on
        return self.tsvd(1 + self._least_gcv(dropped, equations))

    def _least_gcv(self, left: np.ndarray, equations: np.ndarray) -> np.ndarray:
        """Which filter along the first axis, each weaker than the last, is best by GCV.

        The function of Golub, Heath and Wahba is ‖r‖ / (equations - Σ factors), squared. k steps
        give k + 1 equations. Where nearly all of the whole problem's equations are fitted, so few
        residuals are left that it can be tiny by chance. A minimum before that point is preferred.
        """
        fitted = ((1.0 - left) * self.resolved).sum(axis=-1)
        unfitted = np.minimum(self.steps + 1, equations) - self.resolved.sum(axis=1)
        freedom = unfitted + (left * self.resolved).sum(axis=-1)
        gcv = np.where(freedom > 0, self._residual(left) * reciprocal(freedom), np.inf)
        sound = fitted <= _MOST_FITTED * equations
        best = np.where(sound, gcv, np.inf).argmin(axis=0)
        return np.where(best < sound.sum(axis=0) - 1, best, gcv.argmin(axis=0))

    def _damped(self, mu: np.ndarray) -> np.ndarray:
        """The share of each component that Tikhonov leaves in the residual, for μ / `mu_unit`."""
        penalty = mu[..., None] * self.weights**2
        return np.where(self.resolved, penalty * reciprocal(self.values**2 + penalty), 1)

    def _residual(self, left: np.ndarray) -> np.ndarray:
        return np.sqrt(self.outside + (left**2 * self.power).sum(axis=-1))

    def _filtered(self, factors: np.ndarray, parameter: np.ndarray | None = None) -> Answer:
        along = factors * reciprocal(self.values) * self.data
        coordinates = np.einsum("mji,mj->mi", self.right, along) / self.size[:, None]
        # No residual is smaller than the rounding in A x, whatever the small problem says.
        floor = np.linalg.norm(self.rounding * along, axis=1)
        return Answer(coordinates, np.maximum(self._residual(1.0 - factors), floor), parameter)


def _generalized_svd(
    H: np.ndarray, R: np.ndarray, epsilon: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """U, c, s and the vectors w_i as rows, with H w_i = c_i u_i and R w_i orthogonal, of norm s_i.

    After Paige and Saunders: an orthonormal basis of [H; R], then the SVD of its upper part.
    R may be singular, and what both matrices send to zero is left out.
    """
    Q, lengths, mixing = np.linalg.svd(np.concatenate([H, R], axis=1), full_matrices=False)
    kept = lengths > RESOLUTION * epsilon
    Q = Q * kept[:, None]
    U, cosines, W = np.linalg.svd(Q[:, : H.shape[1]])
    sines = np.linalg.norm(Q[:, H.shape[1] :] @ W.conj().mT, axis=1)
    right = (W * reciprocal(lengths * kept)[:, None]) @ mixing
    return U, cosines * (cosines > RESOLUTION * epsilon), sines, right.conj()
