"""A PSF from the picture alone."""

from typing import Literal, get_args

PsfKind = Literal["auto", "shake", "gaussian", "disk", "motion", "points"]

PSF_KINDS: tuple[str, ...] = get_args(PsfKind)
