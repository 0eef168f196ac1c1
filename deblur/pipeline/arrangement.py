"""A caller's image, PSF and mask, checked and matched to each other."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.backend import Array, adopt, backend_of, is_lazy
from deblur.errors import InputError
from deblur.files.picture import Picture
from deblur.pipeline import psfs
from deblur.pipeline.layout import Layout, check_image, colour_axis


def arranged(
    image: Any, psf: Any, mask: Any, channel_axis: object
) -> tuple[Array, Layout, list[np.ndarray], Array | None]:
    """The image's array and layout, the PSFs as given, and the frames of the mask."""
    array, axis, letters = unpacked(image, channel_axis)
    picture = replace(image, data=array) if isinstance(image, Picture) else Picture(array)
    given = psfs.gather(psf, picture, axis, channel_axis is None and not letters)
    if letters == "SYX" and given[0].ndim == 3 and "fits_header" in picture.metadata:
        axis, letters = None, "QYX"  # under a 3-D PSF, its three planes are no colours
    layout = Layout.of(array.shape, axis, given[0].ndim, letters)
    if isinstance(image, np.ma.MaskedArray) and mask is None:
        mask = np.ma.getmaskarray(image)
    if mask is not None:
        mask = mask if is_lazy(mask) else adopt(mask)
        mask = layout.mask_frames(mask, backend_of(mask).xp)
        if is_lazy(mask) and not is_lazy(array):  # only now is it known to be no larger
            mask = adopt(mask)
    return array, layout, given, mask


def unpacked(image: Any, channel_axis: object) -> tuple[Array, int | None, str]:
    """The image's array, its channel axis, and the letters that a `Picture` adds."""
    letters = ""
    if isinstance(image, Picture):
        if image.named and channel_axis == "auto":
            channel_axis, letters = image.channel_axis, image.axes
        image = image.data
    elif isinstance(image, str):
        raise InputError(f"image must be an array; for a file, pass deblur.read({image!r})")
    array = image if is_lazy(image) else adopt(image)
    check_image(array)
    return array, colour_axis(array.shape, channel_axis), letters
