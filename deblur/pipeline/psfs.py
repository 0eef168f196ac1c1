"""From whatever a caller gives as `psf` to one normalized array for each channel."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from deblur.backend import adopt, backend_of
from deblur.errors import InputError
from deblur.files.access import read_as
from deblur.files.appearance import ROWS_NOTE
from deblur.files.picture import Picture, in_order
from deblur.files.request import Request
from deblur.operators.blur import checked_taps
from deblur.pipeline.layout import Layout
from deblur.psf import measured
from deblur.psf.spec import from_spec, names_model

_VOXEL = {"pixel": "X", "step": "Z"}  # the parameters that a model can take from the picture


def opened(psf: Any) -> Any:
    """`psf` with each file read."""
    if _is_several(psf):
        return [opened(one) for one in psf]
    if isinstance(psf, os.PathLike) or (isinstance(psf, str) and is_file_name(psf)):
        return read_as(Path(psf), Request(prefer="psf"))
    return psf


def gather(
    psf: Any, image: Picture, channel_axis: int | None, plain_axes: bool
) -> list[np.ndarray]:
    """The PSFs as they were given: one, or one for each channel.

    `plain_axes` is whether the caller has said that there is no colour.
    """
    if psf is None:
        raise InputError(
            "a psf is needed: an array, a file, a model such as 'gaussian:sigma=2', or 'auto'"
        )
    shape, spacing, psf = image.data.shape, image.spacing, opened(psf)
    space = len(shape) - (channel_axis is not None)
    found = []
    for one in _each(psf):
        if isinstance(one, str):
            voxel = {name: spacing[a] for name, a in _VOXEL.items() if a in spacing}
            taps = from_spec(one, voxel)
            found.append(taps.sum(axis=0) if space == 1 else taps)
        elif isinstance(one, Picture):
            found += _from_picture(one, image, channel_axis is not None)
        else:
            array = adopt(one)
            array = backend_of(array).to_host(array)
            if not plain_axes and _is_colour(array, space, channel_axis is not None):
                channels = 1 if channel_axis is None else shape[channel_axis]
                found += _planes(_without_alpha(array, channels))
            elif _guessed_slices_last(image):
                found += _from_picture(Picture(array), image, channel_axis is not None)
            else:
                found.append(array)
    return [checked_taps(taps).astype(float) for taps in found]


def notes_on_rows(psf: Any, image: Any, kernels: np.ndarray) -> list[str]:
    """A note if the picture and a PSF with a top and a bottom are shown from opposite ends."""

    def rows(one: Any) -> str | None:
        if isinstance(one, Picture):
            return one.metadata.get("rows")
        return "down" if isinstance(one, str) else None

    opposed = any({rows(image), rows(one)} == {"up", "down"} for one in _each(psf))
    if not opposed or kernels.ndim < 3:
        return []
    symmetric = np.abs(kernels - np.flip(kernels, -2)).sum() < 0.01 * kernels.sum()
    return [] if symmetric else [ROWS_NOTE]


def is_file_name(text: str) -> bool:
    return not is_auto(text) and (os.path.isfile(text) or not names_model(text))


def is_auto(psf: object) -> bool:
    return isinstance(psf, str) and psf.lower() == "auto"


def check_channels(psfs: list[np.ndarray], layout: Layout) -> None:
    if len(psfs) not in (1, layout.channels):
        raise InputError(
            f"psf has {len(psfs)} channels, but the image {layout.shape} has {layout.channels}"
        )
    if len({taps.ndim for taps in psfs}) > 1:
        raise InputError("the PSFs of all channels must have the same number of axes")


def prepared(psfs: list[np.ndarray], layout: Layout, clean: bool) -> tuple[np.ndarray, list[str]]:
    """The PSFs stacked, cut and normalized, and any doubts about them."""
    check_channels(psfs, layout)
    swapped = np.greater(measured.trimmed(psfs[0]).shape, layout.spatial).all()
    if clean:
        psfs = [measured.cleaned(taps) if taps.any() else taps for taps in psfs]
    psfs = [measured.normalized(taps) for taps in psfs]
    doubts = [] if clean else [doubt for taps in psfs for doubt in measured.doubts(taps)]
    if swapped:
        doubts.append("the PSF is larger than the picture; are the two swapped?")
    psfs = [measured.trimmed(taps, layout.spatial) for taps in psfs]
    if not all(taps.any() for taps in psfs):
        raise InputError("psf has all its light farther from its centre than the picture is wide")
    common = np.max([taps.shape for taps in psfs], axis=0)
    stack = np.array([_centred(measured.normalized(taps), common) for taps in psfs])
    return (stack[:1] if (stack == stack[0]).all() else stack), list(dict.fromkeys(doubts))


def _each(psf: Any) -> Any:
    return psf if _is_several(psf) else [psf]


def _is_several(psf: Any) -> bool:
    return isinstance(psf, list | tuple) and any(
        isinstance(one, str | os.PathLike | Picture) or getattr(one, "ndim", 0) for one in psf
    )


def _from_picture(psf: Picture, image: Picture, has_channels: bool) -> list[np.ndarray]:
    """Each channel's taps, in the order Z, Y, X and on the image's pixels."""
    psf = _with_psf_axes(psf, image, has_channels)
    data = np.asarray(in_order(psf, "YXCS").data if psf.named else psf.data)
    is_colour = psf.channel_axis is not None if psf.named else _is_colour(data, 3, False)
    planes = _planes(data) if is_colour else [data]
    zooms = [_zoom(psf, image, letter) for letter in "ZYX"[-planes[0].ndim :]]
    return [measured.resampled(checked_taps(plane), zooms) for plane in planes]


def _with_psf_axes(psf: Picture, image: Picture, has_channels: bool) -> Picture:
    """Where a PSF's file leaves its axes open, the image settles them."""
    if "fits_header" in psf.metadata and psf.axes == "SYX":
        stack = not has_channels and image.data.ndim > 2
        return psf.with_axes("ZYX") if stack else psf
    stated_last = "matlab" in psf.metadata and image.axes.startswith("YXZ")
    if not psf.named and psf.data.ndim == 3 and (stated_last or _guessed_slices_last(image)):
        first, second, third = psf.data.shape
        square_last = first != second == third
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
    if psf.ndim != 3 or psf.shape[-1] not in (3, 4):
        return False
    grey = (psf[..., :3] == psf[..., :1]).all()
    return colour_image or bool(grey and (space < 3 or max(psf.shape[:2]) > 4))


def _without_alpha(psf: np.ndarray, channels: int) -> np.ndarray:
    """A fourth plane is alpha, unless it varies and the picture has four channels too."""
    if psf.shape[-1] == 4 and channels == 4 and np.ptp(psf[..., 3].astype(float)) != 0:
        return psf
    return psf[..., :3]


def _planes(psf: np.ndarray) -> list[np.ndarray]:
    """The channels along the last axis, or one if they are all the same."""
    planes = list(np.moveaxis(psf, -1, 0))
    return planes[:1] if all(np.array_equal(plane, planes[0]) for plane in planes) else planes


def _centred(psf: np.ndarray, shape: np.ndarray) -> np.ndarray:
    before = shape // 2 - np.array(psf.shape) // 2
    return np.pad(psf, list(zip(before, shape - psf.shape - before, strict=True)))
