"""`deblur.solve`: check the arguments, run a method, and hand back the caller's shapes."""

from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from deblur.backend import Array, backend_of
from deblur.errors import InputError, check_choice, check_count, check_positive
from deblur.krylov import blowup
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS, LowRank
from deblur.krylov.lsqr import lsqr
from deblur.krylov.outcome import Run, Solution, Task, padded
from deblur.krylov.preconditioners import Tuning
from deblur.krylov.reduced import REGULARIZERS, TIKHONOV
from deblur.krylov.subspace import Search
from deblur.krylov.system import System, running
from deblur.operators.adapters import as_operator
from deblur.operators.base import Operator, Scaled
from deblur.operators.smoothing import SMOOTHERS

METHODS = ("gmres", "tikhonov", "tsvd", "rrgmres", "lsqr", "hybrid")
RULES = ("discrepancy", "gcv")

_WITHOUT_ARNOLDI = ("lsqr", "hybrid")
_BALANCED = 1e5  # a preconditioner whose size is farther than this from 1 is rescaled


def solve(
    A: Any,
    b: Any,
    *,
    method: str = "gmres",
    precond: Any = None,
    noise_norm: Any = None,
    tau: float = 1.01,
    rule: str = "discrepancy",
    mu: Any = None,
    rank: int | None = None,
    L: Any = None,
    kp: int | str | None = None,
    iterations: int = 100,
    shift: int = 2,
    damping: float = 0,
    seed: int = 0,
    x0: Any = None,
    x_true: Any = None,
    callback: Callable[[Array], object] | None = None,
) -> Solution:
    """Solve A x = b, in the precision and on the device of `b`. Nothing is guessed.

    Args:
        A: A `Blur`, a dense or sparse matrix, or a SciPy or PyLops operator. Only `lsqr` and
            `hybrid` take one that is not square.
        b: Of shape `(..., *image_shape)` or `(..., N)`. Leading axes are a batch.
        method: `gmres`, `tikhonov`, `tsvd` or `rrgmres`, which use the Arnoldi process; `lsqr`;
            or `hybrid`, which is Tikhonov's method on LSQR's space.
        precond: A right preconditioner: `C1` to `C3`, `M1` to `M4`, `flip`, `adjoint`, or a
            square operator M, for A M y = b and x = M y.
        noise_norm: δ, the norm of the noise in `b`. GMRES, RRGMRES and LSQR stop at a residual
            of `tau` · δ; the others take every step, and regularize to that residual.
        tau: The safety factor of the discrepancy principle.
        rule: How `tikhonov`, `tsvd` and `hybrid` choose their parameter: `discrepancy` needs
            `noise_norm`, and `gcv`, generalized cross-validation, does not.
        mu: Tikhonov's parameter, which takes the place of `noise_norm`.
        rank: TSVD's rank, which takes the place of `noise_norm`.
        L: For `tikhonov` and `hybrid`: `gradient`, `laplacian`, a matrix or an operator. The
            penalty becomes μ‖L x‖², over the same space. Without it, it is μ‖y‖².
        kp: The Arnoldi steps behind M1 to M4, or a rule: `auto` (the default), or the paper's
            `singular` or `subdiagonal`. A rule takes at most 50.
        iterations: The most steps.
        shift: RRGMRES searches the Krylov space that starts at A^(shift - 1) b.
        damping: C1 to C3 add `damping` · max|λ|² to the denominator of their inverse.
        seed: For the random vector of C3.
        x0: The start, by default zero. The method solves for x - x0, and regularizes that.
        x_true: The exact solution, used only to fill `errors`.
        callback: Called as `callback(x)` for each step, with a new array shaped like the solution.

    Example:
        >>> solve(np.array([[2.0, 1.0], [0.0, 4.0]]), [4.0, 8.0]).x.round(6)
        array([1., 2.])
    """
    method = check_choice("method", method, METHODS)
    system = System.of(A, b, square=method not in _WITHOUT_ARNOLDI)
    precond = _checked_precond(precond, system.operator, method)
    L = _checked_smoother(L, system.operator, method)
    parameter = _parameter(system, method, check_choice("rule", rule, RULES), mu, rank, noise_norm)
    noise = None if noise_norm is None else system.for_each("noise_norm", noise_norm)
    tau = check_positive("tau", tau)
    tuning = Tuning(check_positive("damping", damping, or_zero=True), check_count("seed", seed, 0))
    with running(system):
        start = None if x0 is None else system.unknowns("x0", x0)
        system = system.complex_if_any(precond, L, start).moved_by(start)
        watcher = _Watcher(system, x_true, callback)
        M = preconditioner(precond, system.operator, system.b, tuning)
        balanced, size = _balanced(M, system.operator, system.b)
        # μ‖y‖² is meant for the caller's M. With M / size, y is that many times as large.
        mu_unit = size**2 if REGULARIZERS.get(method) is TIKHONOV and L is None else 1
        task = Task(
            system.operator,
            system.b,
            method,
            balanced,
            iterations=check_count("iterations", iterations),
            target=None if noise is None or parameter is not None else tau * noise,
            parameter=None if parameter is None else parameter / mu_unit,
            kp=checked_kp(kp),
            shift=check_count("shift", shift, 2),
            L=L,
            watch=watcher.see if watcher.wanted else None,
        )
        run = perform(task)
        return Solution(
            system.solution(run.x),
            system.unbatched(run.stop),
            system.unbatched(run.steps),
            None if run.kp is None else system.unbatched(run.kp),
            None if run.parameter is None else system.unbatched(run.parameter * mu_unit),
            partial(_reshaped, run.history, system.batch),
            watcher.errors(run.steps),
            notes_on(M) + blowup.warnings_on(task, run),
        )


def perform(task: Task) -> Run:
    return lsqr(task) if task.method == "lsqr" else Search(task).run(task.target)


def preconditioner(
    precond: Operator | str | None, A: Operator, b: Array, tuning: Tuning
) -> Operator | LowRank | None:
    """Look a name up in the table, and build what can be built ahead of the solve."""
    if not isinstance(precond, str):
        return precond
    entry = PRECONDITIONERS[precond]
    if not isinstance(entry.build, str):
        return entry.build
    built = resolve_name(entry.build)(A, b, tuning)
    return built.operator(b.dtype, tuning) if entry.circulant else built


def checked_kp(kp: object) -> int | str:
    if kp is None:
        return KP_RULES[0]
    return check_choice("kp", kp, KP_RULES) if isinstance(kp, str) else check_count("kp", kp)


def notes_on(M: Operator | LowRank | None) -> tuple[str, ...]:
    return (M.note,) if isinstance(M, Operator) and M.note else ()


class _Watcher:
    """Hands each step's iterate to the callback, and measures its error."""

    def __init__(self, system: System, x_true: Any, callback: Callable[..., Any] | None) -> None:
        if callback is not None and not callable(callback):
            raise InputError("callback must be a function of x")
        self.system, self.callback = system, callback
        self.truth = None if x_true is None else system.unknowns("x_true", x_true)
        if self.truth is not None and not system.backend.all(system.backend.norms(self.truth) > 0):
            raise InputError("x_true must not be zero, since errors are relative to it")
        self.wanted = callback is not None or x_true is not None
        self.distances: list[Array] = []

    def see(self, rows: Array) -> None:
        x = self.system.solution(rows.copy())
        if self.truth is not None:
            self.distances.append(self.system.backend.norms(x.reshape(rows.shape) - self.truth))
        if self.callback is not None:
            self.callback(x)

    def errors(self, steps: np.ndarray) -> np.ndarray | None:
        if self.truth is None:
            return None
        backend = self.system.backend
        errors = np.zeros((len(steps), 0))
        if self.distances:
            distances = backend.xp.stack(self.distances, axis=1)
            errors = backend.to_host(distances / backend.norms(self.truth)[:, None])
        return np.asarray(self.system.unbatched(padded(errors, steps)))


def _reshaped(history: Callable[[], np.ndarray], batch: tuple[int, ...]) -> np.ndarray:
    rows = history()
    return rows.reshape(*batch, rows.shape[1])


def _balanced(
    M: Operator | LowRank | None, A: Operator, b: Array
) -> tuple[Operator | LowRank | None, float]:
    """M / size, and that size, such that A M v stays within the range of float32.

    A A* v, say, would leave it for an A whose entries are near 1e-20.
    """
    if not isinstance(M, Operator):
        return M, 1
    probe = M.apply(backend_of(b).xp.ones((1, M.shape[1]), b.dtype))
    size = float(abs(probe).max())
    if 1 / _BALANCED < size < _BALANCED or not 0 < size < np.inf:
        return M, 1
    size *= float(abs(A.apply(probe / size)).max()) or 1
    return Scaled(M, 1 / size), size


def _checked_precond(precond: Any, A: Operator, method: str) -> Operator | str | None:
    if precond is None:
        return None
    if not isinstance(precond, str):
        M = as_operator(precond, "precond")
        if M.shape != (A.shape[1], A.shape[1]):
            raise InputError(f"precond is {M.shape}, but A is {A.shape}")
        return M
    name = check_choice("precond", precond, PRECONDITIONERS)
    entry = PRECONDITIONERS[name]
    if isinstance(entry.build, LowRank) and method in _WITHOUT_ARNOLDI:
        raise InputError(f"{method} builds no Arnoldi basis, so it cannot use M1 to M4")
    if entry.circulant and not A.is_square:
        raise InputError(f"precond {name} is a circulant, so it needs a square A; got {A.shape}")
    return name


def _checked_smoother(L: Any, A: Operator, method: str) -> Operator | None:
    if L is None:
        return None
    if REGULARIZERS.get(method) is not TIKHONOV:
        raise InputError(f"L belongs to method='tikhonov' or 'hybrid', not to {method!r}")
    if isinstance(L, str):
        return SMOOTHERS[check_choice("L", L, SMOOTHERS)](A.image_shape)
    L = as_operator(L, "L")
    if L.shape[1] != A.shape[1]:
        raise InputError(f"L must have as many columns as A, {A.shape[1]}; it is {L.shape}")
    return L


def _parameter(
    system: System, method: str, rule: str, mu: Any, rank: Any, noise_norm: Any
) -> np.ndarray | None:
    """A given μ or rank. Without one, a regularizing method must have a rule that it can use."""
    if mu is not None and REGULARIZERS.get(method) is not TIKHONOV:
        raise InputError(f"mu belongs to method='tikhonov' or 'hybrid', not to {method!r}")
    if rank is not None and method != "tsvd":
        raise InputError(f"rank belongs to method='tsvd', not to {method!r}")
    if rule == "gcv":
        if method not in REGULARIZERS:
            users = ", ".join(REGULARIZERS)
            raise InputError(f"rule='gcv' belongs to the methods {users}, not to {method!r}")
        for name, value in (("noise_norm", noise_norm), ("mu", mu), ("rank", rank)):
            if value is not None:
                raise InputError(f"rule='gcv' chooses the parameter itself; leave {name} out")
        return None
    if mu is not None:
        return system.for_each("mu", mu)
    if rank is not None:
        return np.full(len(system.b), check_count("rank", rank))
    if method in REGULARIZERS and noise_norm is None:
        own = "rank" if method == "tsvd" else "mu"
        raise InputError(f"{method} needs noise_norm or {own}; if neither is known, rule='gcv'")
    return None
