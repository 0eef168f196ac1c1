"""What the commands share to save a PSF that may vary over the picture, and to draw one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deblur.cli.terminal import say
from deblur.files.access import write, write_psf
from deblur.files.fields import ONLY_NPZ, holds_fields, write_field
from deblur.files.picture import Picture
from deblur.operators.field import PsfField
from deblur.psf.chart import chart_of
from deblur.report import Gamma


def save_psf(
    path: Path,
    psf: np.ndarray | list[np.ndarray],
    field: PsfField | Sequence[PsfField] | None,
    picture: Picture,
    note: str = "",
) -> None:
    """The field, if there is one and the format holds it. A list has a PSF for each channel."""
    if field and holds_fields(path):
        write_field(path, field, note)
        return
    write_psf(path, np.asarray(psf), note, channels=isinstance(psf, list), of=picture)
    if field:
        say(f"note: {ONLY_NPZ}")


def say_curve(gamma: Gamma | None) -> None:
    """The file of an estimate does not hold it."""
    if gamma not in (None, 1):
        say(f"note: the PSF was found under a tone curve; use its file with --gamma {gamma}")


def draw(path: Path, fields: Sequence[PsfField]) -> None:
    write(path, Picture(chart_of([one.psfs for one in fields]), "YX"))
