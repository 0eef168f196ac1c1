"""The table of preconditioners. It names its functions, so that reading it imports nothing."""

from typing import NamedTuple


class LowRank(NamedTuple):
    """A preconditioner made of A_k = V_{k+1} H V_k*, the first kP Arnoldi steps."""

    adjoint: bool  # A_k* rather than A_k
    complement: bool  # plus the identity outside the span of V_k


class Preconditioner(NamedTuple):
    # A string names a function of (A, b, Tuning). It gives an Operator, or a circulant's Spectra.
    build: str | LowRank | None
    options: tuple[str, ...] = ()

    @property
    def circulant(self) -> bool:
        return "damping" in self.options


_FIXED = "deblur.krylov.preconditioners:"

PRECONDITIONERS = {
    "none": Preconditioner(None),
    "C1": Preconditioner(_FIXED + "optimal", ("damping",)),
    "C2": Preconditioner(_FIXED + "superoptimal", ("damping",)),
    "C3": Preconditioner(_FIXED + "sampled", ("damping", "seed")),
    "M1": Preconditioner(LowRank(adjoint=True, complement=False), ("kp",)),
    "M2": Preconditioner(LowRank(adjoint=True, complement=True), ("kp",)),
    "M3": Preconditioner(LowRank(adjoint=False, complement=False), ("kp",)),
    "M4": Preconditioner(LowRank(adjoint=False, complement=True), ("kp",)),
    "flip": Preconditioner(_FIXED + "flip"),
    "adjoint": Preconditioner(_FIXED + "adjoint"),
}

KP_RULES = ("auto", "singular", "subdiagonal")


def users_of(option: str) -> list[str]:
    """The preconditioners that take this option."""
    return [name for name, entry in PRECONDITIONERS.items() if option in entry.options]
