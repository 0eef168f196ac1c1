"""A PSF from the picture alone."""

from dataclasses import dataclass
from typing import Literal, get_args

PsfKind = Literal["auto", "shake", "trail", "gaussian", "disk", "motion", "points"]

PSF_KINDS: tuple[str, ...] = get_args(PsfKind)


@dataclass(frozen=True)
class Hints:
    """What a caller knows of a PSF that is to be estimated. See `estimate_psf`."""

    kind: str = "auto"
    size: int | None = None
    region: object = None
    bead: float | None = None
    field: bool | Literal["auto"] = "auto"
    candidate: int | None = None  # to take in place of the chosen one, counted from 1
