"""What a store holds beside its picture is carried to the output, and is never overwritten."""

import filecmp
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from deblur.errors import InputError
from deblur.files.atomic import TEMPORARY
from deblur.files.lazy import libraries
from deblur.files.stores import contents
from deblur.files.stores.reading import RESTORED, Source

_DESCRIPTION = "OME/METADATA.ome.xml"  # where bioformats2raw describes its numbered images


def check_replaceable(store: Path, source: Source | None, is_pyramid: bool) -> None:
    """A store gives way only if it holds nothing but what this write would put there."""
    if not contents.is_store(store):
        raise InputError("it exists, and is not a Zarr store")
    attributes, held = contents.attributes(store), set(contents.members(store))
    ours = contents.MARK in attributes or RESTORED in attributes
    if ours or is_pyramid or contents.is_array(store):
        held -= set(contents.arrays_of(store, ""))
    if source and source.has_company and (ours or source.store == store):
        if source.store == store or attributes.get(RESTORED) == source.node:
            held -= {*contents.arrays_of(store, source.node), _DESCRIPTION}
        held = {name for name in held if not _same(store / name, source.store / name)}
    if held:
        names = ", ".join(name or "attributes" for name in sorted(held)[:4])
        raise InputError(f"it holds {names}, which would be lost; choose another output")


def copy(source: Source, store: Path, dtype: np.dtype[Any]) -> None:
    """All but the picture, byte for byte. The groups above it are written anew."""
    zarr, version = libraries()[1], source.levels[0].metadata.zarr_format
    above = contents.lineage(source.node)
    skipped = {source.store / name for name in contents.arrays_of(source.store, source.node)}
    for group in (*above, source.node):  # these may hold a copy of the old arrays' metadata
        skipped |= {source.store / group / name for name in ("zarr.json", ".zattrs", ".zmetadata")}
    _copy_folder(source.store, store, skipped)
    for group in above:
        attributes = contents.attributes(source.store / group)
        if not group:
            attributes[RESTORED] = source.node
        written = zarr.open_group(str(store / group), mode="a", zarr_format=version)
        written.update_attributes(attributes)
    if source.node.isdecimal() and dtype != source.levels[0].dtype:
        _retype_description(store / _DESCRIPTION, int(source.node), dtype)


def _same(one: Path, other: Path) -> bool:
    """Whether `other` has every file of `one`, with the same bytes."""
    if one.is_dir():
        return all(_same(entry, other / entry.name) for entry in one.iterdir())
    return other.is_file() and filecmp.cmp(one, other, shallow=False)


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

    from xml.etree import ElementTree

    from deblur.files.tiff import ome_files, ome_writing

    if file.exists():
        root = ElementTree.parse(file).getroot()
        for pixels in root.findall("{*}Image/{*}Pixels")[number : number + 1]:
            ome_writing.retype(pixels, dtype)
        file.write_text(ome_files.as_text(root))
