"""Zeiss's CZI, through the library czifile.

Its release for Python 3.11 and its later ones share little but their access to single tiles, and
the former hides a tile that it fails to read. So the tiles are laid out here.
"""

import struct
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from deblur.errors import InputError
from deblur.files.microscopes import common
from deblur.files.picture import Channel, Picture, optics_of, positive
from deblur.files.request import Request

_ZSTANDARD = (5, 6)  # among the kinds of compression


class _Tile(NamedTuple):
    spans: dict[str, range]  # where it lies along each axis; S is the colour sample, as for us
    segment: Any


def read_czi(path: Path, request: Request) -> Picture:
    library = common.library("czifile", "CZI")
    _check_whole(path)
    with library.CziFile(str(path)) as file:
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        groups = _grouped(list(file.subblocks()))
        extents = {name: _extent(tiles) for name, tiles in groups.items()}
        sizes = {name: {a: len(span) for a, span in one.items()} for name, one in extents.items()}
        name = request.choose({name: common.own_shape(one) for name, one in sizes.items()})
        entries = (tile.segment.directory_entry for tile in groups[name])
        dtype = np.result_type(*{np.dtype(entry.dtype).base for entry in entries})
        request.admit(common.own_shape(sizes[name]), 2 * dtype.itemsize)
        data = _laid_out(groups[name], extents[name], dtype)
    image = "Metadata/Information/Image"
    channels = root.findall(f"{image}/Dimensions/Channels/Channel")
    metres = {
        one.get("Id", ""): one.findtext("Value") for one in root.iterfind("*/Scaling/Items/*")
    }
    optics = optics_of(
        _lens(root).findtext("LensNA"),
        root.findtext(f"{image}/ObjectiveSettings/RefractiveIndex"),
        [one.findtext("EmissionWavelength") for one in channels],
        [one.findtext("ExcitationWavelength") for one in channels],
    )
    return common.picture(
        data,
        sizes[name],
        {axis: 1e9 * (positive(metres.get(axis)) or 0) for axis in "ZYX"},
        [Channel(one.get("Name"), _colour(root, one)) for one in channels],
        optics,
        positive(root.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment")),
    )


def _check_whole(path: Path) -> None:
    """The file is a chain of segments. The first says where its directory and metadata begin."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        ends = list(struct.unpack("<84x2q", file.read(100)))
        while at < size:
            file.seek(at)
            name, room, used = struct.unpack("<16s2q", file.read(32))
            if room <= 0 or not name.startswith((b"ZISRAW", b"DELETED")):
                break
            ends.append(at + 32 + (used or room) - 1)
            at += 32 + room
    if max(ends) >= size:
        raise ValueError("it ends too early")


def _grouped(segments: list[Any]) -> dict[str, list[_Tile]]:
    """The full-size tiles of each scene, view or phase, by a name such as S1."""
    groups = defaultdict(list)
    for segment in sorted(segments, key=lambda one: one.directory_entry.mosaic_index or 0):
        entry = segment.directory_entry
        if entry.stored_shape != entry.shape:  # a smaller level
            continue
        newer = hasattr(entry, "dims")
        if not newer and entry.compression in _ZSTANDARD:
            raise InputError("it is packed with Zstandard, for which czifile needs Python 3.12")
        axes = entry.dims[:-1] if newer else entry.axes[:-1]
        spans = {
            a: range(at, at + n) for a, at, n in zip(axes, entry.start, entry.shape, strict=False)
        }
        scene = entry.scene_index if newer else spans.pop("S", [0])[0]
        place = {"S": scene} | {a: at[0] for a, at in spans.items() if a not in common.OWN_AXES}
        own = {axis: span for axis, span in spans.items() if axis in common.OWN_AXES}
        groups[tuple(place.items())].append(_Tile(own | {"S": range(entry.shape[-1])}, segment))
    shared = set.intersection(*map(set, groups))
    return {
        "".join(f"{axis}{i}" for axis, i in place if (axis, i) not in shared) or "0": tiles
        for place, tiles in sorted(groups.items())
    }


def _extent(tiles: list[_Tile]) -> dict[str, range]:
    spans = {axis: [tile.spans[axis] for tile in tiles] for axis in tiles[0].spans}
    return {
        axis: range(min(span.start for span in along), max(span.stop for span in along))
        for axis, along in spans.items()
    }


def _laid_out(tiles: list[_Tile], extent: dict[str, range], dtype: np.dtype[Any]) -> np.ndarray:
    """Later tiles of a mosaic cover earlier ones, and what none covers is 0."""
    data = np.zeros([len(span) for span in extent.values()], dtype)
    for spans, segment in tiles:
        where = tuple(
            slice(spans[axis].start - whole.start, spans[axis].stop - whole.start)
            for axis, whole in extent.items()
        )
        data[where] = segment.data().reshape(data[where].shape)
    return data


def _lens(root: Any) -> Any:
    """The objective that was used; a file may list the whole turret."""
    used = root.find("Metadata/Information/Image/ObjectiveSettings/ObjectiveRef")
    lenses = root.findall("Metadata/Information/Instrument/Objectives/Objective")
    named = [one for one in lenses if used is not None and one.get("Id") == used.get("Id")]
    return (named or lenses or [root])[0]


def _colour(root: Any, channel: Any) -> tuple[int, ...] | None:
    """From #AARRGGBB or #RRGGBB."""
    shown = root.iterfind("Metadata/DisplaySetting/Channels/Channel")
    texts = [one.findtext("Color") for one in shown if one.get("Id") == channel.get("Id")]
    text = next(filter(None, [*texts, channel.findtext("Color")]), "")
    return tuple(bytes.fromhex(text[-6:])) if text.startswith("#") else None
