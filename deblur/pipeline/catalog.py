"""The table of methods. It names its functions, so that reading it imports nothing."""

from typing import NamedTuple


class Method(NamedTuple):
    run: str  # names a function (Observation, Survey, Options) -> Outcome
    options: tuple[str, ...]  # beyond those that every method takes
    arrays: int  # how many arrays of the grid's size it holds at once, besides a Krylov basis
    any_boundary: bool = False
    prepare: str | None = None  # names a function like `run`, which picks the steps on a sample


_KRYLOV, _FITS = "deblur.pipeline.krylov:run", "deblur.pipeline.fits:"
_ARNOLDI = ("precond", "kp", "damping", "seed")

METHODS = {
    "gmres": Method(_KRYLOV, _ARNOLDI, 14, any_boundary=True),
    "tikhonov": Method(_KRYLOV, _ARNOLDI, 14, any_boundary=True),
    "tsvd": Method(_KRYLOV, _ARNOLDI, 14, any_boundary=True),
    "rrgmres": Method(_KRYLOV, _ARNOLDI, 14, any_boundary=True),
    "lsqr": Method(_KRYLOV, ("precond", "damping", "seed"), 16, any_boundary=True),
    "wiener": Method(_FITS + "run_wiener", (), 14),
    "tv": Method(_FITS + "run_tv", ("denoiser",), 20),
    "rl": Method(_FITS + "run_rl", ("gain", "background"), 14, prepare=_FITS + "prepare_rl"),
}

PSF_KINDS = ("auto", "shake", "gaussian", "disk", "motion", "points")
