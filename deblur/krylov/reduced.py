"""The small problems that a space leaves, one for each step, and how a method answers them.

They hold no long vector, so a history can be worked out after the basis is gone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.krylov.basis import RESOLUTION
from deblur.krylov.projected import Answer, Projected

Rule = Callable[[Projected, np.ndarray], Answer]


class Regularizer(NamedTuple):
    given: Rule
    by_discrepancy: Rule
    by_gcv: Rule


TIKHONOV = Regularizer(Projected.tikhonov, Projected.tikhonov_to, Projected.tikhonov_by_gcv)
TSVD = Regularizer(Projected.tsvd, Projected.tsvd_to, Projected.tsvd_by_gcv)
REGULARIZERS = {"tikhonov": TIKHONOV, "tsvd": TSVD, "hybrid": TIKHONOV}


@dataclass(frozen=True)
class Reduced:
    """A regularizer takes its `parameter` if there is one, else meets `target`, else uses GCV."""

    H: np.ndarray
    beta: np.ndarray  # ‖b‖
    epsilon: float  # the relative rounding in H
    precision: float  # and in b; M1 to M4 make a precise H from a coarser basis
    equations: int  # of the whole problem
    regularizer: Regularizer | None
    parameter: np.ndarray | None
    target: np.ndarray | None
    penalty: np.ndarray | None  # the R with ‖R z‖ = ‖L x‖

    def answer(self, steps: np.ndarray) -> Answer:
        """After each member's `steps` steps."""
        answer = self._regularized(steps) if self.regularizer else self._least_squares(steps)
        return answer._replace(residual=np.maximum(answer.residual, self.precision * self.beta))

    def residuals(self, steps: np.ndarray) -> np.ndarray:
        """The residual of `answer` after every step, with NaN past each member's `steps`.

        One QR factorization gives most histories. TSVD, GCV and the discrepancy principle with a
        penalty need an SVD for each step at which they regularize.
        """
        longest = int(steps.max())
        if longest == 0:
            return np.zeros((len(steps), 0))
        fixed_mu = self.parameter if self.regularizer is TIKHONOV else None
        history, unknown = self._by_qr(longest, fixed_mu)
        if self.regularizer and fixed_mu is None:
            if self.target is None:
                unknown[:] = True
            elif self.regularizer is TIKHONOV and self.penalty is None:
                history = np.maximum(history, self.target[:, None])
            else:
                unknown |= history <= self.target[:, None]
        taken = np.arange(longest) < steps[:, None]
        for step in np.flatnonzero((unknown & taken).any(axis=0)):
            history[:, step] = self.answer(np.minimum(steps, step + 1)).residual
        return np.where(taken, history, np.nan)

    def _regularized(self, steps: np.ndarray) -> Answer:
        assert self.regularizer
        problem = Projected(self.H, steps, self.beta, self.epsilon, self.penalty)
        if self.parameter is not None:
            return self.regularizer.given(problem, self.parameter)
        if self.target is not None:
            return self.regularizer.by_discrepancy(problem, self.target)
        return self.regularizer.by_gcv(problem, np.full(len(steps), self.equations))

    def _least_squares(self, steps: np.ndarray) -> Answer:
        """By QR, which is far quicker than the SVD, unless a member may have lost rank."""
        columns = int(steps.max())
        if not (steps == columns).all():
            return Projected(self.H, steps, self.beta, self.epsilon).least_squares()
        H, size = _scaled(self.H[:, :, :columns])
        R, unit = _triangle(H), (self.beta / size)[:, None]

        def substituted() -> np.ndarray:
            return np.linalg.solve(R[:, :-1, :-1], R[:, :-1, -1:])[:, :, 0]

        if (abs(np.diagonal(R, 0, 1, 2)[:, :-1]) > self.epsilon**0.5).all():
            z = substituted()
            length = np.linalg.norm(z, axis=1)
            if (length < self.epsilon**-0.5).all():
                residual = np.maximum(abs(R[:, -1, -1]), self.epsilon * length)
                return Answer(unit * z, self.beta * residual)
        problem = Projected(self.H, steps, self.beta, self.epsilon)
        answer = problem.least_squares()
        if problem.resolved.all():  # some LAPACKs mix the vectors of singular values near rounding
            return Answer(unit * substituted(), answer.residual)
        return answer

    def _by_qr(self, columns: int, mu: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Every step's residual for a fixed μ or none, and where rank loss may have falsified it.

        Each step's problem is the leading columns of the last one's, and so is its triangle R.
        So its solution is a partial sum over the columns of R⁻¹.
        """
        H, size = _scaled(self.H[:, :, :columns])
        stack, identity = H, np.eye(columns)
        if mu is not None:
            penalty = identity if self.penalty is None else self.penalty[:, :columns, :columns]
            stack = np.concatenate([H, (np.sqrt(mu) / size)[:, None, None] * penalty], axis=1)
        R = _triangle(stack)
        lost = abs(np.diagonal(R, 0, 1, 2)[:, :-1]) <= RESOLUTION * self.epsilon
        with np.errstate(over="ignore", invalid="ignore"):  # only past a loss of rank
            inverse = np.linalg.inv(R[:, :-1, :-1] + lost[:, None] * identity)
            z = np.cumsum(inverse * R[:, None, :-1, -1], axis=2)
            misfit = np.linalg.norm(H @ z - np.eye(H.shape[1], 1), axis=1)
            floor = np.maximum(self.epsilon * np.linalg.norm(z, axis=1), self.precision)
            growth = np.sqrt(np.cumsum(np.linalg.norm(inverse, axis=1) ** 2, axis=1))
        sound = ~lost & (growth * np.linalg.norm(H, axis=(1, 2))[:, None] * self.epsilon < 0.1)
        history = self.beta[:, None] * np.where(sound, np.maximum(misfit, floor), 1)
        return history, ~np.logical_and.accumulate(sound, axis=1)


def least_residuals(H: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The least residual after every step, quickly: (members, steps).

    It is too small where H has lost rank, so it serves stopping rules and is never reported.
    """
    squares = abs(_triangle(H)[:, :0:-1, -1]) ** 2
    return beta[:, None] * np.sqrt(np.cumsum(squares, axis=1)[:, ::-1])


def steps_to_reach(least: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The first step whose least residual is within `target`; one past the last if none is."""
    return 1 + (least > target[:, None]).sum(axis=1)


def _scaled(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """H over its largest entry, which is near its norm; and that entry."""
    size = abs(H).max(axis=(1, 2))
    size = np.where(size > 0, size, 1)
    return H / size[:, None, None], size


def _triangle(H: np.ndarray) -> np.ndarray:
    """The R of [H e₁] = Q R."""
    members, rows, columns = H.shape
    augmented = np.zeros((members, max(rows, columns + 1), columns + 1), H.dtype)
    augmented[:, :rows, :columns], augmented[:, 0, columns] = H, 1
    return np.asarray(np.linalg.qr(augmented, mode="r"))
