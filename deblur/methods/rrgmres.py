"""`method="rrgmres"`: GMRES in a space without b's noise (Calvetti, Lewis and Reichel, 2000)."""

from dataclasses import dataclass

from deblur.methods.krylov.method import KrylovMethod


@dataclass(frozen=True, kw_only=True)
class RangeRestrictedGmres(KrylovMethod):
    name = "rrgmres"
    usual_steps = 100  # only a bound, since it stops at the discrepancy


METHOD = RangeRestrictedGmres
