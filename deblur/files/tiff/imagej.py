"""ImageJ's description: its calibration, lookup tables and other entries."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from tifffile import RESUNIT

from deblur.files import units
from deblur.files.picture import Channel, Picture, channels_of, optics_of, size_of, spacing_of

TYPES = ("uint8", "uint16", "int16", "float32")
ORDER = "TZCYXS"

# Entries that are stored apart from the description, and may hold any text.
_BINARY = ("Info", "Labels", "Ranges", "LUTs", "Plot", "ROI", "Overlays", "Properties")
# tifffile works these out, or takes them for arguments of its own.
_STRUCTURE = (
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "axes",
    "shape",
    "rgb",
)
_DISPLAY = ("min", "max", "Ranges")
_PER_CHANNEL = ("LUTs", "Ranges", "mode")
_CALIBRATION = ("unit", "yunit", "zunit", "spacing")
_COMPOSITE = ("ff0000", "00ff00", "0000ff", "ffffff", "00ffff", "ff00ff", "ffff00")


class Carried(NamedTuple):
    entries: dict[str, Any]
    dtype: np.dtype[Any]
    channels: int


def read(said: dict[str, Any], known: Mapping[str, Any], axes: str, samples: np.ndarray) -> Picture:
    """A picture without data. `known` is what the tags say."""
    count = samples.shape[axes.index("C")] if "C" in axes else 1
    metadata = {
        "imagej": Carried(said, samples.dtype, count),
        "channels": tuple(map(Channel, _names(said, count), _colours(said, count))),
        "interval": units.seconds(said.get("finterval"), _unescaped(said.get("tunit", "sec"))),
    }
    optics = {}
    with suppress(KeyError, TypeError, ValueError):  # an entry that only we write
        optics = optics_of(**json.loads(said["optics"]))
    return Picture(None, spacing=_spacing(said, known, axes), metadata=metadata, optics=optics)


def suits(picture: Picture, dtype: np.dtype[Any]) -> bool:
    """Whether ImageJ can hold it, in some order of its axes."""
    rgb = dtype == np.uint8 and size_of(picture, "S") == 3 and picture.metadata.get("rgb", True)
    plain = picture.alpha is None and "Q" not in picture.axes and "bits" not in picture.metadata
    return plain and dtype.name in TYPES and ("S" not in picture.axes or rgb)


def options(picture: Picture) -> dict[str, Any]:
    """Arguments for tifffile's `write`."""
    known, dtype = picture.metadata, picture.data.dtype
    entries, found = _carried(picture) if "imagej" in known else _new(picture), {}
    if picture.spacing != spacing_of(_spacing(entries, known, picture.axes), picture.axes):
        entries = {key: value for key, value in entries.items() if key not in _CALIBRATION}
        sizes = {axis: size / 1000 for axis, size in picture.spacing.items()}
        entries["unit"] = "um" if "X" in sizes else "pixel"
        # Without a word on it, ImageJ takes the step for 1 unit.
        entries |= {"spacing": sizes["Z"], "zunit": "um"} if "Z" in sizes else {"zunit": "pixel"}
        if entries["zunit"] == entries["unit"] or picture.axes.strip("CYXS") == "":
            del entries["zunit"]
        across = sizes.get("X", 1)
        found = {"resolution": (1 / across, 1 / sizes.get("Y", across)), "resolutionunit": "NONE"}
    if "lookup" in known and dtype != np.uint8:
        found["colormap"] = known["lookup"] * np.uint16(256)
    escaped = {_escaped(k): v if k in _BINARY else _escaped(v) for k, v in entries.items()}
    return found | {"metadata": escaped | {"axes": picture.axes}}


def _spacing(said: Mapping[str, Any], known: Mapping[str, Any], axes: str) -> dict[str, float]:
    """As ImageJ's FileOpener works it out."""
    unit = _unescaped(said.get("unit"))
    step = said.get("spacing", 1 if "Z" in axes else None)
    step = abs(step) if isinstance(step, int | float) else None
    sizes = {"Z": units.nanometres(step, _unescaped(said.get("zunit", unit)))}
    if "resolution" in known:
        across, down = known["resolution"]
        # Micro-Manager counts pixels to the centimetre, and names the unit that it wants shown.
        per_centimetre = known["resolution_unit"] == RESUNIT.CENTIMETER
        if per_centimetre and units.nanometres(1, unit) == 1000 and (unit == "um" or across > 1000):
            unit = "cm"
        sizes["X"] = units.nanometres(1 / across, unit)
        sizes["Y"] = units.nanometres(1 / down, _unescaped(said.get("yunit", unit)))
    return spacing_of(sizes, "ZYX")


def _names(said: Mapping[str, Any], count: int) -> list[str | None]:
    """The planes' labels, if they depend on the channel alone."""
    labels = said.get("Labels", [])
    labels = [labels] if isinstance(labels, str) else list(labels)
    if labels and labels == labels[:count] * (len(labels) // count):
        return [label or None for label in labels[:count]]
    return [None] * count


def _colours(said: Mapping[str, Any], count: int) -> list[tuple[int, ...] | None]:
    tables = np.reshape(said.get("LUTs", ()), (-1, 3, 256))
    if len(tables) == count:
        return [tuple(table[:, -1].tolist()) for table in tables]
    if said.get("mode") in ("composite", "color") and 1 < count <= len(_COMPOSITE):
        return [tuple(bytes.fromhex(colour)) for colour in _COMPOSITE[:count]]
    return [None] * count


def _carried(picture: Picture) -> dict[str, Any]:
    """The input's entries, without those that another type or other axes make false."""
    said, dtype, channels = picture.metadata["imagej"]
    dropped: tuple[str, ...] = _STRUCTURE
    if dtype != picture.data.dtype:
        dropped += _DISPLAY
    if channels != size_of(picture, "C"):
        dropped += _PER_CHANNEL
    return {key: value for key, value in said.items() if key not in dropped}


def _new(picture: Picture) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    channels = channels_of(picture)
    if any(one.name for one in channels):
        repeats = size_of(picture, "T") * size_of(picture, "Z")
        entries["Labels"] = [one.name or "" for one in channels] * repeats
    if any(one.colour for one in channels) and "S" not in picture.axes:
        ramps = (np.outer(one.colour or (255,) * 3, np.linspace(0, 1, 256)) for one in channels)
        entries["LUTs"] = [np.rint(ramp).astype(np.uint8) for ramp in ramps]
        entries["mode"] = "composite"
    if interval := picture.metadata.get("interval"):
        entries["finterval"] = interval
    if picture.optics:
        entries["optics"] = json.dumps(dict(picture.optics))
    return entries


def _escaped(text: Any) -> Any:
    """The description is ASCII, with Java's escapes."""

    def codes(match: re.Match[str]) -> str:
        pairs = match[0].encode("utf-16-be", "surrogatepass").hex(" ", 2).upper().split()
        return "".join(f"\\u{pair}" for pair in pairs)

    return re.sub(r"[^\x00-\x7f]+", codes, text) if isinstance(text, str) else text


def _unescaped(text: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))
