"""LSQR (Paige and Saunders), for a batch. It holds five vectors, however many steps it takes."""

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.krylov.basis import BREAKDOWN, normalize, reciprocal
from deblur.krylov.catalog import LowRank
from deblur.krylov.outcome import Solution, Task, padded
from deblur.operators.base import Product


def lsqr(task: Task) -> Solution:
    """The scalars stay on the device; a member that has stopped takes steps of length zero."""
    M, backend = task.preconditioner, backend_of(task.b)
    if isinstance(M, LowRank):
        raise InputError("lsqr builds no Arnoldi basis, so it cannot use M1 to M4")
    A, xp, real = Product(task.A, M) if M else task.A, backend.xp, task.b.real.dtype
    tolerance = BREAKDOWN * float(np.finfo(real).eps)
    target = backend.asarray(np.zeros(len(task.b)) if task.target is None else task.target)

    def times(scalars: Array, vectors: Array) -> Array:
        return scalars.astype(real)[:, None] * vectors

    u, v, y = (xp.zeros_like(task.b) for _ in range(3))
    norm = residual = normalize(task.b, u)
    alpha = scale = diagonal = normalize(A.apply_adjoint(u), v)
    direction, unbroken = v.copy(), alpha > 0
    steps, residuals, errors = xp.zeros(len(u), int), [norm], [norm]
    for step in range(task.iterations):
        active = unbroken & (residual > target)
        if (task.target is not None or not backend.asynchronous) and not active.any():
            break
        u = A.apply(v) - times(alpha, u)
        beta = backend.norms(u)
        u = times(reciprocal(beta), u)
        v = A.apply_adjoint(u) - times(beta, v)
        alpha = backend.norms(v)
        v = times(reciprocal(alpha), v)
        # One Givens rotation keeps the bidiagonal matrix triangular.
        inverse = reciprocal(xp.hypot(diagonal, beta))
        cosine, sine = diagonal * inverse, beta * inverse
        y += times(active * cosine * residual * inverse, direction)
        direction = v - times(active * sine * alpha * inverse, direction)
        diagonal, residual = -cosine * alpha, xp.where(active, sine * residual, residual)
        # |diagonal| is ‖A* r‖ / ‖r‖: once it is lost in rounding, y is the least-squares solution.
        scale = xp.maximum(scale, xp.maximum(alpha, beta))
        unbroken = unbroken & (~active | (xp.minimum(beta, abs(diagonal)) > tolerance * scale))
        steps = steps + active
        residuals.append(residual)
        if task.x_true is not None:
            errors.append(task.error_of(M.apply(y) if M else y))
        progress.report((step + 1) / task.iterations)

    norm, steps, met, broken = map(backend.to_host, (norm, steps, residual <= target, ~unbroken))
    histories = [backend.to_host(xp.stack(rows, axis=1))[:, 1:] for rows in (residuals, errors)]
    return Solution(
        M.apply(y) if M else y,
        task.stops(norm, met, broken, early=True),
        steps,
        None,
        None,
        padded(histories[0], steps),
        None if task.x_true is None else padded(histories[1], steps),
    )
