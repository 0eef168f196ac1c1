"""Fields on disk: the array `field` of an `.npz`, or `fields` with one for each channel.

The array `frame`, if there is one, has the height and width of their picture.
"""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deblur.files.access import write
from deblur.files.arrays import FIELD, FIELDS, FRAME
from deblur.files.picture import Picture
from deblur.operators.field import PsfField

ONLY_NPZ = "the PSF varies over the picture, and only its middle is written; an .npz holds it all"


def is_named_field(psf: Picture) -> bool:
    return psf.metadata.get("key") in (FIELD, FIELDS)


def fields_in(psf: Picture) -> list[PsfField]:
    each = psf.data if psf.metadata.get("key") == FIELDS else [psf.data]
    return [PsfField(one, frame=psf.metadata.get(FRAME)) for one in each]


def holds_fields(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def write_field(path: Path, field: PsfField | Sequence[PsfField], note: str = "") -> None:
    if isinstance(field, PsfField):
        key, data, frame = FIELD, field.psfs, field.frame
    else:
        key, data, frame = FIELDS, np.array([one.psfs for one in field]), field[0].frame
    entries = []
    if frame:
        np.save(raw := io.BytesIO(), frame)
        entries.append((f"{FRAME}.npy", raw.getvalue(), zipfile.ZIP_STORED))
    write(path, Picture(data, metadata={"key": key, "npz_entries": entries}), note=note)
