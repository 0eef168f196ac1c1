"""The paper's methods on real pictures: a mended border, a chosen preconditioner, a safety net."""

import math
from typing import Any

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.krylov import kp
from deblur.krylov.catalog import PRECONDITIONERS, LowRank
from deblur.krylov.lsqr import lsqr
from deblur.krylov.outcome import Solution, Stop, Task
from deblur.krylov.preconditioners import Tuning
from deblur.krylov.solve import checked_kp, notes_on, preconditioner
from deblur.krylov.spaces import outer_steps
from deblur.krylov.subspace import REGULARIZERS, Search
from deblur.operators.asymmetry import asymmetry
from deblur.operators.blur import Blur
from deblur.pipeline.options import Options
from deblur.pipeline.report import Outcome
from deblur.pipeline.sensor import Observation
from deblur.pipeline.survey import Survey
from deblur.variational.grid import SEEN, Grid
from deblur.variational.wiener import wiener

_TAU = 1.01
_MISFIT_SHARE = 0.6  # of the noise with the PSF's error; a good solution fits the rest
_MENDING_STEPS = 6
_SYMMETRIC = 0.02
_STRAYED = 1.5  # a result this many times farther from the quadratic fit than the data are
_DAMPING = 100  # times the quadratic fit's weight; with less, a circulant's wrap-around rings


def run(seen: Observation, survey: Survey, options: Options) -> Outcome:
    """Each channel is a problem of its own, so one at a time needs the least memory."""
    xp, channels, parts = backend_of(seen.data).xp, seen.data.shape[1], []
    for c in range(channels):
        one = Observation(*(xp.ascontiguousarray(a[:, c : c + 1]) for a in (seen.data, seen.kinds)))
        psf = survey.psfs[c % len(survey.psfs)]
        noise = np.maximum(survey.sigma[:, c], _MISFIT_SHARE * survey.noise[:, c])
        with progress.part(c / channels, (c + 1) / channels):
            parts.append(_channel(one, psf, noise * options.strength, survey.smoothing, options))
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
    )


def basis_size(options: Options) -> int:
    """The most vectors that the basis of one channel can have."""
    if options.method == "lsqr":
        return 0
    M = PRECONDITIONERS[options.precond].build if options.precond != "auto" else None
    steps = options.iterations or _default_iterations(options, M)
    if isinstance(M, LowRank):
        steps = outer_steps(M, options.kp if isinstance(options.kp, int) else kp.MOST, steps)
    return steps + 2


def best_preconditioner(method: str, lopsidedness: float) -> str:
    """Arnoldi needs a nearly symmetric operator, and a flip makes one of any blur."""
    return "none" if method == "lsqr" or lopsidedness < _SYMMETRIC else "flip"


def _channel(
    seen: Observation, psf: np.ndarray, noise: np.ndarray, smoothing: np.ndarray, options: Options
) -> Outcome:
    backend, shape = backend_of(seen.data), seen.data.shape[2:]
    A = Blur(psf, shape, "reflect" if options.boundary == "auto" else options.boundary)
    with progress.part(0, 0.2):
        b, pilot = _mended(seen, A, smoothing, options.boundary)
    # A blur of sum 1 keeps the mean, which would otherwise take up the first Krylov vector.
    mean = b.mean(axis=1, keepdims=True) * (A.boundary != "zero")
    b -= mean
    pilot -= mean
    lopsidedness = asymmetry(A)
    name = options.precond
    if name == "auto":
        name = best_preconditioner(options.method, lopsidedness)
    tuning = Tuning(_DAMPING * smoothing, options.seed or 0, shaped=True)
    if options.damping is not None:
        tuning = Tuning(options.damping, options.seed or 0)
    M = preconditioner(name, A, b, tuning)
    target = _TAU * noise * math.sqrt(b.shape[1])
    if options.noise is None:  # the estimate may be a little low, which would ruin the picture
        fitted = backend.to_host(backend.norms(A.apply(pilot) - b))
        target = np.maximum(target, _TAU * fitted * min(options.strength, 1))
    iterations = options.iterations or _default_iterations(options, M)
    task = Task(A, b, options.method, M, iterations, target, kp=checked_kp(options.kp))
    with progress.part(0.2, 1):
        search = None if options.method == "lsqr" else Search(task)
        if search and options.method == "tsvd" and options.iterations is None:
            search.stop_at_tightest(target)
        solution = search.solution(target, history=False) if search else lsqr(task)
    x, missed = solution.x, solution.stop == Stop.UNREACHABLE
    far = backend.norms(x - pilot) > _STRAYED * backend.norms(b - pilot)
    strayed = ~missed & backend.to_host(far)
    strayed &= options.noise is None and options.strength >= 1 and solution.steps > 0
    if search and (missed | strayed).any():
        x = _nearest(search, solution, pilot, missed | strayed)
    details = {
        "precond": name,
        "asymmetry": lopsidedness,
        "stop": np.array([str(stop) for stop in solution.stop]),
        "steps": solution.steps,
        "kp": solution.kp,
        "parameter": solution.parameter,
        "damping": tuning.damping if "damping" in PRECONDITIONERS[name].options else None,
        "residual": backend.to_host(backend.norms(A.apply(x) - b)) / target,
        "residuals": np.fromiter(map(_history, solution.residuals / target[:, None]), object),
    }
    faults = {"could not fit the picture down to its noise": missed, "amplified the noise": strayed}
    warnings = tuple(
        _advice(options, name, fault) for fault, where in faults.items() if where.any()
    )
    return Outcome((x + mean).reshape(-1, *shape), details, warnings, notes_on(task))


def _history(residuals: np.ndarray) -> tuple[float, ...]:
    return tuple(residuals[np.isfinite(residuals)].round(4).tolist())


def _mended(
    seen: Observation, A: Blur, smoothing: np.ndarray, boundary: str
) -> tuple[Array, Array]:
    """Data that obey A's boundary rule, and a quick estimate of the scene, as rows.

    The scene is fitted with what lies beyond the border unknown. The data then get the difference
    between A's blur of that fit and its true blur, which is zero away from the border.
    """
    backend, rows = backend_of(seen.data), (len(seen.data), -1)
    beyond = "periodic" if boundary == "periodic" else "auto"
    grid = Grid(seen.data, seen.kinds, A.psf[None], beyond)
    scene, blurred = (
        backend.asarray(part[grid.inside]).reshape(rows)
        for part in wiener(grid, smoothing, _MENDING_STEPS)
    )
    b = backend.xp.where(seen.kinds.reshape(rows) == SEEN, seen.data.reshape(rows), blurred)
    if boundary == "auto":
        b += A.apply(scene) - blurred
    return b, scene


def _default_iterations(options: Options, M: object) -> int:
    if isinstance(M, LowRank) and not M.complement:  # these break down by then, and cost no product
        return (options.kp if isinstance(options.kp, int) else kp.MOST) + 1
    return 40 if options.method in REGULARIZERS else 100


def _nearest(search: Search, solution: Solution, pilot: Array, missed: np.ndarray) -> Array:
    """For the members that went wrong, the more regularized iterate that is nearest to the pilot.

    The least-squares iterate can be far worse than the blurred picture, which is a candidate too.
    """
    backend, x = backend_of(pilot), solution.x
    least, which = np.fmin.reduce(solution.residuals, axis=1), backend.asarray(missed)
    least = np.fmax(least, 0 if search.task.target is None else search.task.target)
    distance = backend.norms(x - pilot)
    for factor in (1.01, 1.03, 1.1, 1.3, 1.6, 2, 3, 5, None):
        other = search.solution(factor * least, history=False).x if factor else search.task.b
        gap = backend.norms(other - pilot)
        better = which & (gap < distance)
        x, distance = backend.xp.where(better[:, None], other, x), backend.xp.minimum(gap, distance)
    return x


def _advice(options: Options, precond: str, fault: str) -> str:
    remedy = "use method auto"
    if precond != "flip" and options.method != "lsqr":
        remedy = "use precond flip, or method auto"
    if options.iterations:
        remedy = f"allow more iterations, or {remedy}"
    run = f"{options.method} with precond {precond}"
    return f"{run} {fault}, so the picture is only partly restored; {remedy}"
