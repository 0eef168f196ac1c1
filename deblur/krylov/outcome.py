"""What a Krylov solver is asked for, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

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
    ZERO = "zero"  # ‖b‖ ≤ τδ, so the answer is the start


class _OnFirstUse:
    """A field that is given an array, or a function that makes one when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: object, value: np.ndarray | Callable[[], np.ndarray]) -> None:
        vars(instance)[self.name] = value

    def __get__(self, instance: object, owner: type) -> np.ndarray:
        if instance is None:  # tells `dataclass` that the field has no default
            raise AttributeError(self.name)
        values = vars(instance)
        if callable(values[self.name]):
            values[self.name] = values[self.name]()
        return values[self.name]


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `solve`. In a batch, every field but `notes` has the batch's shape in front.

    Attributes:
        x: The solution, in the precision and on the device of `b`, and shaped like it.
        stop: Why the solver stopped.
        steps: The solver's steps, not counting the kP behind M1 to M4.
        kp: The Arnoldi steps behind M1 to M4, or None.
        parameter: Tikhonov's μ, TSVD's rank, or None.
        residuals: ‖b - A x‖ after each step, padded with NaN in a batch. It is worked out when
            first read, which for TSVD and GCV takes a small SVD for each step.
        errors: ‖x - x_true‖ / ‖x_true‖ after each step, or None without `x_true`.
        notes: Remarks on how the result was reached, and a warning if it blew up.
    """

    x: Array
    stop: Any
    steps: Any
    kp: Any
    parameter: Any
    residuals: _OnFirstUse = _OnFirstUse()
    errors: np.ndarray | None = None
    notes: tuple[str, ...] = ()


class Run(NamedTuple):
    """What a solver hands back. Arrays hold a row or an entry for each member."""

    x: Array
    stop: np.ndarray
    steps: np.ndarray
    residual: np.ndarray
    history: Callable[[], np.ndarray]  # makes `Solution.residuals`
    kp: np.ndarray | None = None
    parameter: np.ndarray | None = None
    stretch: np.ndarray | None = None  # ‖A b‖ / ‖b‖, if the solver came across it


@dataclass(frozen=True)
class Task:
    """A checked request. Arrays hold a row or an entry for each member."""

    A: Operator
    b: Array
    method: str
    preconditioner: Operator | LowRank | None
    iterations: int
    target: np.ndarray | None = None  # τδ
    parameter: np.ndarray | None = None  # a given μ or rank; with neither, GCV picks it
    kp: int | str = "auto"
    shift: int = 2
    L: Operator | None = None
    spare_steps: int | None = None  # ends a regularizing method this long after it can meet τδ
    watch: Callable[[Array], object] | None = None  # gets each step's x, and must not change it

    def zero(self) -> Array:
        """The solution before any step."""
        return backend_of(self.b).xp.zeros((len(self.b), self.A.shape[1]), self.b.dtype)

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
