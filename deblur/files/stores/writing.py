"""A store like the input's, with all else that it held; or a new array or OME-Zarr."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deblur import progress
from deblur.errors import InputError, warn_about
from deblur.files.atomic import Output, real
from deblur.files.lazy import computed, libraries
from deblur.files.picture import Channel, Picture, in_order, size_of, with_depth, with_names
from deblur.files.stores import company, contents, levels, ngff
from deblur.files.stores.reading import EXTRAS, Source

_CHUNK = {"Z": 32, "Y": 1024, "X": 1024, "S": 4}
_RGB = (Channel("red", (255, 0, 0)), Channel("green", (0, 255, 0)), Channel("blue", (0, 0, 255)))


class _Plan(NamedTuple):
    source: Source | None  # the input's store, if its layout still fits the picture
    is_pyramid: bool


def check_zarr(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    libraries()
    plan = _planned(path, like)
    if plan.is_pyramid and plan.source is None:
        _for_ome(like)
    if path.exists():
        company.check_replaceable(real(path), *plan)


def write_zarr(output: Output, picture: Picture, note: str) -> None:
    plan, store, node = _planned(output.path, picture), output.temporary, ""
    if plan.source is None:
        if "zarr" in picture.metadata and picture.metadata["zarr"].has_company:
            warn_about(output.path, "it holds only the picture, whose axes or layout have changed")
        if plan.is_pyramid:
            picture = _for_ome(picture)
    elif plan.source.has_company:
        node = plan.source.node
        company.copy(plan.source, store, picture.data.dtype)
    write = _write_pyramid if plan.is_pyramid else _write_array
    write(store / node, picture, plan.source, {contents.MARK: note})


def _planned(path: Path, picture: Picture) -> _Plan:
    source: Source | None = picture.metadata.get("zarr")
    asks_for_ome = path.name.lower().endswith(".ome.zarr")
    if source is None:
        return _Plan(None, asks_for_ome)
    same_layout = source.axes == picture.axes if source.is_pyramid else not asks_for_ome
    fits = same_layout and source.levels[0].shape == picture.data.shape
    return _Plan(source if fits else None, asks_for_ome or source.is_pyramid)


def _for_ome(picture: Picture) -> Picture:
    """With the axes that OME-Zarr allows, in its order. Colours become channels."""
    picture = with_depth(with_names(picture))
    if "S" in picture.axes and "C" not in picture.axes:
        channels = _RGB if size_of(picture, "S") == 3 else ()
        metadata = {**picture.metadata, "channels": channels}
        picture = replace(picture, axes=picture.axes.replace("S", "C"), metadata=metadata)
    if set(picture.axes) - set(ngff.ORDER):
        raise InputError(f"OME-Zarr cannot hold the axes {picture.axes}; write a .ome.tif")
    return in_order(replace(picture, alpha=None), ngff.ORDER)


def _write_array(path: Path, picture: Picture, source: Source | None, mark: dict[str, str]) -> None:
    attributes = copy.deepcopy(source.attributes) if source else {}
    like = source.levels[0] if source else None
    names = getattr(like.metadata, "dimension_names", None) if like is not None else None
    if picture.named and (source is None or source.axes != picture.axes):
        names = [None if letter == "Q" else letter.lower() for letter in picture.axes]
        if like is not None and like.metadata.zarr_format == 2:
            attributes["_ARRAY_DIMENSIONS"] = [name or f"dim_{i}" for i, name in enumerate(names)]
    extras = {name: picture.metadata.get(name) for name in ("channels", "interval")}
    extras |= {"spacing": dict(picture.spacing), "optics": dict(picture.optics)}
    if any(extras.values()):
        attributes[EXTRAS] = {name: value for name, value in extras.items() if value}
    _stored(path, picture.data, picture, like, dimension_names=names, attributes=attributes | mark)


def _write_pyramid(
    path: Path, picture: Picture, source: Source | None, mark: dict[str, str]
) -> None:
    """The smaller levels are made anew, each as means of the one before."""
    da, zarr = libraries()
    if source:
        attributes, models = copy.deepcopy(source.attributes), source.levels
        shapes = [level.shape for level in models]
    else:
        shapes = levels.new_shapes(picture.data.shape)
        attributes, models = ngff.new_attributes(picture, len(shapes)), [None] * len(shapes)
    pyramid, data = ngff.pyramid(attributes), da.asarray(picture.data)
    names = ngff.axis_names(pyramid)
    for number, level in enumerate(pyramid["datasets"]):
        data, like = levels.shrunk(data, shapes[number]), models[number]
        with progress.listening(None) if number else progress.part(0, 1):
            array = _stored(path / level["path"], data, picture, like, dimension_names=names)
        data = da.from_zarr(array)
    if source is None or source.levels[0].dtype != data.dtype:
        _set_windows(ngff.shown(attributes), data, picture.axes)
    if picture.optics:
        attributes[EXTRAS] = {"optics": dict(picture.optics)}
    version = array.metadata.zarr_format
    zarr.open_group(str(path), mode="a", zarr_format=version).update_attributes(attributes | mark)


def _stored(path: Path, data: Any, picture: Picture, like: Any, **options: Any) -> Any:
    """Write one array, in the chunks, shards and codecs of `like` if there is one."""
    da, zarr = libraries()
    if like is None:
        letters = with_names(picture).axes[-data.ndim :]
        sides = np.minimum([_CHUNK.get(letter, 1) for letter in letters], data.shape).tolist()
        options |= {"chunks": tuple(sides), "zarr_format": 3}
    else:
        options |= {"chunks": like.chunks, "shards": like.shards, "compressors": like.compressors}
        options["zarr_format"] = like.metadata.zarr_format
        if data.dtype.kind == like.dtype.kind == "f":
            options["fill_value"] = like.fill_value
    if options["zarr_format"] == 2:
        del options["dimension_names"]
        separator = like.metadata.dimension_separator
        options["chunk_key_encoding"] = {"name": "v2", "separator": separator}
    target = zarr.create_array(str(path), shape=data.shape, dtype=data.dtype, **options)
    blocks = da.asarray(data).rechunk(target.shards or target.chunks)  # one writer for each file
    computed(da.store(blocks, target, lock=False, compute=False))
    return target


def _set_windows(shown: list[dict[str, Any]], smallest: Any, axes: str) -> None:
    """Show each channel from its least to its greatest value."""
    da = libraries()[0]
    planes = da.moveaxis(smallest, axes.index("C"), 0) if "C" in axes else [smallest]
    for channel, values in zip(shown, planes, strict=False):
        values = da.where(da.isfinite(values), values, 0)
        with progress.listening(None):
            least, most = computed(da.stack([values.min(), values.max()])).tolist()
        limits = np.iinfo(values.dtype) if values.dtype.kind in "iu" else None
        channel["window"] = {
            "start": least,
            "end": most,
            "min": limits.min if limits else least,
            "max": limits.max if limits else most,
        }
