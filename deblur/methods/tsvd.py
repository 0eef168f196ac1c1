"""`method="tsvd"`: the paper's Arnoldi-TSVD, which truncates the projected problem."""

from dataclasses import dataclass

from deblur.methods.krylov.method import KrylovMethod


@dataclass(frozen=True, kw_only=True)
class Tsvd(KrylovMethod):
    name = "tsvd"
    usual_steps = 40  # only a bound; a run that has not met the discrepancy by then seldom does


METHOD = Tsvd
