"""Whether an answer is mostly amplified noise, judged without the true solution.

The amplification ‖A‖‖x‖ / ‖b‖ is near 1 for a smooth solution. Regularization at a relative
noise level η keeps it below about 1 / √η: Tikhonov's filter with μ = η‖A‖² cannot pass that.
This is a rule of thumb. A true solution can be large too, as it is for a differential operator.
"""

import numpy as np

from deblur.backend import backend_of
from deblur.krylov.basis import normalize, reciprocal
from deblur.krylov.outcome import Run, Stop, Task
from deblur.krylov.reduced import REGULARIZERS

_HARMLESS, _SUSPECT = 5, 30  # amplifications: sound answers reach the first, and seldom the second
_WILD = 1000  # the least that is remarked on where the caller has not spoken of noise
_SOLVED = 10  # a residual within this many times the rounding in A x is as good as zero


def warnings_on(task: Task, run: Run) -> tuple[str, ...]:
    backend = backend_of(task.b)
    size, norm = (backend.to_host(backend.norms(rows)) for rows in (run.x, task.b))
    stretch = _measured_stretch(task) if run.stretch is None else run.stretch
    amplification = stretch * size * reciprocal(norm)
    misfit = run.residual * reciprocal(norm)
    noise = misfit if task.target is None else np.maximum(misfit, task.target * reciprocal(norm))
    limit = reciprocal(np.sqrt(noise))
    by_gcv = task.method in REGULARIZERS and task.parameter is None
    if task.target is not None or by_gcv:
        # Where the space gave out above the noise level, nothing has regularized the answer.
        exhausted = (run.stop == Stop.UNREACHABLE) & (run.steps < task.iterations)
        blown = amplification > np.where(exhausted, _HARMLESS, limit.clip(_HARMLESS, _SUSPECT))
    else:  # an exact solution was asked for, and may well be large
        solved = misfit <= _SOLVED * np.finfo(task.b.dtype).eps * amplification
        blown = ~solved & (amplification > limit.clip(_WILD))
    blown |= ~np.isfinite(size)
    if not blown.any():
        return ()
    which = "the answer" if len(blown) == 1 else f"{blown.sum()} of the {len(blown)} answers"
    remedy = "use method='lsqr' with noise_norm, and no preconditioner"
    if task.target is None and not by_gcv:
        remedy += ", or if the noise is unknown, method='hybrid' with rule='gcv'"
    return (
        f"{which} blew up: ‖x‖ is {amplification[blown].max():.2g} times ‖b‖ / ‖A‖, which points "
        f"to amplified noise; {remedy}",
    )


def _measured_stretch(task: Task) -> np.ndarray:
    """One more product: ‖A b‖ / ‖b‖, or ‖A* b‖ / ‖b‖ if A is not square."""
    backend, A = backend_of(task.b), task.A
    unit = backend.xp.empty_like(task.b)
    normalize(task.b, unit)
    product = A.apply(unit) if A.is_square else A.apply_adjoint(unit)
    return backend.to_host(backend.norms(product))
