"""`method="lsqr"`: the least residual in the Krylov space of AᵀA (Paige and Saunders, 1982)."""

from dataclasses import dataclass

from deblur.errors import InputError
from deblur.krylov.outcome import Task
from deblur.methods.krylov.method import KrylovMethod

_VECTORS = 2  # that it holds beyond the arrays of every Krylov method


@dataclass(frozen=True, kw_only=True)
class Lsqr(KrylovMethod):
    name = "lsqr"
    usual_precond = "none"  # it is the paper's yardstick, and needs no help
    usual_steps = 100  # only a bound, since it stops at the discrepancy

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low_rank:
            raise InputError(
                f"method lsqr builds no Arnoldi basis, so it cannot use {self.preconditioner}"
            )

    @classmethod
    def options(cls) -> set[str]:
        return super().options() - {"kp"}

    def vectors(self) -> int:
        return _VECTORS

    def search(self, task: Task) -> None:
        """It keeps no basis, so each target takes a run of its own."""


METHOD = Lsqr
