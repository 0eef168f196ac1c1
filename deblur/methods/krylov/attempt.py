"""One Krylov run on a picture: which of its iterates to hand back, and what went wrong.

The pilot is the judge. It is near the mean of all scenes that could have given the data, so of
two iterates, the one nearer to the pilot is likely to be nearer to the truth.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.lsqr import lsqr
from deblur.krylov.outcome import Run, Stop, Task, padded
from deblur.krylov.subspace import Search
from deblur.methods.krylov.posing import Posed

# Distances from the pilot, as shares of the input's.
_DOUBTFUL = 0.4  # sound runs end below this
_NO_GAIN = 0.95  # a result beyond this looks just like the input
_LOOSER = (1.01, 1.03, 1.1, 1.3, 1.6, 2, 3, 5, 8)  # targets to try, over the one that was reached
_PAST_THE_BEST = 1.05  # times the least distance so far; a smaller rise may be only a wobble


class Iterate(NamedTuple):
    """Each field has a row or an entry for each member."""

    scene: Array
    distance: np.ndarray  # from the pilot
    steps: np.ndarray
    residual: np.ndarray
    target: np.ndarray
    parameter: np.ndarray  # None for each member, if the method has none

    def or_nearer(self, other: "Iterate", allowed: np.ndarray) -> "Iterate":
        """Take `other` for the members that are `allowed` it, if it is nearer to the pilot."""
        better, backend = allowed & (other.distance < self.distance), backend_of(self.scene)
        if not better.any():
            return self
        if better.all():
            return other
        scene = backend.xp.where(backend.asarray(better)[:, None], other.scene, self.scene)
        pairs = zip(other[1:], self[1:], strict=True)
        return Iterate(scene, *(np.where(better, new, old) for new, old in pairs))


class Attempt:
    """Runs a task that has a target. Arrays have an entry for each member.

    Args:
        search: The task's space, or None for LSQR, which keeps none.
        firm: Whether the target was stated. One that was only estimated may be raised.

    Attributes:
        best: The iterate to hand back.
        target: The one that it met; or, if the run went wrong, the task's.
        steps: The steps that led to it; or, if the run went wrong, all that were taken.
        least: The least residual after each of those steps, padded with NaN.
        missed: Whether the residual never fell to the target.
        strayed: Whether it did, but at an iterate that is no better than the input.
        unrestored: Whether even `best` is no better than the input.
    """

    def __init__(self, posed: Posed, task: Task, search: Search | None, firm: bool) -> None:
        assert task.target is not None
        self.posed, self.task, self.search = posed, task, search
        run = self._run(task.target)
        self.stop, self.kp = run.stop, run.kp
        self.best = self._iterate(run, task.target)
        has_data = posed.noisy > 0  # a tile may lie wholly inside a mask
        self.missed = has_data & (run.stop == Stop.UNREACHABLE)
        if search and search.spare:
            self._choose_among_last_steps(search, task.target, run.steps, search.spare)

        from_input = posed.from_pilot(posed.b)
        if not firm:
            doubtful = ~self.missed & (self.best.distance > _DOUBTFUL * from_input)
            self._loosen(task.target, doubtful)
        no_gain = _NO_GAIN * from_input if _is_blurred(posed.blur.psf) else np.inf
        self.strayed = has_data & ~self.missed & (self.best.distance > no_gain)

        failed = self.missed | self.strayed
        self.steps = np.where(failed, run.steps, self.best.steps)
        self.target = np.where(failed, task.target, self.best.target)
        if search:
            self.least = search.least_history(self.steps)
        else:
            self.least = padded(run.history(), self.steps)
        if failed.any():
            reached = np.fmin.reduce(self.least, axis=1, initial=np.nan)
            untried = failed if firm else self.missed  # the others were loosened above
            self._loosen(np.fmax(reached, task.target), untried)
            self.best = self.best.or_nearer(self._input(from_input), failed)
        self.unrestored = self.best.distance > no_gain

    def failure(self, member: int) -> str | None:
        """What went wrong for this member, in words."""
        if self.missed[member]:
            fault = "could not fit the picture down to its noise"
        elif self.strayed[member]:
            fault = "gained nothing by fitting the picture down to its noise"
        else:
            return None
        outcome = "not restored" if self.unrestored[member] else "only partly restored"
        return f"{fault}, so the picture is {outcome}"

    def _choose_among_last_steps(
        self, search: Search, target: np.ndarray, steps: np.ndarray, spare: int
    ) -> None:
        """Each of a regularizing method's last steps can meet the target, but in its own way."""
        fewer = range(1, min(spare, int(steps.max()) - 1) + 1)
        for run in search.runs(target, [np.maximum(steps - n, 0) for n in fewer]):
            met = run.stop != Stop.UNREACHABLE
            if not met.any():
                return
            self.best = self.best.or_nearer(self._iterate(run, target), met)

    def _loosen(self, target: np.ndarray, members: np.ndarray) -> None:
        """Try iterates that fit the data less closely.

        Data hold more than scene and noise if they break a named boundary rule, and some methods
        take up noise before they reach its level.
        """
        for factor in _LOOSER:
            if not members.any():
                return
            looser = self._iterate(self._run(factor * target), factor * target)
            self.best = self.best.or_nearer(looser, members)
            if self.search is None:  # each try runs LSQR again, and its distance has one minimum
                members = members & (looser.distance < _PAST_THE_BEST * self.best.distance)

    def _input(self, distance: np.ndarray) -> Iterate:
        b, backend = self.posed.b, backend_of(self.posed.b)
        residual = backend.to_host(backend.norms(self.posed.blur.apply(b) - b))
        no_steps, no_parameter = np.zeros_like(self.steps), np.full(len(b), None)
        return Iterate(b, distance, no_steps, residual, self.target, no_parameter)

    def _run(self, target: np.ndarray) -> Run:
        return self.search.run(target) if self.search else lsqr(replace(self.task, target=target))

    def _iterate(self, run: Run, target: np.ndarray) -> Iterate:
        scene = self.posed.scene(run.x)
        parameter = np.full(len(scene), None) if run.parameter is None else run.parameter
        distance = self.posed.from_pilot(scene)
        return Iterate(scene, distance, run.steps, run.residual, target, parameter)


def _is_blurred(psf: np.ndarray) -> bool:
    """Under a PSF that is one point, the input is a right answer."""
    return not np.isclose(psf[tuple(taps // 2 for taps in psf.shape)], 1)
