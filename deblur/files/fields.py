"""Fields on disk: the array `field` of an `.npz`, or `fields` with one for each channel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deblur.files.access import write
from deblur.files.arrays import FIELD, FIELDS
from deblur.files.picture import Picture
from deblur.operators.field import PsfField

ONLY_NPZ = "the PSF varies over the picture, and only its middle is written; an .npz holds it all"


def fields_in(psf: Picture) -> list[PsfField]:
    """None if its array has another name."""
    key = psf.metadata.get("key")
    if key == FIELDS:
        return [PsfField(one) for one in psf.data]
    return [PsfField(psf.data)] if key == FIELD else []


def holds_fields(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def write_field(path: Path, field: PsfField | Sequence[PsfField], note: str = "") -> None:
    if isinstance(field, PsfField):
        key, data = FIELD, field.psfs
    else:
        key, data = FIELDS, np.array([one.psfs for one in field])
    write(path, Picture(data, metadata={"key": key}), note=note)
