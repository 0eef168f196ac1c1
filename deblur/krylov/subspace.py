"""GMRES, RRGMRES, Tikhonov and TSVD: build a space, and solve a small problem in it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deblur.backend import backend_of
from deblur.krylov import kp
from deblur.krylov.arnoldi import Arnoldi
from deblur.krylov.catalog import LowRank
from deblur.krylov.outcome import Solution, Task, padded
from deblur.krylov.projected import Answer, Projected, least_residuals, least_squares
from deblur.krylov.spaces import Nested, Preconditioned, RangeRestricted, Space, outer_steps

_ROOM = 128  # steps to make room for at first, where the run may stop early
_TRIED_STEPS = 8
_SLACK = 1 + 1e-9  # Tikhonov's residual meets its target only to rounding


class Regularizer(NamedTuple):
    given: Callable[[Projected, np.ndarray], Answer]
    by_discrepancy: Callable[[Projected, np.ndarray], Answer]


REGULARIZERS = {
    "tikhonov": Regularizer(Projected.tikhonov, Projected.tikhonov_to),
    "tsvd": Regularizer(Projected.tsvd, Projected.tsvd_to),
}


class Search:
    """Builds the space for a task. After that, an answer for any target costs no product."""

    def __init__(self, task: Task) -> None:
        self.task, self.regularizer = task, REGULARIZERS.get(task.method)
        self.early = self.regularizer is None and task.target is not None
        self.iterations = min(task.iterations, task.b.shape[1])
        self.most_steps: np.ndarray | int = self.iterations
        self.kp: np.ndarray | None = None
        self.space = self._space()
        if task.target is not None and self.early:
            self._extend_to(task.target)
        else:
            self.space.extend(self.iterations)
        self.least = least_residuals(self.space.hessenberg, self.space.norm)

    def solution(self, target: np.ndarray | None, history: bool = True) -> Solution:
        """The solution for `target`. Without `history`, the residuals are the least ones."""
        space, task = self.space, self.task
        steps = self._steps(target)
        residuals = self.least.copy()
        errors = None if task.x_true is None else np.zeros_like(residuals)
        if not steps.any():
            x, parameter = 0 * task.b, None if self.regularizer is None else np.zeros(len(steps))
            stops = task.stops(space.norm, steps > 0, steps == 0, self.early)
            errors = None if errors is None else errors[:, :0]
            return Solution(x, stops, steps, self.kp, parameter, residuals[:, :0], errors)
        for step in range(int(steps.max()) if history else 0):
            regularized = self.regularizer and (
                target is None or (self.least[:, step] <= target).any()
            )
            if regularized or errors is not None:
                answer = self._answer(np.minimum(steps, step + 1), target)
                residuals[:, step] = answer.residual
                if errors is not None:
                    x = space.combine(answer.coordinates)
                    errors[:, step] = backend_of(x).to_host(task.error_of(x))
        answer = self._answer(steps, target)
        if history:
            residuals[np.arange(len(steps)), steps - 1] = answer.residual
        met = answer.residual <= (0 if target is None else target * _SLACK)
        stops = task.stops(space.norm, met, ~space.alive & (steps == space.steps), self.early)
        return Solution(
            space.combine(answer.coordinates),
            stops,
            steps,
            self.kp,
            answer.parameter,
            padded(residuals, steps),
            None if errors is None else padded(errors, steps),
        )

    def stop_at_tightest(self, target: np.ndarray) -> None:
        """From now on, answer with the step that overshoots `target` least, soon after it is met.

        TSVD's rank is a coarse dial: at the last step, one more can take the residual far too low.
        """
        last = self._steps(target)
        first = np.minimum(1 + (self.least > target[:, None]).sum(axis=1), last)
        if last.any():
            tried = np.minimum(first + np.arange(_TRIED_STEPS)[:, None], last)
            best = np.argmax([self._answer(steps, target).residual for steps in tried], axis=0)
            self.most_steps, self.early = np.choose(best, tried), True

    def _space(self) -> Space:
        task, M = self.task, self.task.preconditioner
        steps = self.iterations + (task.shift - 1 if task.method == "rrgmres" else 0)
        room = min(steps, _ROOM) if self.early else steps
        if isinstance(M, LowRank):
            most = task.kp if isinstance(task.kp, int) else kp.MOST
            outer = Arnoldi(task.A, task.b, outer_steps(M, most, room))
            self.kp = kp.choose(outer, task.kp)
            space: Space = Nested(outer, self.kp, M, steps)
        else:
            space = Preconditioned(task.A, M, task.b, room) if M else Arnoldi(task.A, task.b, room)
        if task.method == "rrgmres":
            return RangeRestricted(space, task.shift, self.iterations)
        return space

    def _extend_to(self, target: np.ndarray) -> None:
        space, taken, residual = self.space, 0, self.space.norm
        while taken < self.iterations and (space.alive & (residual > target)).any():
            # Each look costs a factorization, so a very long run looks less often.
            taken = min(taken + max(space.stride, taken // 64), self.iterations)
            space.extend(taken)
            residual = least_residuals(space.hessenberg, space.norm)[:, -1]

    def _steps(self, target: np.ndarray | None) -> np.ndarray:
        steps = np.minimum(self.space.steps, self.most_steps)
        if target is None:
            return steps
        if self.regularizer is None:
            steps = np.minimum(steps, 1 + (self.least > target[:, None]).sum(axis=1))
        return steps * (self.space.norm > target)

    def _answer(self, steps: np.ndarray, target: np.ndarray | None) -> Answer:
        problem = self.space.hessenberg, steps, self.space.norm, self.space.epsilon
        if self.regularizer and self.task.parameter is not None:
            return self.regularizer.given(Projected(*problem), self.task.parameter)
        if self.regularizer and target is not None:
            return self.regularizer.by_discrepancy(Projected(*problem), target)
        return least_squares(*problem)
