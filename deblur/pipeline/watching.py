"""Lets `compare` look at every step of a Krylov run, once its result is settled.

The watcher gets a way to run the same steps again. So it may hold the true picture, and yet nothing
that it knows can reach a result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.outcome import Task
from deblur.krylov.solve import perform
from deblur.pipeline.attempt import Attempt
from deblur.pipeline.posing import Posed
from deblur.pipeline.sensor import Levels
from deblur.pipeline.tiles import Tile


class Replay(NamedTuple):
    """One channel's run, for some members, in units of their contrast."""

    posed: Posed
    task: Task
    steps: np.ndarray  # that each member's history has

    @classmethod
    def of(cls, attempt: Attempt) -> "Replay":
        """With the target and the kP that the attempt ended with."""
        kp = attempt.task.kp if attempt.kp is None else int(attempt.kp.max())
        return cls(
            attempt.posed, replace(attempt.task, target=attempt.target, kp=kp), attempt.steps
        )

    def run(self, see: Callable[[Array], object] | None) -> np.ndarray:
        """The residuals before any step and after each. `see` is handed the pictures as well."""
        posed, backend = self.posed, backend_of(self.posed.b)
        task = replace(self.task, iterations=max(int(self.steps.max()), 1))
        if see:
            see(posed.picture(task.zero()))
            task = replace(task, watch=lambda x: see(posed.picture(posed.scene(x))))
        return np.column_stack([backend.to_host(backend.norms(posed.b)), perform(task).history()])


Watcher = Callable[[slice, Tile, Levels, tuple[Replay, ...]], None]  # with one for each channel

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def current() -> Watcher | None:
    return _watcher.get()


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Show `watcher` each tile that a Krylov method restores inside the block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
