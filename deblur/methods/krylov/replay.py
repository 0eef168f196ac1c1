"""Lets `compare` look at every step of a Krylov run, once its result is settled.

It gets a way to run the same steps again. So it may hold the true picture, and yet nothing that it
knows can reach a result.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.outcome import Task
from deblur.krylov.solve import perform
from deblur.methods.krylov.attempt import Attempt
from deblur.methods.krylov.posing import Posed

Pose = Callable[[], tuple[Posed, Task]]


@dataclass(frozen=True)
class KrylovReplay:
    """A `Replay`. It poses the problem anew, so that it holds none of the run's arrays."""

    pose: Pose
    steps: np.ndarray
    target: np.ndarray
    kp: int | str

    @classmethod
    def of(cls, attempt: Attempt, pose: Pose) -> "KrylovReplay":
        """With the target and the kP that the attempt ended with."""
        kp = attempt.task.kp if attempt.kp is None else int(attempt.kp.max())
        return cls(pose, attempt.steps, attempt.target, kp)

    def run(self, see: Callable[[Array], object] | None) -> np.ndarray:
        posed, task = self.pose()
        iterations = max(int(self.steps.max()), 1)
        task = replace(task, iterations=iterations, target=self.target, kp=self.kp)
        if see:
            see(posed.picture(task.zero()))
            task = replace(task, watch=lambda x: see(posed.picture(posed.scene(x))))
        backend = backend_of(posed.b)
        return np.column_stack([backend.to_host(backend.norms(posed.b)), perform(task).history()])
