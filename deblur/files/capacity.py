"""Whether an output can hold a picture. All of it is known before any work."""

from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from deblur.backend import is_lazy
from deblur.backend.memory import in_words
from deblur.errors import InputError, errors_about
from deblur.files import depths
from deblur.files.atomic import check_destination
from deblur.files.formats import Format, writable_format_of
from deblur.files.picture import Picture, size_of, with_names
from deblur.files.request import check_memory


def check_writable(
    path: Path, like: Picture, depth: int | str | None
) -> tuple[Format, np.dtype[Any]]:
    """Fail now if such a picture could not be written to `path`. Return its format and type."""
    form, dtype = writable_format_of(path), depths.output_type(like, depth)
    check_destination(path)
    with errors_about(path):
        _check_fits(form, like, dtype)
        if form.checked:
            resolve_name(form.function("check"))(path, like, dtype)
    return form, dtype


def check_room(path: Path, data: Any) -> None:
    """A result must fit in memory, unless it goes block by block from Dask to Zarr."""
    if is_lazy(data) and writable_format_of(path).name == "Zarr":
        return
    copies = 2 if is_lazy(data) else 1  # blocks are joined in a copy
    size = data.size * (copies * max(data.itemsize, 4) + data.itemsize)
    with errors_about(path):
        check_memory(size, "; only from a .zarr to a .zarr is there no need to hold it whole")


def _check_fits(form: Format, like: Picture, dtype: np.dtype[Any]) -> None:
    shape, named = like.data.shape, with_names(like)
    if (form.flat and not _is_flat(like)) or (form.name == "text" and len(shape) > 2):
        raise InputError(f"{form.name} cannot hold an array of shape {shape}; write a .tif")
    if form.dtypes and dtype.name not in form.dtypes:
        depth = form.dtypes[-1].removeprefix("uint")
        raise InputError(
            f"{form.name} cannot hold {dtype.name} values; write a .tif, or ask for --depth {depth}"
        )
    if not form.alpha:
        if like.alpha is not None and like.alpha.min() < depths.opaque(like):
            raise InputError(f"{form.name} cannot hold the picture's alpha; write a .png or .tif")
        if form.name in ("JPEG", "PNM") and size_of(named, "S") == 4:
            raise InputError(f"{form.name} cannot hold four channels; write a .png or .tif")
    if (side := max(size_of(named, letter) for letter in "YX")) > form.side:
        raise InputError(
            f"{form.name} cannot hold a side of {side:,} pixels, only {form.side:,}; write a .tif"
        )
    if (size := like.data.size * dtype.itemsize) > form.size:
        raise InputError(
            f"{form.name} cannot hold {in_words(size)}, only {in_words(form.size)}; write a .tif"
        )


def _is_flat(picture: Picture) -> bool:
    """Whether it is one grey or colour plane, apart from axes of length 1."""
    named = with_names(picture)
    others = [(a, n) for a, n in zip(named.axes, named.data.shape, strict=True) if a not in "YX"]
    colours = [[], [("S", 3)], [("C", 3)]] + ([] if picture.named else [[("S", 4)]])
    return [(letter, n) for letter, n in others if n > 1] in colours
