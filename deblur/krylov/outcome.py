"""What a Krylov solver is asked for, and what it hands back."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.catalog import LowRank
from deblur.operators.base import Operator


class Stop(StrEnum):
    """Why a solver stopped. More reasons may be added."""

    DISCREPANCY = "discrepancy"  # the residual fell to τδ
    ITERATIONS = "iterations"  # every step that was asked for has been taken
    BREAKDOWN = "breakdown"  # the Krylov space cannot grow
    UNREACHABLE = "unreachable"  # the steps ended with the residual above τδ
    ZERO = "zero"  # ‖b‖ ≤ τδ, so the answer is zero


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. In a batch, every field but `notes` has the batch's shape in front.

    Attributes:
        x: The solution, in the shape, in the precision and on the device of `b`.
        stop: Why the solver stopped.
        steps: The solver's steps, not counting the kP behind M1 to M4.
        kp: The Arnoldi steps behind M1 to M4, or None.
        parameter: Tikhonov's μ, TSVD's rank, or None.
        residuals: ‖b - A x‖ after each step, padded with NaN in a batch.
        errors: ‖x - x_true‖ / ‖x_true‖ after each step, or None without `x_true`.
        notes: Remarks on how the result was reached.
    """

    x: Array
    stop: Any
    steps: Any
    kp: Any
    parameter: Any
    residuals: np.ndarray
    errors: np.ndarray | None
    notes: tuple[str, ...] = field(default=())


@dataclass(frozen=True)
class Task:
    """A checked request. Arrays hold a row or an entry for each member."""

    A: Operator
    b: Array
    method: str
    preconditioner: Operator | LowRank | None
    iterations: int
    target: np.ndarray | None = None  # τδ
    parameter: np.ndarray | None = None  # a given μ or rank
    kp: int | str = "singular"
    shift: int = 2
    x_true: Array | None = None

    def error_of(self, x: Array) -> Array:
        backend = backend_of(x)
        return backend.norms(x - self.x_true) / backend.norms(self.x_true)

    def stops(self, norm: np.ndarray, met: np.ndarray, broken: np.ndarray, early: bool) -> Any:
        """Each member's reason. `early` is whether the method stops once it meets the target."""
        stops = np.full(len(norm), None)
        for i in range(len(norm)):
            if norm[i] <= (0 if self.target is None else self.target[i]):
                stops[i] = Stop.ZERO
            elif self.target is not None and not met[i]:
                stops[i] = Stop.UNREACHABLE
            elif self.target is not None and early:
                stops[i] = Stop.DISCREPANCY
            else:
                stops[i] = Stop.BREAKDOWN if broken[i] else Stop.ITERATIONS
        return stops


def padded(history: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Cut a (members, steps) history to the longest run, with NaN past each member's end."""
    longest = int(steps.max())
    return np.where(np.arange(longest) < steps[:, None], history[:, :longest], np.nan)
