"""`method="gmres"`: the least residual in the Krylov space (Saad and Schultz, 1986)."""

from dataclasses import dataclass

from deblur.methods.krylov.method import KrylovMethod


@dataclass(frozen=True, kw_only=True)
class Gmres(KrylovMethod):
    name = "gmres"
    usual_steps = 100  # only a bound, since it stops at the discrepancy


METHOD = Gmres
