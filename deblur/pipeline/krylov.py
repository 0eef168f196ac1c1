"""The paper's methods on real pictures: their settings, their report and their warnings."""

from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import backend_of
from deblur.krylov import kp
from deblur.krylov.catalog import PRECONDITIONERS, LowRank
from deblur.krylov.outcome import Task
from deblur.krylov.preconditioners import Tuning
from deblur.krylov.reduced import REGULARIZERS
from deblur.krylov.solve import checked_kp, notes_on
from deblur.krylov.spaces import outer_steps
from deblur.operators.asymmetry import asymmetry
from deblur.pipeline import watching
from deblur.pipeline.attempt import Attempt
from deblur.pipeline.options import Options
from deblur.pipeline.posing import Posed
from deblur.pipeline.report import Outcome
from deblur.pipeline.sensor import Observation
from deblur.pipeline.survey import Survey

_TAU = 1.01
_MISFIT_SHARE = 0.6  # of the noise with the PSF's error; a good solution fits the rest
_LOPSIDED = 0.1  # beyond this asymmetry, M1 to M4 lose a decibel or more unless the blur is flipped
# Times the pilot's weight. With 1, the first step is the pilot itself, and Tikhonov's penalty
# no longer tells noise from scene. With 30, every method loses a little.
_DAMPING = 10
_SPARE_STEPS = 4  # that Tikhonov and TSVD take once they can meet the discrepancy


def run(seen: Observation, survey: Survey, options: Options) -> Outcome:
    """Each channel is a problem of its own, so one at a time needs the least memory."""
    xp, channels, parts = backend_of(seen.data).xp, seen.data.shape[1], []
    weight = survey.smoothing * options.strength**2
    for c in range(channels):
        one = Observation(*(xp.ascontiguousarray(a[:, c : c + 1]) for a in (seen.data, seen.kinds)))
        psf = survey.psfs[c % len(survey.psfs)]
        noise = np.maximum(survey.sigma[:, c], _MISFIT_SHARE * survey.noise[:, c])
        with progress.part(c / channels, (c + 1) / channels):
            parts.append(_channel(one, psf, noise * options.strength, weight, options))
    members = len(seen.data)
    details: dict[str, Any] = {
        name: np.column_stack([np.broadcast_to(part.details[name], members) for part in parts])
        for name in parts[0].details
    }
    return Outcome(
        xp.stack([part.image for part in parts], axis=1),
        details,
        tuple(text for part in parts for text in part.warnings),
        parts[0].notes,
        replays=tuple(replay for part in parts for replay in part.replays),
    )


def basis_size(options: Options) -> int:
    """The most vectors that the basis of one channel can have."""
    if options.method == "lsqr":
        return 0
    M, steps = PRECONDITIONERS[_precond(options)].build, _iterations(options)
    if isinstance(M, LowRank):
        steps = outer_steps(M, _most_kp(options), steps)
    return steps + 2


def _channel(
    seen: Observation, psf: np.ndarray, noise: np.ndarray, weight: np.ndarray, options: Options
) -> Outcome:
    with progress.part(0, 0.3):
        posed = Posed.of(seen, psf, weight, options.boundary)
    name, lopsidedness = _precond(options), asymmetry(posed.blur)
    low_rank = isinstance(PRECONDITIONERS[name].build, LowRank)
    if low_rank and options.boundary == "auto" and lopsidedness > _LOPSIDED:
        posed = posed.flipped()
    tuning = Tuning(_DAMPING * weight, options.seed or 0, shaped=True)
    if options.damping is not None:
        tuning = Tuning(options.damping, options.seed or 0)
    delta = noise * np.sqrt(np.maximum(posed.noisy, 1))
    if options.noise is None:  # the estimate may be a little low, which would ruin the picture
        delta = np.maximum(delta, posed.misfit)
    task = Task(
        posed.A,
        posed.b,
        options.method,
        posed.preconditioner(name, tuning),
        _iterations(options),
        _TAU * delta,
        kp=checked_kp(options.kp),
        spare_steps=None if options.iterations else _SPARE_STEPS,
    )
    with progress.part(0.3, 1):
        attempt = Attempt(posed, task, firm=options.noise is not None)
    details = {
        "precond": name,
        "asymmetry": lopsidedness,
        "stop": np.array([str(stop) for stop in attempt.stop]),
        "steps": attempt.steps,
        "kp": attempt.kp,
        "parameter": attempt.best.parameter,
        "damping": tuning.damping if PRECONDITIONERS[name].circulant else None,
        "residual": attempt.best.residual / attempt.target,
        "residuals": np.fromiter(map(_history, attempt.least / attempt.target[:, None]), object),
    }
    return Outcome(
        posed.picture(attempt.best.scene),
        details,
        tuple(_warnings(attempt, options, name)),
        notes_on(task.preconditioner),
        replays=(watching.Replay.of(attempt),) if watching.current() else (),
    )


def _precond(options: Options) -> str:
    """C1 serves any PSF in the fewest steps. LSQR, the paper's yardstick, needs no help."""
    if options.precond != "auto":
        return options.precond
    return "none" if options.method == "lsqr" else "C1"


def _iterations(options: Options) -> int:
    if options.iterations:
        return options.iterations
    M = PRECONDITIONERS[_precond(options)].build
    if isinstance(M, LowRank) and not M.complement:  # these break down by then, and cost no product
        return _most_kp(options) + 1
    return 40 if options.method in REGULARIZERS else 100


def _most_kp(options: Options) -> int:
    return options.kp if isinstance(options.kp, int) else kp.MOST


def _history(residuals: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in residuals if np.isfinite(value))


def _warnings(attempt: Attempt, options: Options, precond: str) -> list[str]:
    texts = []
    if attempt.posed.backwards:
        texts.append(
            f"{precond} needs a nearly symmetric PSF, so it ran on the flipped blur, which is "
            "symmetric; for a PSF like this one, use precond flip or C1"
        )
    faults = {
        "could not fit the picture down to its noise": attempt.missed,
        "gained nothing by fitting the picture down to its noise": attempt.strayed,
    }
    outcomes = {"not restored": attempt.unrestored, "only partly restored": ~attempt.unrestored}
    for fault, failed in faults.items():
        for outcome, members in outcomes.items():
            if (failed & members).any():
                texts.append(
                    f"{options.method} with precond {precond} {fault}, so the picture is "
                    f"{outcome}; {_remedy(options, precond)}"
                )
    return texts


def _remedy(options: Options, precond: str) -> str:
    """The way back to a run that works, beginning with the settings that the user chose."""
    remedies = []
    if options.iterations:
        remedies.append("allow more iterations")
    if isinstance(options.kp, int):
        remedies.append("leave kp out")
    if options.damping is not None:
        remedies.append("leave damping out")
    if options.noise is not None:
        remedies.append("leave noise out")
    if options.strength != 1:
        remedies.append("leave strength at 1")
    if options.boundary != "auto":
        remedies.append("use boundary auto")
    elif not PRECONDITIONERS[precond].circulant:
        remedies.append("use precond C1")
    return ", or ".join([*remedies, "use method auto"])
