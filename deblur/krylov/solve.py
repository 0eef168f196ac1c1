"""`deblur.solve`: check the arguments, run a method, and hand back the caller's shapes."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from deblur.backend import Array, adopt
from deblur.errors import InputError, check_choice, check_count, check_positive
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS, LowRank
from deblur.krylov.lsqr import lsqr
from deblur.krylov.outcome import Solution, Task
from deblur.krylov.preconditioners import Tuning
from deblur.krylov.subspace import REGULARIZERS, Search
from deblur.krylov.system import System, running
from deblur.operators.adapters import as_operator
from deblur.operators.base import Operator

METHODS = ("gmres", "tikhonov", "tsvd", "rrgmres", "lsqr")


def solve(
    A: Any,
    b: Any,
    *,
    method: str = "gmres",
    precond: Any = None,
    noise_norm: Any = None,
    tau: float = 1.01,
    mu: Any = None,
    rank: int | None = None,
    kp: int | str | None = None,
    iterations: int = 100,
    shift: int = 2,
    damping: float = 0,
    seed: int = 0,
    x_true: Any = None,
) -> Solution:
    """Solve A x = b from x = 0, in the precision and on the device of `b`. Nothing is guessed.

    Args:
        A: A `Blur`, a square dense or sparse matrix, or a SciPy or PyLops operator.
        b: Of shape `(..., *image_shape)` or `(..., N)`. Leading axes are a batch.
        method: `gmres`, `tikhonov`, `tsvd`, `rrgmres` or `lsqr`.
        precond: A right preconditioner: `C1` to `C3`, `M1` to `M4`, `flip`, `adjoint`, or an
            operator M, for A M y = b and x = M y.
        noise_norm: δ, the norm of the noise in `b`. GMRES, RRGMRES and LSQR stop at a residual
            of `tau` · δ; Tikhonov and TSVD take every step, and regularize to that residual.
        tau: The safety factor of the discrepancy principle.
        mu: Tikhonov's parameter, which takes the place of `noise_norm`.
        rank: TSVD's rank, which takes the place of `noise_norm`.
        kp: The Arnoldi steps behind M1 to M4, or a rule: `singular` (the default) or
            `subdiagonal`. A rule takes at most 50.
        iterations: The most steps.
        shift: RRGMRES searches the Krylov space that starts at A^(shift - 1) b.
        damping: C1 to C3 add `damping` · max|λ|² to the denominator of their inverse.
        seed: For the random vector of C3.
        x_true: The exact solution, used only to fill `errors`.

    Example:
        >>> solve(np.array([[2.0, 1.0], [0.0, 4.0]]), [4.0, 8.0]).x.round(6)
        array([1., 2.])
    """
    method = check_choice("method", method, METHODS)
    system = System.of(A, b)
    if precond is not None and not isinstance(precond, str):
        precond = as_operator(precond, "precond")
        if precond.shape != system.operator.shape:
            raise InputError(f"precond is {precond.shape}, but A is {system.operator.shape}")
        if precond.dtype.kind == "c":
            system = replace(
                system, b=system.b.astype(np.result_type(system.b.dtype, np.complex64))
            )
    tuning = Tuning(check_positive("damping", damping, or_zero=True), check_count("seed", seed, 0))
    parameter = _parameter(system, method, mu, rank, noise_norm)
    target = None if noise_norm is None else system.for_each("noise_norm", noise_norm)
    tau = check_positive("tau", tau)
    with running(system):
        task = Task(
            system.operator,
            system.b,
            method,
            iterations=check_count("iterations", iterations),
            target=None if target is None or parameter is not None else tau * target,
            parameter=parameter,
            kp=checked_kp(kp),
            shift=check_count("shift", shift, 2),
            x_true=None if x_true is None else _truth(system, x_true),
            preconditioner=preconditioner(precond, system.operator, system.b, tuning),
        )
        rows = lsqr(task) if method == "lsqr" else Search(task).solution(task.target)
    fields = rows.stop, rows.steps, rows.kp, rows.parameter, rows.residuals, rows.errors
    stop, steps, kp, parameter, residuals, errors = (
        None if values is None else system.unbatched(values) for values in fields
    )
    x, notes = rows.x.reshape(*system.batch, *system.vector_shape), notes_on(task)
    return Solution(x, stop, steps, kp, parameter, np.asarray(residuals), errors, notes)


def preconditioner(
    precond: Operator | str | None, A: Operator, b: Array, tuning: Tuning
) -> Operator | LowRank | None:
    """Look a name up in the table, and build what can be built ahead of the solve."""
    if not isinstance(precond, str):
        return precond
    build = PRECONDITIONERS[check_choice("precond", precond, PRECONDITIONERS)].build
    return resolve_name(build)(A, b, tuning) if isinstance(build, str) else build


def checked_kp(kp: object) -> int | str:
    if kp is None:
        return KP_RULES[0]
    return check_choice("kp", kp, KP_RULES) if isinstance(kp, str) else check_count("kp", kp)


def notes_on(task: Task) -> tuple[str, ...]:
    M = task.preconditioner
    return (M.note,) if isinstance(M, Operator) and M.note else ()


def _parameter(system: System, method: str, mu: Any, rank: Any, noise_norm: Any) -> Any:
    if mu is not None and method != "tikhonov":
        raise InputError(f"mu belongs to method='tikhonov', not to {method!r}")
    if rank is not None and method != "tsvd":
        raise InputError(f"rank belongs to method='tsvd', not to {method!r}")
    if mu is not None:
        return system.for_each("mu", mu)
    if rank is not None:
        return np.full(len(system.b), check_count("rank", rank))
    if method in REGULARIZERS and noise_norm is None:
        raise InputError(f"{method} needs noise_norm or {'rank' if method == 'tsvd' else 'mu'}")
    return None


def _truth(system: System, x_true: Any) -> Array:
    rows, batch = system.operator.flatten(system.backend.asarray(adopt(x_true)), "x_true")
    if batch not in ((), system.batch):
        raise InputError(f"x_true has the batch shape {batch}, but b has {system.batch}")
    if not (system.backend.norms(rows) > 0).all():
        raise InputError("x_true must be finite and not zero, since errors are relative to it")
    return rows
