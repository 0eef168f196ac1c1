"""A Krylov method's settings, and its run on one channel after another."""

import math
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.krylov import kp
from deblur.krylov.catalog import PRECONDITIONERS, LowRank, users_of
from deblur.krylov.outcome import Task
from deblur.krylov.preconditioners import Tuning
from deblur.krylov.solve import checked_kp, notes_on
from deblur.krylov.spaces import outer_steps
from deblur.krylov.subspace import Search
from deblur.methods.base import Method, Outcome, Prepared
from deblur.methods.krylov.attempt import Attempt
from deblur.methods.krylov.posing import Posed, domain_for, lopsidedness
from deblur.methods.krylov.replay import KrylovReplay
from deblur.operators.boundary import BOUNDARIES
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational import wiener
from deblur.windows import Shape

_ARRAYS = 14  # of the grid's size, besides the basis; the tests hold this against the peak
_PICTURES = 4  # of the window's size with all its channels: the data, and the result twice over
_TAU = 1.01  # the paper's factor of safety on the discrepancy
_MISFIT_SHARE = 0.6  # tuned; of the noise with the PSF's error. A good solution fits the rest
_LOPSIDED = 0.1  # beyond this asymmetry, M1 to M4 lose a decibel or more unless the blur is flipped
# Times the pilot's weight. With 1, the first step is the pilot itself, and Tikhonov's penalty
# no longer tells noise from scene. With 30, every method loses a little.
_DAMPING = 10
_SPARE_STEPS = 4  # tuned; that Tikhonov and TSVD take once they can meet the discrepancy

_FLIPPED = (
    "on the flipped blur, which is symmetric; for a PSF like this one, use precond flip or C1"
)
_WITH_ADJOINT = "on the blur times its adjoint; for a field like this one, use precond C1"

# Under precond="auto", an option of one preconditioner selects that one.
_SELECTS = {"kp": "M1", "seed": "C3", "damping": "C2"}


@dataclass(frozen=True)
class PreparedKrylov(Prepared):
    unfitted: np.ndarray  # the noise that a solution should leave: (members, channels)
    weight: np.ndarray  # the pilot's, for each member
    noise_is_stated: bool
    asymmetry: tuple[float, ...]  # of each channel's blur


@dataclass(frozen=True, kw_only=True)
class KrylovMethod(Method[PreparedKrylov]):
    """Its `name` is also that of its solver in `deblur.krylov`."""

    boundaries = ("auto", *BOUNDARIES)
    is_linear = True
    usual_precond: ClassVar[str] = "C1"  # serves any PSF in the fewest steps
    usual_steps: ClassVar[int]

    precond: str = "auto"
    kp: int | str | None = None
    damping: float | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        for option in self._tuning_options():
            if option not in PRECONDITIONERS[self.preconditioner].options:
                raise InputError(
                    f"{option} is of no use to precond {self.preconditioner}; "
                    f"it is for {', '.join(users_of(option))}"
                )

    @property
    def preconditioner(self) -> str:
        if self.precond != "auto":
            return self.precond
        given = self._tuning_options()
        return _SELECTS[given[0]] if given else self.usual_precond

    @property
    def low_rank(self) -> LowRank | None:
        """The preconditioner's form, if it is one of M1 to M4."""
        form = PRECONDITIONERS[self.preconditioner].build
        return form if isinstance(form, LowRank) else None

    def settled(self) -> dict[str, object]:
        return super().settled() | {"precond": self.preconditioner}

    def foreseen(self, prepared: PreparedKrylov) -> Details:
        return Details(precond=self.preconditioner)

    def vectors(self) -> int:
        """The most that the basis of one channel can have."""
        steps = self._most_steps()
        if self.low_rank:
            steps = outer_steps(self.low_rank, self._most_kp(), steps)
        return steps + 2

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        grid = domain_for(window, taps, "auto").size
        return (_ARRAYS + self.vectors()) * grid + _PICTURES * channels * math.prod(window)

    def search(self, task: Task) -> Search | None:
        return Search(task)

    def prepare(self, survey: Survey) -> PreparedKrylov:
        noise, source = survey.noise, survey.source
        psfs = (survey.psf.of_channels(slice(c, c + 1)) for c in range(source.channels))
        return PreparedKrylov(
            noise.total,
            unfitted=np.maximum(noise.white, _MISFIT_SHARE * noise.total),
            weight=wiener.best_weight(survey.spectra, noise.total),
            noise_is_stated=survey.noise_is_stated,
            asymmetry=tuple(lopsidedness(psf, source.space, self.boundary) for psf in psfs),
        )

    def run(self, seen: Observation, prepared: PreparedKrylov, strength: float) -> Outcome:
        """Each channel is a problem of its own, so one at a time needs the least memory."""
        channels = []
        for c in range(seen.channels):
            with progress.part(c / seen.channels, (c + 1) / seen.channels):
                channels.append(self._run_channel(seen, c, prepared, strength))
        images, details, replays = zip(*channels, strict=True)
        by_member = [list(row) for row in zip(*details, strict=True)]
        return Outcome(backend_of(seen.data).xp.stack(images, axis=1), by_member, replays=replays)

    def _run_channel(
        self, seen: Observation, channel: int, prepared: PreparedKrylov, strength: float
    ) -> tuple[Array, list[Details], KrylovReplay]:
        pose = partial(self._posed, seen, channel, prepared, strength)
        with progress.part(0, 0.3):
            posed, task = pose()
        with progress.part(0.3, 1):
            attempt = Attempt(posed, task, self.search(task), firm=prepared.noise_is_stated)

        best, notes = attempt.best, notes_on(task.preconditioner)
        damping = np.broadcast_to(self._tuning(prepared, strength).damping, len(posed.b))
        is_damped = PRECONDITIONERS[self.preconditioner].circulant
        remedy = self._remedy(prepared, strength)
        details = [
            Details(
                stop=str(attempt.stop[member]),
                steps=attempt.steps.item(member),
                parameter=best.parameter.item(member),
                precond=self.preconditioner,
                kp=None if attempt.kp is None else attempt.kp.item(member),
                damping=damping.item(member) if is_damped else None,
                asymmetry=prepared.asymmetry[channel],
                residual=float(best.residual[member] / attempt.target[member]),
                residuals=_rounded(attempt.least[member] / attempt.target[member]),
                warnings=self._warnings(attempt, member, remedy),
                notes=notes,
            )
            for member in range(len(posed.b))
        ]
        return posed.picture(best.scene), details, KrylovReplay.of(attempt, pose)

    def _posed(
        self, seen: Observation, channel: int, prepared: PreparedKrylov, strength: float
    ) -> tuple[Posed, Task]:
        own = seen.of_channels(slice(channel, channel + 1))
        posed = Posed.of(own, prepared.weight * strength**2, self.boundary)
        if self.low_rank and self.boundary == "auto" and prepared.asymmetry[channel] > _LOPSIDED:
            posed = posed.symmetric()
        delta = strength * prepared.unfitted[:, channel] * np.sqrt(np.maximum(posed.noisy, 1))
        if not prepared.noise_is_stated:  # an estimate that is a little low would ruin the picture
            delta = np.maximum(delta, posed.misfit)
        return posed, Task(
            posed.A,
            posed.b,
            self.name,
            posed.preconditioner(self.preconditioner, self._tuning(prepared, strength)),
            self._most_steps(),
            target=_TAU * delta,
            kp=checked_kp(self.kp),
            spare_steps=None if self.iterations else _SPARE_STEPS,
        )

    def _tuning(self, prepared: PreparedKrylov, strength: float) -> Tuning:
        if self.damping is not None:
            return Tuning(self.damping, self.seed or 0)
        return Tuning(_DAMPING * (prepared.weight * strength**2), self.seed or 0, shaped=True)

    def _tuning_options(self) -> list[str]:
        return [option for option in _SELECTS if getattr(self, option) is not None]

    def _most_steps(self) -> int:
        if self.iterations:
            return self.iterations
        if self.low_rank and not self.low_rank.complement:
            return self._most_kp() + 1  # M1 and M3 break down by then, and a step costs no product
        return self.usual_steps

    def _most_kp(self) -> int:
        return self.kp if isinstance(self.kp, int) else kp.MOST

    def _warnings(self, attempt: Attempt, member: int, remedy: str) -> tuple[str, ...]:
        texts = []
        if attempt.posed.turn:
            remade = _WITH_ADJOINT if attempt.posed.blur.mix else _FLIPPED
            texts.append(f"{self.preconditioner} needs a nearly symmetric PSF, so it ran {remade}")
        if failure := attempt.failure(member):
            texts.append(f"{self.name} with precond {self.preconditioner} {failure}; {remedy}")
        return tuple(texts)

    def _remedy(self, prepared: PreparedKrylov, strength: float) -> str:
        """The way back to a run that works, beginning with the settings that the caller chose."""
        remedies = []
        if self.iterations:
            remedies.append("allow more iterations")
        if isinstance(self.kp, int):
            remedies.append("leave kp out")
        if self.damping is not None:
            remedies.append("leave damping out")
        if prepared.noise_is_stated:
            remedies.append("leave noise out")
        if strength != 1:
            remedies.append("leave strength at 1")
        if self.boundary != "auto":
            remedies.append("use boundary auto")
        elif not PRECONDITIONERS[self.preconditioner].circulant:
            remedies.append("use precond C1")
        return ", or ".join([*remedies, "use method auto"])


def _rounded(residuals: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in residuals if np.isfinite(value))
