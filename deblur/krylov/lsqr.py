"""LSQR (Paige and Saunders), for a batch. It holds five vectors, however many steps it takes."""

from functools import partial

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.errors import InputError
from deblur.krylov.basis import BREAKDOWN, normalize, reciprocal
from deblur.krylov.catalog import LowRank
from deblur.krylov.outcome import Run, Task, padded
from deblur.operators.base import Product


def lsqr(task: Task) -> Run:
    """The scalars stay on the device; a member that has stopped takes steps of length zero."""
    M, backend = task.preconditioner, backend_of(task.b)
    assert not isinstance(M, LowRank)
    A, xp, real = Product(task.A, M) if M else task.A, backend.xp, task.b.real.dtype
    epsilon = float(np.finfo(real).eps)
    target = backend.asarray(np.zeros(len(task.b)) if task.target is None else task.target)

    def times(scalars: Array, vectors: Array) -> Array:
        return scalars.astype(real)[:, None] * vectors

    u = xp.empty_like(task.b)
    v, y = (xp.zeros((len(u), A.shape[1]), u.dtype) for _ in range(2))
    norm = residual = normalize(task.b, u)
    alpha = scale = diagonal = normalize(A.apply_adjoint(u), v)
    direction, unbroken = v.copy(), alpha > 0
    steps, residuals = xp.zeros(len(u), int), [norm]
    may_look = task.target is not None or task.watch is not None or not backend.asynchronous
    for step in range(task.iterations):
        active = unbroken & (residual > target)
        if may_look and not active.any():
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
        lost = xp.minimum(beta, abs(diagonal)) <= BREAKDOWN * epsilon * scale
        unbroken = unbroken & ~(active & lost)
        steps = steps + active
        residuals.append(residual)
        if task.watch:
            task.watch(M.apply(y) if M else y)
        progress.report((step + 1) / task.iterations)

    # The recurrence goes on falling where the true residual has ended in the rounding of A x.
    floor = epsilon * xp.maximum(scale * backend.norms(y), norm)
    history = backend.to_host(xp.maximum(xp.stack(residuals, axis=1), floor[:, None]))
    if not np.isfinite(history).all():
        raise InputError("a product with A or the preconditioner is NaN or infinite")
    norm, steps, met, broken = map(backend.to_host, (norm, steps, residual <= target, ~unbroken))
    stops = task.stops(norm, met, broken, early=True)
    x = M.apply(y) if M else y
    return Run(x, stops, steps, history[:, -1], partial(padded, history[:, 1:], steps))
