"""One Krylov run on a picture: which of its iterates to hand back, and what went wrong.

The pilot is the judge. It is near the mean of all scenes that could have given the data, so of
two iterates, the one nearer to the pilot is likely to be nearer to the truth.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.lsqr import lsqr
from deblur.krylov.outcome import Run, Stop, Task
from deblur.krylov.subspace import Search
from deblur.pipeline.posing import Posed

_NO_GAIN = 0.95  # of the input's distance from the pilot; an iterate this far is no better
_LOOSER = (1.01, 1.03, 1.1, 1.3, 1.6, 2, 3, 5)  # targets to fall back on, over the least residual


class Iterate(NamedTuple):
    """Each field has a row or an entry for each member."""

    scene: Array
    steps: np.ndarray
    residual: np.ndarray
    parameter: np.ndarray | None
    distance: np.ndarray  # from the pilot

    def or_nearer(self, other: "Iterate", allowed: np.ndarray) -> "Iterate":
        """Take `other` for the members that are `allowed` it, if it is nearer to the pilot."""
        better, backend = allowed & (other.distance < self.distance), backend_of(self.scene)
        if not better.any():
            return self
        scene = backend.xp.where(backend.asarray(better)[:, None], other.scene, self.scene)
        steps, residual, distance = (
            np.where(better, getattr(other, name), getattr(self, name))
            for name in ("steps", "residual", "distance")
        )
        parameter = self.parameter
        if parameter is not None and other.parameter is not None:
            parameter = np.where(better, other.parameter, parameter)
        return Iterate(scene, steps, residual, parameter, distance)


class Attempt:
    """Runs a task that has a target. Arrays have an entry for each member.

    Attributes:
        best: The iterate to hand back.
        steps: The steps that led to it; or, if the run went wrong, all that were taken.
        least: The least residual after each of those steps, padded with NaN.
        missed: Whether the residual never fell to the target.
        strayed: Whether it did, but at an iterate that is no better than the input.
        unrestored: Whether even `best` is no better than the input.
    """

    def __init__(self, posed: Posed, task: Task) -> None:
        assert task.target is not None
        self.posed, self.task, self.target = posed, task, task.target
        self.search = None if task.method == "lsqr" else Search(task)
        run = self._run(self.target)
        self.stop, self.kp, self.best = run.stop, run.kp, self._iterate(run)
        self.missed = run.stop == Stop.UNREACHABLE
        if self.search and self.search.spare:
            self._choose_among_last_steps(self.search, run.steps, self.search.spare)
        no_gain = _NO_GAIN * posed.from_pilot(posed.b)
        judged = (run.steps > 0) & _is_blurred(posed.blur.psf)
        self.strayed = judged & ~self.missed & (self.best.distance > no_gain)
        failed = self.missed | self.strayed
        self.steps = np.where(failed, run.steps, self.best.steps)
        self.least = self.search.least_history(self.steps) if self.search else run.history()
        if failed.any():
            self._fall_back(failed)
        self.unrestored = judged & (self.best.distance > no_gain)

    def _choose_among_last_steps(self, search: Search, steps: np.ndarray, spare: int) -> None:
        """Each of a regularizing method's last steps can meet the target, but in its own way."""
        for fewer in range(1, min(spare, int(steps.max()) - 1) + 1):
            run = search.run(self.target, most_steps=np.maximum(steps - fewer, 0))
            met = run.stop != Stop.UNREACHABLE
            if not met.any():
                return
            self.best = self.best.or_nearer(self._iterate(run), met)

    def _fall_back(self, failed: np.ndarray) -> None:
        """Try iterates that fit the data less closely, and the input itself."""
        posed, backend = self.posed, backend_of(self.posed.b)
        reached = np.fmax(np.fmin.reduce(self.least, axis=1, initial=np.nan), self.target)
        for factor in _LOOSER:
            self.best = self.best.or_nearer(self._iterate(self._run(factor * reached)), failed)
        residual = backend.to_host(backend.norms(posed.blur.apply(posed.b) - posed.b))
        steps, parameter = np.zeros_like(self.steps), np.full(len(residual), None)
        unchanged = Iterate(posed.b, steps, residual, parameter, posed.from_pilot(posed.b))
        self.best = self.best.or_nearer(unchanged, failed)

    def _run(self, target: np.ndarray) -> Run:
        return self.search.run(target) if self.search else lsqr(replace(self.task, target=target))

    def _iterate(self, run: Run) -> Iterate:
        scene = self.posed.scene(run.x)
        return Iterate(scene, run.steps, run.residual, run.parameter, self.posed.from_pilot(scene))


def _is_blurred(psf: np.ndarray) -> bool:
    """Under a PSF that is one point, the input is a right answer."""
    return not np.isclose(psf[tuple(taps // 2 for taps in psf.shape)], 1)
