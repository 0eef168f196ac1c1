"""From whatever a caller gives as `psf` to an array for each channel, on the image's pixels."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from deblur.backend import adopt, backend_of
from deblur.errors import InputError
from deblur.files.access import read_as
from deblur.files.appearance import ROWS_NOTE
from deblur.files.fields import fields_in, is_named_field
from deblur.files.picture import COLOUR_SAMPLES, Picture, in_order
from deblur.files.request import Request
from deblur.job import optics
from deblur.job.axes import NamedImage
from deblur.operators.blur import checked_taps
from deblur.operators.field import PsfField
from deblur.psf import measured
from deblur.psf.spec import names_model

SHAKE_NOTE = (
    "shake is a synthetic model, a random path that no real photograph has; "
    "--psf auto finds a picture's own shake"
)


def is_auto(psf: object) -> bool:
    first, *others = _each(psf)
    return isinstance(first, str) and first.lower() == "auto" and not others


def is_file_name(text: str) -> bool:
    return not is_auto(text) and (os.path.isfile(text) or not names_model(text))


def as_text(psf: object) -> str | list[str] | None:
    """The names of its models and files, for a report. None if there is an array among them."""
    if not all(isinstance(one, str | os.PathLike) for one in _each(psf)):
        return None
    names = [os.fsdecode(one) for one in _each(psf)]
    return names if _is_several(psf) else names[0]


def opened(psf: Any) -> Any:
    """`psf` with each file read."""
    if _is_several(psf):
        return [opened(one) for one in psf]
    if isinstance(psf, os.PathLike) or (isinstance(psf, str) and is_file_name(psf)):
        return read_as(Path(psf), Request(prefer="psf"))
    return psf


def has_names(psf: object) -> bool:
    """Whether an opened PSF says which of its axes is which, as models and most files do."""
    return any(isinstance(one, str) or getattr(one, "named", False) for one in _each(psf))


def gather(psf: Any, image: NamedImage, deep: bool) -> list[np.ndarray | PsfField]:
    """From an opened PSF: one, or one for each channel. See `model_psfs` for `deep`."""
    if psf is None:
        raise InputError(
            "a psf is needed: an array, a file, a model such as 'gaussian:sigma=2', or 'auto'"
        )
    found: list[np.ndarray | PsfField] = []
    for number, one in enumerate(_each(psf)):
        if isinstance(one, str):
            models = optics.model_psfs(one, image, number if len(_each(psf)) > 1 else None, deep)
            found += [taps.sum(axis=0) if image.most_space == 1 else taps for taps in models]
        elif fields := _fields(one, image):
            found += fields
        elif isinstance(one, Picture):
            found += _from_picture(one, image)
        else:
            array = adopt(image.aligned(one))
            found += _from_array(backend_of(array).to_host(array), image)
    return [one if isinstance(one, PsfField) else checked_taps(one).astype(float) for one in found]


def notes_on(psf: Any, image: Picture, kernels: np.ndarray) -> list[str]:
    models = [one.partition(":")[0].strip().lower() for one in _each(psf) if isinstance(one, str)]
    notes = [SHAKE_NOTE] if "shake" in models else []
    notes += optics.notes_on_sampling(_each(psf), image, kernels.ndim - 1)
    return notes + _notes_on_rows(psf, image, kernels)


def voxel_of(psf: Any, image: Picture) -> tuple[float, ...] | None:
    return optics.voxel_of(_each(psf), image)


def _notes_on_rows(psf: Any, image: Picture, kernels: np.ndarray) -> list[str]:
    """A note if the picture and a PSF with a top and a bottom are shown from opposite ends."""
    ends = [{_rows_run(image), _rows_run(one)} for one in _each(psf)]
    if {"up", "down"} not in ends or kernels.ndim < 3:
        return []
    symmetric = np.abs(kernels - np.flip(kernels, -2)).sum() < 0.01 * kernels.sum()
    return [] if symmetric else [ROWS_NOTE]


def _rows_run(picture: object) -> str | None:
    if isinstance(picture, Picture):
        return picture.metadata.get("rows")
    return "down" if isinstance(picture, str) else None


def _each(psf: Any) -> Any:
    return psf if _is_several(psf) else [psf]


def _is_several(psf: Any) -> bool:
    """Whether it is a list of PSFs, and not one PSF written as nested lists of numbers."""
    return isinstance(psf, list | tuple) and any(
        isinstance(one, str | os.PathLike | Picture | PsfField) or getattr(one, "ndim", 0)
        for one in psf
    )


def _fields(psf: Any, image: NamedImage) -> list[PsfField]:
    """An array is a field, or is meant to be one, if it cannot be a PSF of this image."""
    if not isinstance(psf, Picture):
        return [psf] if isinstance(psf, PsfField) else []
    is_misshapen = psf.data.ndim == 3 > image.most_space and not _is_colour(psf.data, 2, True)
    if is_named_field(psf):
        return fields_in(psf) if psf.data.ndim > 3 or is_misshapen else []
    is_for_planes = image.most_space == 2 and psf.channel_axis is None
    return fields_in(psf) if psf.data.ndim == 4 and is_for_planes else []


def _from_array(psf: np.ndarray, image: NamedImage) -> list[np.ndarray]:
    axis = image.channel_axis
    colour_is_ruled_out = axis is None and not image.letters
    if not colour_is_ruled_out and _is_colour(psf, image.most_space, colour_image=axis is not None):
        return _planes(_without_alpha(psf, 1 if axis is None else image.array.shape[axis]))
    if _guessed_slices_last(image.picture):
        return _from_picture(Picture(psf), image)
    return [psf]


def _from_picture(psf: Picture, image: NamedImage) -> list[np.ndarray]:
    """Each channel's taps, in the order Z, Y, X and on the image's pixels."""
    psf = _with_psf_axes(psf, image)
    if psf.named:
        data, is_colour = np.asarray(in_order(psf, "YXCS").data), psf.channel_axis is not None
    else:
        data = np.asarray(psf.data)
        is_colour = _is_colour(data, space=3, colour_image=False)
    planes = _planes(data) if is_colour else [data]
    zooms = [_zoom(psf, image.picture, letter) for letter in "ZYX"[-planes[0].ndim :]]
    return [measured.resampled(checked_taps(plane), zooms) for plane in planes]


def _with_psf_axes(psf: Picture, image: NamedImage) -> Picture:
    """Where a PSF's file leaves its axes open, the image settles them."""
    if "fits_header" in psf.metadata and psf.axes == "SYX":
        is_stack = image.channel_axis is None and image.array.ndim > 2
        return psf.with_axes("ZYX") if is_stack else psf
    stated_last = "matlab" in psf.metadata and image.picture.axes.startswith("YXZ")
    slices_last = stated_last or _guessed_slices_last(image.picture)
    if slices_last and not psf.named and psf.data.ndim == 3:
        first, second, third = psf.data.shape
        square_last = first != second and second == third
        return psf if square_last else psf.with_axes("YXZ")
    return psf


def _guessed_slices_last(image: Picture) -> bool:
    return "matlab" in image.metadata and image.axes.startswith("YXQ")


def _zoom(psf: Picture, image: Picture, letter: str) -> float:
    """The side of the PSF's pixel, in the image's pixels."""
    if letter in psf.spacing and letter in image.spacing:
        return psf.spacing[letter] / image.spacing[letter]
    if letter != "Z" and psf.arcseconds and image.arcseconds:
        return psf.arcseconds / image.arcseconds
    return 1.0


def _is_colour(psf: np.ndarray, space: int, colour_image: bool) -> bool:
    """Whether a 3-D array is a 2-D PSF as a colour file holds it, rather than a volume."""
    if psf.ndim != 3 or psf.shape[-1] not in COLOUR_SAMPLES:
        return False
    is_grey = bool((psf[..., :3] == psf[..., :1]).all())
    may_be_a_small_box = space >= 3 and max(psf.shape[:2]) <= 4
    return colour_image or (is_grey and not may_be_a_small_box)


def _without_alpha(psf: np.ndarray, channels: int) -> np.ndarray:
    """A fourth plane is alpha, unless it varies and the picture has four channels too."""
    if psf.shape[-1] == 4 and channels == 4 and np.ptp(psf[..., 3].astype(float)) != 0:
        return psf
    return psf[..., :3]


def _planes(psf: np.ndarray) -> list[np.ndarray]:
    """The channels along the last axis, or one if they are all the same."""
    planes = list(np.moveaxis(psf, -1, 0))
    return planes[:1] if all(np.array_equal(plane, planes[0]) for plane in planes) else planes
