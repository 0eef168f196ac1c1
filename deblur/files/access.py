"""`deblur.read` and `deblur.write`."""

import logging
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from deblur.backend import adopt, backend_of, is_lazy
from deblur.errors import InputError
from deblur.files import depths, stores
from deblur.files.formats import Format, check_signature, format_of
from deblur.files.picture import MAX_PIXELS, Picture, Request

# A damaged file gets one error from us; the codecs' running commentary would bury it.
for _library in ("tifffile", "imagecodecs", "PIL"):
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
    picture = read_as(Path(path), Request(key, max_pixels=max_pixels))
    return picture.with_axes(axes) if axes else picture


def read_as(path: Path, request: Request) -> Picture:
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file")
    form = format_of(path)
    try:
        check_signature(path, form)
        picture: Picture = resolve_name(form.read)(path, request)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # codecs meet damage with errors of every kind
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"{path}: {error.strerror}") from None
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path}: this {form.name} file is damaged or cut short ({detail})"
        ) from None
    if picture.data.dtype.kind not in "biuf" or picture.data.ndim == 0 or picture.data.size == 0:
        raise InputError(
            f"{path}: it holds {picture.data.dtype} of shape {picture.data.shape}, not a picture"
        )
    return picture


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
    array = image if is_lazy(image) else adopt(image)
    if not is_lazy(array):
        array = backend_of(array).to_host(array)
    if like is None:
        like = _described(array)
    elif array.shape != like.data.shape:
        raise InputError(
            f"image has shape {array.shape}, but the picture it is like has {like.data.shape}"
        )
    form, dtype = check_writable(path, like, depth)
    if is_lazy(array) and form.name != "Zarr":
        Request(max_pixels=np.inf).admit(array.shape, 2 * array.itemsize)
        array = stores.computed(array)
    picture, clipped = depths.converted(
        array, like, dtype, keep_bits=form.name == "TIFF" and depth is None
    )
    if form.flat:
        picture = _flattened(picture)
    with replacing(path) as temporary:
        resolve_name(form.write)(temporary, picture, note)
    return clipped


def write_psf(path: Path, taps: np.ndarray, note: str = "", channels: bool = False) -> None:
    """With sum 1; but in a format of whole numbers, with its peak at white."""
    form, axes = format_of(path), "C" * channels + "ZYX"[channels - taps.ndim :]
    if form.flat:
        white = np.iinfo(form.dtypes[-1]).max
        taps = np.rint(taps.clip(0) * (white / taps.max())).astype(form.dtypes[-1])
    write(path, Picture(taps.astype(np.float32) if form.name == "TIFF" else taps, axes), note=note)


def check_writable(
    path: Path, like: Picture, depth: int | str | None
) -> tuple[Format, np.dtype[Any]]:
    """Fail now if such a picture could not be written to `path`. Return its format and type."""
    form, dtype = format_of(path), depths.output_type(like, depth)
    check_destination(path)
    if form.dtypes and dtype.name not in form.dtypes:
        raise InputError(
            f"{path}: {form.name} cannot hold {dtype.name} values; write a .tif, "
            f"or ask for --depth {form.dtypes[-1].removeprefix('uint')}"
        )
    if like.alpha is not None and not form.alpha and like.alpha.min() < depths.full_scale(like):
        raise InputError(
            f"{path}: {form.name} cannot hold the picture's alpha; write a .png or .tif"
        )
    if (form.flat and not _is_flat(like)) or (form.name == "text" and like.data.ndim > 2):
        raise InputError(
            f"{path}: {form.name} cannot hold an array of shape {like.data.shape}; write a .tif"
        )
    return form, dtype


def check_destination(path: Path) -> None:
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only")
    store = path.suffix.lower() == ".zarr"
    if path.exists() and not (stores.is_store(path) if store else path.is_file()):
        raise InputError(f"{path} exists, and is not a {'Zarr store' if store else 'file'}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A hidden file or folder beside `path`, which takes its place if the block ends well."""
    path = path.resolve()
    temporary = path.with_name(f".deblur-{uuid.uuid4().hex[:12]}{path.suffix}")
    earlier = temporary.with_suffix(".earlier")
    try:
        yield temporary
        if temporary.is_file():
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        if path.is_dir():  # one rename cannot replace a folder
            path.rename(earlier)
        temporary.replace(path)
    finally:
        if earlier.exists() and not path.exists():
            earlier.rename(path)
        for folder in (temporary, earlier):
            shutil.rmtree(folder, ignore_errors=True)
        if temporary.is_file():
            temporary.unlink()


def _described(array: np.ndarray) -> Picture:
    if array.dtype.kind not in "biuf" or array.ndim == 0 or array.size == 0:
        raise InputError(f"image must hold real numbers; got {array.dtype} of shape {array.shape}")
    return Picture(array)


def _is_flat(picture: Picture) -> bool:
    shape, axis = picture.data.shape, picture.channel_axis
    if len(shape) == 3 and not picture.named:
        return shape[-1] in (3, 4)
    return len(shape) <= 2 or (len(shape) == 3 and axis is not None and shape[axis] == 3)


def _flattened(picture: Picture) -> Picture:
    """As (Y, X) or (Y, X, S). A fourth sample without a name can only be stored as alpha."""
    data = np.atleast_2d(picture.data)
    if data.ndim == 3 and picture.channel_axis is not None:
        data = np.moveaxis(data, picture.channel_axis, -1)
    return replace(picture, data=data, axes="YXS"[: data.ndim])
