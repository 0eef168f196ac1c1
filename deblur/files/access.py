"""`deblur.read` and `deblur.write`."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from deblur.backend import adopt, fetched, is_lazy
from deblur.errors import InputError, warn_about
from deblur.files import appearance, depths, lazy, uncertainty
from deblur.files.atomic import replacing
from deblur.files.capacity import check_room, check_writable
from deblur.files.curves import stated_gamma
from deblur.files.formats import check_signature, format_of, writable_format_of
from deblur.files.picture import Picture, spacing_of
from deblur.files.request import MAX_PIXELS, Request, blaming

# A damaged file gets one error from us; the codecs' running commentary would bury it.
for _library in ("tifffile", "imagecodecs", "PIL", "czifile", "liffile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read(
    path: str | os.PathLike[str],
    *,
    key: str | None = None,
    axes: str | None = None,
    max_pixels: float = MAX_PIXELS,
) -> Picture:
    """Read a picture at its full depth, with its metadata. Nothing is ever unpickled.

    Args:
        path: A file of one of the types in `docs/files.md`.
        key: The array, extension or series to take from a file that holds several.
        axes: Letters such as `ZCYX`, in place of the file's own.
        max_pixels: The most values that a header may claim.
    """
    return read_as(Path(path), Request(key, max_pixels=max_pixels, axes=axes))


def read_as(path: Path, request: Request) -> Picture:
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file")
    form = format_of(path)
    with blaming(path, form.name):
        check_signature(path, form)
        picture: Picture = resolve_name(form.function("read"))(path, request)
        data = picture.data
        if data.dtype.kind not in "biuf" or data.ndim == 0 or data.size == 0:
            raise InputError(f"it holds {data.dtype} of shape {data.shape}, not a picture")
        if is_lazy(data) and request.for_psf:
            request.admit(data.shape, 16)
    picture = replace(picture, gamma=stated_gamma(picture, form))
    if form.top_down:
        picture = replace(picture, metadata={**picture.metadata, "rows": "down"})
    return picture.with_axes(request.axes) if request.axes else picture


def write(
    path: str | os.PathLike[str],
    image: Any,
    *,
    like: Picture | None = None,
    depth: int | str | None = None,
    note: str = "",
) -> int:
    """Write a picture atomically: an earlier file stays whole until the new one is.

    Args:
        path: Its suffix picks the format.
        image: An array or a `Picture`.
        like: The picture that `image` was made from, whose type and metadata it takes on.
        depth: Another type: 8, 16, 32 or 64, or a name such as `float32`.
        note: Text to keep with the picture, where the format has a place for it.

    Returns:
        How many values were clipped to fit an integer type; not counted from Dask to Zarr.
    """
    path = Path(path)
    if isinstance(image, Picture):
        image, like = image.data, like or image
    array = lazy.on_host(image) if is_lazy(image) else fetched(adopt(image))
    if like is None:
        like = _described(array)
    elif array.shape != like.data.shape:
        raise InputError(
            f"image has shape {array.shape}, but the picture it is like has {like.data.shape}"
        )
    form, dtype = check_writable(path, like, depth)
    if is_lazy(array) and form.name != "Zarr":
        check_room(path, array)
        array = lazy.computed(array)
    if uncertainty.has_stale_errors(like, array):
        like = uncertainty.with_errors_renamed(like)
    array, like = appearance.recoded(array, like, form, dtype)
    keep_bits = form.name == "TIFF" and depth is None
    picture, clipped = depths.converted(array, like, dtype, keep_bits)
    for text in appearance.doubts(picture, form):
        warn_about(path, text)
    if form.flat:
        picture = appearance.flattened(picture)
    with replacing(path) as output:
        resolve_name(form.function("write"))(output, picture, note)
    return clipped


def write_psf(
    path: Path,
    taps: np.ndarray,
    note: str = "",
    channels: bool = False,
    of: Picture | None = None,
) -> None:
    """With sum 1; but in a format of whole numbers, with its peak at white.

    It states the pixel size of the picture that it is the PSF `of`.
    """
    form = writable_format_of(path)
    axes = "C" + "ZYX"[1 - taps.ndim :] if channels else "ZYX"[-taps.ndim :]
    if form.flat:
        white = np.iinfo(form.dtypes[-1]).max
        taps = np.rint(taps.clip(0) * (white / taps.max())).astype(form.dtypes[-1])
    psf = Picture(taps.astype(np.float32) if form.name == "TIFF" else taps, axes)
    if of is not None and taps.ndim > 1:
        psf = replace(psf, spacing=spacing_of(of.spacing, axes), arcseconds=of.arcseconds)
    write(path, psf, note=note)


def _described(array: np.ndarray) -> Picture:
    if array.dtype.kind not in "biuf" or array.ndim == 0 or array.size == 0:
        raise InputError(f"image must hold real numbers; got {array.dtype} of shape {array.shape}")
    return Picture(array)
