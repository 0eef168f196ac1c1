"""The picture in a store. Nothing is decoded until it is computed."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from deblur.errors import InputError
from deblur.files.atomic import real
from deblur.files.lazy import libraries
from deblur.files.picture import Channel, Picture, optics_of, spacing_of
from deblur.files.request import Request, blaming, check_memory
from deblur.files.stores import contents, ngff

EXTRAS = "deblur_picture"  # the attribute for what Zarr or OME-Zarr has no place for
RESTORED = "deblur_restored"  # the root's attribute that names the picture we wrote among others

_MOST_CHUNKS = 10_000_000  # Dask's graph for more would not fit in memory


class Source(NamedTuple):
    """Where a picture came from, and how it was stored there."""

    store: Path
    node: str  # the path of its array or pyramid
    axes: str
    attributes: dict[str, Any]
    levels: list[Any]  # Zarr arrays, the largest first
    is_pyramid: bool
    has_company: bool  # whether the store holds more than the picture


class _Chunks:
    """A Zarr array whose damage is reported as the input's."""

    def __init__(self, path: Path, array: Any) -> None:
        self.path, self.array = path, array
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, window: Any) -> Any:
        with blaming(self.path, "Zarr"):
            return self.array[window]


def read_zarr(path: Path, request: Request) -> Picture:
    da, zarr = libraries()
    if not contents.is_store(path):
        raise InputError("it is not a Zarr store")
    store = real(path)
    members = list(contents.members(store))
    node = _chosen(store, members, request)
    arrays, attributes = contents.arrays_of(store, node), contents.attributes(store / node)
    if any(".." in Path(name).parts or Path(name).is_absolute() for name in arrays):
        raise InputError("one of its levels lies outside it")
    levels = [zarr.open_array(str(store / name), mode="r") for name in arrays]
    first, pyramid = levels[0], None if arrays == [node] else ngff.pyramid(attributes)
    _admit(first)
    extras = attributes.get(EXTRAS, {})
    if pyramid:
        axes, channels = ngff.letters(pyramid), ngff.channels(attributes)
        spacing, interval = ngff.calibration(pyramid)
    else:
        axes, channels = _letters(first), tuple(Channel(*one) for one in extras.get("channels", ()))
        spacing, interval = extras.get("spacing", {}), extras.get("interval")
    axes = axes if {"Y", "X"} <= set(axes) and len(axes) == first.ndim else ""
    has_company = _has_company(store, node, set(members) - set(arrays))
    source = Source(store, node, axes, attributes, levels, bool(pyramid), has_company)
    metadata: dict[str, Any] = {"zarr": source, "interval": interval, "has_company": has_company}
    metadata |= {"origin": ngff.origin(pyramid)} if pyramid else {}
    metadata |= {"channels": channels} if channels else {}
    data = da.from_array(_Chunks(path, first), first.chunks, name=False, meta=first.dtype.type(0))
    optics = optics_of(**extras.get("optics", {}))
    return Picture(data, axes, None, spacing_of(spacing, axes), metadata, optics)


def _chosen(store: Path, members: list[str], request: Request) -> str:
    """A pyramid or a lone array. `--key` may also name one level, or labels."""
    zarr = libraries()[1]
    arrays = [name for name in members if contents.is_array(store / name)]
    names_a_part = any(f"{name}/".startswith(f"{request.key}/") for name in arrays)
    if contents.arrays_of(store, "") and not (request.key and names_a_part):
        return ""
    groups = dict.fromkeys(group for name in arrays for group in contents.lineage(name))
    pyramids = [group for group in groups if ngff.pyramid(contents.attributes(store / group))]
    nodes = [
        name
        for name in (*pyramids, *arrays)
        if request.key or not set(contents.lineage(name)) & set(pyramids)
    ]
    shapes = {
        name: zarr.open_array(str(store / contents.arrays_of(store, name)[0]), mode="r").shape
        for name in nodes
    }
    return request.choose(shapes, restored=contents.attributes(store).get(RESTORED))


def _has_company(store: Path, node: str, other_members: set[str]) -> bool:
    """One level, or the labels, of a pyramid is restored apart from the rest."""
    above = [contents.attributes(store / group) for group in contents.lineage(node)]
    return (bool(other_members) or any(above)) and not any(map(ngff.pyramid, above))


def _letters(array: Any) -> str:
    names = getattr(array.metadata, "dimension_names", None)
    letters = ""
    for name in names or array.attrs.get("_ARRAY_DIMENSIONS", ()):
        letters += ngff.letter(name, letters)
    return letters


def _admit(array: Any) -> None:
    """Only a chunk is decoded at once, so there is no limit on the values."""
    check_memory(math.prod(array.chunks) * array.dtype.itemsize, "; store it in smaller chunks")
    if array.size and array.nchunks > _MOST_CHUNKS:
        raise InputError(
            f"it is too large: it has {array.nchunks:,} chunks, of {_MOST_CHUNKS:,} at most"
        )
