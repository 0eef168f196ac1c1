"""`method="tikhonov"`: the paper's Arnoldi-Tikhonov, which damps the projected problem."""

from dataclasses import dataclass

from deblur.methods.krylov.method import KrylovMethod


@dataclass(frozen=True, kw_only=True)
class Tikhonov(KrylovMethod):
    name = "tikhonov"
    usual_steps = 40  # only a bound; a run that has not met the discrepancy by then seldom does


METHOD = Tikhonov
