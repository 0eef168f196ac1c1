"""GMRES, RRGMRES, Tikhonov, TSVD and `hybrid`: build a space, and solve a small problem in it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from deblur.backend import Array
from deblur.krylov import kp
from deblur.krylov.arnoldi import Arnoldi
from deblur.krylov.catalog import LowRank
from deblur.krylov.golub_kahan import GolubKahan
from deblur.krylov.outcome import Run, Task
from deblur.krylov.penalty import Penalty
from deblur.krylov.reduced import REGULARIZERS, Reduced, least_residuals, steps_to_reach
from deblur.krylov.spaces import Nested, RangeRestricted, Space, outer_steps
from deblur.operators.base import Operator, Product

_ROOM = 128  # steps to make room for at first, where the run may stop early
_SLACK = 1 + 1e-9  # Tikhonov's residual meets its target only to rounding


class Search:
    """Builds the space for a task. After that, an answer for any target costs no product."""

    def __init__(self, task: Task) -> None:
        self.task, self.regularizer = task, REGULARIZERS.get(task.method)
        self.iterations = min(task.iterations, *task.A.shape)
        # The steps to take once the target can be met, or None to take every step.
        self.spare = task.spare_steps if self.regularizer else 0
        if task.target is None:
            self.spare = None
        self.kp: np.ndarray | None = None
        self.plain: Arnoldi | None = None  # the process on A itself, if there is one
        self.space = self._space()
        self.penalty = None if task.L is None else Penalty(task.L, self._solution, task.b)
        self._build()

    def run(self, target: np.ndarray | None) -> Run:
        """The answer for `target`, after the steps that it takes."""
        return next(self.runs(target, [self._steps_for(target)]))

    def runs(self, target: np.ndarray | None, counts: list[np.ndarray]) -> Iterator[Run]:
        """The answers after a few counts of steps, for one pass over the basis."""
        space, task, reduced = self.space, self.task, self._reduced(target)
        answers = [reduced.answer(steps) if steps.any() else None for steps in counts]
        vectors = iter(self._combined([one.coordinates for one in answers if one]))
        for steps, answer in zip(counts, answers, strict=True):
            if answer:
                x, (_, residual, parameter) = self._preconditioned(next(vectors)), answer
            else:
                x, residual = task.zero(), space.norm
                parameter = np.zeros(len(steps)) if self.regularizer else None
            met = residual <= (0 if target is None else target * _SLACK)
            broken = ~space.alive & (steps == space.steps)
            stops = task.stops(space.norm, met, broken, early=self.spare is not None)
            history = partial(reduced.residuals, steps)
            yield Run(x, stops, steps, residual, history, self.kp, parameter, self._stretch())

    def _steps_for(self, target: np.ndarray | None) -> np.ndarray:
        """The steps after which each member answers, among those taken so far."""
        space = self.space
        steps = np.minimum(space.steps, self.iterations)
        if target is None:
            return steps
        if self.spare is not None:
            least = least_residuals(space.hessenberg, space.norm)
            steps = np.minimum(steps, steps_to_reach(least, target) + self.spare)
        return steps * (space.norm > target)

    def least_history(self, steps: np.ndarray) -> np.ndarray:
        """The least residual in the space after each step, whatever the method makes of it."""
        return replace(self._reduced(None), regularizer=None).residuals(steps)

    def _reduced(self, target: np.ndarray | None) -> Reduced:
        space, task = self.space, self.task
        return Reduced(
            space.hessenberg,
            space.norm,
            space.epsilon,
            precision=float(np.finfo(task.b.dtype).eps),
            equations=task.A.shape[0],
            regularizer=self.regularizer,
            parameter=task.parameter,
            target=target,
            penalty=self.penalty.triangle(space.hessenberg.shape[2]) if self.penalty else None,
        )

    def _space(self) -> Space:
        task, M = self.task, self.task.preconditioner
        steps = self.iterations + (task.shift - 1 if task.method == "rrgmres" else 0)
        room = steps if self.spare is None else min(steps, _ROOM)
        space: Space
        if isinstance(M, LowRank):
            most = task.kp if isinstance(task.kp, int) else kp.MOST
            self.plain = Arnoldi(task.A, task.b, outer_steps(M, most, room))
            # A long run with M2 or M4 leaves the basis, where nothing damps the noise.
            target = None if M.complement and self.spare is None else task.target
            self.kp = kp.choose(self.plain, task.kp, target)
            space = Nested(self.plain, self.kp, M, steps)
        elif task.method == "hybrid":
            space = GolubKahan(Product(task.A, M) if M else task.A, task.b, room)
        elif M:
            space = Arnoldi(Product(task.A, M), task.b, room)
        else:
            space = self.plain = Arnoldi(task.A, task.b, room)
        if task.method == "rrgmres":
            return RangeRestricted(space, task.shift, self.iterations)
        return space

    def _build(self) -> None:
        space, task = self.space, self.task
        if self.spare is None and task.watch is None:
            space.extend(self.iterations)
            return
        taken, needed = 0, self._steps_needed()
        while taken < needed:
            # Each look costs a factorization, so a very long run looks less often.
            shown, taken = taken, min(taken + max(space.stride, taken // 64), needed)
            space.extend(taken)
            needed = self._steps_needed()
            if task.watch:
                steps, reduced = self._steps_for(task.target), self._reduced(task.target)
                for step in range(shown, min(taken, int(steps.max()))):
                    answer = reduced.answer(np.minimum(steps, step + 1))
                    task.watch(self._solution(answer.coordinates))

    def _steps_needed(self) -> int:
        """The most steps that any member may still turn out to need."""
        space, target = self.space, self.task.target
        needed = np.where(space.alive, self.iterations, space.steps)
        if target is not None and self.spare is not None:
            least = least_residuals(space.hessenberg, space.norm)
            first = steps_to_reach(least, target)
            enough = np.where(first <= least.shape[1], first + self.spare, self.iterations)
            needed = np.minimum(needed, enough) * (space.norm > target)
        return min(int(needed.max()), self.iterations)

    def _solution(self, coordinates: np.ndarray) -> Array:
        return self._preconditioned(self.space.combine(coordinates))

    def _combined(self, coordinates: list[np.ndarray]) -> Iterable[Array]:
        if not coordinates:
            return ()
        longest = max(z.shape[1] for z in coordinates)
        padded = [np.pad(z, [(0, 0), (0, longest - z.shape[1])]) for z in coordinates]
        return self.space.combine(np.stack(padded))

    def _preconditioned(self, y: Array) -> Array:
        M = self.task.preconditioner
        return M.apply(y) if isinstance(M, Operator) else y

    def _stretch(self) -> np.ndarray | None:
        if self.plain is None:
            return None
        return np.linalg.norm(self.plain.hessenberg[:, :2, :1], axis=(1, 2))
