"""A store like the input's, with all else that it held; or a new array or OME-Zarr."""

import copy
import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deblur import progress
from deblur.errors import InputError, warn_about
from deblur.files.atomic import TEMPORARY, Output, real
from deblur.files.lazy import computed, libraries
from deblur.files.picture import Channel, Picture, in_order, size_of, with_depth, with_names
from deblur.files.stores import contents, ngff
from deblur.files.stores.reading import EXTRAS, RESTORED, Source

_CHUNK = {"Z": 32, "Y": 1024, "X": 1024, "S": 4}
_RGB = (Channel("red", (255, 0, 0)), Channel("green", (0, 255, 0)), Channel("blue", (0, 0, 255)))


class _Plan(NamedTuple):
    source: Source | None  # the input's store, if its layout still fits the picture
    is_pyramid: bool

    @property
    def has_company(self) -> bool:
        return self.source is not None and self.source.has_company


def check_zarr(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    libraries()
    plan = _planned(path, like)
    if plan.is_pyramid and plan.source is None:
        _for_ome(like)
    if path.exists():
        _check_replaceable(real(path), plan)


def write_zarr(output: Output, picture: Picture, note: str) -> None:
    plan, store, node = _planned(output.path, picture), output.temporary, ""
    if plan.source is None:
        if "zarr" in picture.metadata and picture.metadata["zarr"].has_company:
            warn_about(output.path, "it holds only the picture, whose axes or layout have changed")
        if plan.is_pyramid:
            picture = _for_ome(picture)
    elif plan.has_company:
        node = plan.source.node
        _copy_company(plan.source, store, picture.data.dtype)
    write = _write_pyramid if plan.is_pyramid else _write_array
    write(store / node, picture, plan.source, {contents.MARK: note})


def _planned(path: Path, picture: Picture) -> _Plan:
    source: Source | None = picture.metadata.get("zarr")
    is_pyramid = path.name.lower().endswith(".ome.zarr") or (
        source is not None and source.is_pyramid
    )
    if source is None or source.is_pyramid != is_pyramid:
        return _Plan(None, is_pyramid)
    same_axes = source.axes == picture.axes or not is_pyramid
    return _Plan(
        source if same_axes and source.levels[0].shape == picture.data.shape else None, is_pyramid
    )


def _check_replaceable(store: Path, plan: _Plan) -> None:
    """A store gives way only if it holds nothing but what this write would put there."""
    if not contents.is_store(store):
        raise InputError("it exists, and is not a Zarr store")
    attributes, held = contents.attributes(store), set(contents.members(store))
    ours = contents.MARK in attributes or RESTORED in attributes
    if ours or plan.is_pyramid or contents.is_array(store):
        held -= set(contents.arrays_of(store, ""))
    if (source := plan.source) and source.has_company:
        same_job = ours and attributes.get(RESTORED, "") == source.node
        if same_job or source.store == store:
            held -= set(contents.members(source.store))
    if held:
        names = ", ".join(sorted(held)[:4])
        raise InputError(f"it holds {names}, which would be lost; choose another output")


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
        shapes = ngff.new_shapes(picture.data.shape)
        attributes, models = ngff.new_attributes(picture, len(shapes)), [None] * len(shapes)
    pyramid, data = ngff.pyramid(attributes), da.asarray(picture.data)
    for number, (level, shape, like) in enumerate(
        zip(pyramid["datasets"], shapes, models, strict=True)
    ):
        with progress.listening(None) if number else progress.part(0, 1):
            names = ngff.axis_names(pyramid)
            array = _stored(
                path / level["path"], _shrunk(data, shape), picture, like, dimension_names=names
            )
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
        sides = (
            min(_CHUNK.get(letter, 1), n) for letter, n in zip(letters, data.shape, strict=True)
        )
        options |= {"chunks": tuple(sides), "zarr_format": 3}
    else:
        options |= {"chunks": like.chunks, "shards": like.shards, "compressors": like.compressors}
        options["zarr_format"] = like.metadata.zarr_format
    if options["zarr_format"] == 2:
        del options["dimension_names"]
        options["chunk_key_encoding"] = {
            "name": "v2",
            "separator": like.metadata.dimension_separator,
        }
    target = zarr.create_array(str(path), shape=data.shape, dtype=data.dtype, **options)
    blocks = da.asarray(data).rechunk(target.shards or target.chunks)  # one writer for each file
    computed(da.store(blocks, target, lock=False, compute=False))
    return target


def _shrunk(data: Any, shape: tuple[int, ...]) -> Any:
    """Means of whole blocks, the last of which may be cut short; else the nearest samples."""
    da, dtype = libraries()[0], data.dtype
    for axis, (n, m) in enumerate(zip(data.shape, shape, strict=True)):
        if n == m:
            continue
        factors = (2, 4, max(round(n / m), 1))
        if factor := next((f for f in factors if m in (n // f, math.ceil(n / f))), 0):
            places = np.arange(m * factor).clip(max=n - 1)
            whole = data[(slice(None),) * axis + (slice(m * factor),)]
            if m * factor > n:
                whole = da.concatenate([whole, da.take(data, places[n:], axis)], axis)
            data = da.coarsen(np.mean, whole, {axis: factor})
        else:
            data = da.take(data, ((np.arange(m) + 0.5) * n / m).astype(int), axis)
    return (
        data if data.dtype == dtype else (data if dtype.kind == "f" else data.round()).astype(dtype)
    )


def _set_windows(shown: list[dict[str, Any]], smallest: Any, axes: str) -> None:
    """Show each channel from its least to its greatest value."""
    da = libraries()[0]
    for number, channel in enumerate(
        shown[: smallest.shape[axes.index("C")] if "C" in axes else 1]
    ):
        values = da.take(smallest, number, axes.index("C")) if "C" in axes else smallest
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


def _copy_company(source: Source, store: Path, dtype: np.dtype[Any]) -> None:
    """All but the picture, byte for byte. The groups above it are written anew."""
    zarr, version = libraries()[1], source.levels[0].metadata.zarr_format
    above = contents.lineage(source.node)
    skipped = {source.store / name for name in contents.arrays_of(source.store, source.node)}
    for group in (*above, source.node):  # these may hold a copy of the old arrays' metadata
        skipped |= {source.store / group / name for name in ("zarr.json", ".zattrs", ".zmetadata")}

    _copy_folder(source.store, store, skipped)
    for group in above:
        attributes = contents.attributes(source.store / group)
        attributes |= {} if group else {RESTORED: source.node}
        zarr.open_group(str(store / group), mode="a", zarr_format=version).update_attributes(
            attributes
        )
    if source.node.isdecimal() and dtype != source.levels[0].dtype:
        _retype_description(store / "OME/METADATA.ome.xml", int(source.node), dtype)


def _copy_folder(folder: Path, target: Path, skipped: set[Path]) -> None:
    """Without permissions, since a read-only copy could be neither finished nor replaced."""
    target.mkdir()
    for entry in folder.iterdir():
        if entry in skipped or entry.name.startswith(TEMPORARY):
            continue
        if entry.is_dir():
            _copy_folder(entry, target / entry.name, skipped)
        else:
            shutil.copyfile(entry, target / entry.name)


def _retype_description(file: Path, number: int, dtype: np.dtype[Any]) -> None:
    """bioformats2raw keeps OME-XML beside its numbered images."""
    from xml.etree import ElementTree

    from deblur.files.tiff import ome_files, ome_writing

    if file.exists():
        root = ElementTree.parse(file).getroot()
        for pixels in root.findall("{*}Image/{*}Pixels")[number : number + 1]:
            ome_writing.retype(pixels, dtype)
        file.write_text(ome_files.as_text(root))
