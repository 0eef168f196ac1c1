"""OME-Zarr's attributes. Versions up to 0.5 are read, and 0.5 is written."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from deblur.files import units
from deblur.files.picture import Channel, Picture, channels_of

ORDER = "TCZYX"

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def pyramid(attributes: Mapping[str, Any]) -> Any:
    """The description of the levels, where version 0.4 or 0.5 puts it; or None."""
    return next(iter(own_part(attributes).get("multiscales", ())), None)


def own_part(attributes: Mapping[str, Any]) -> Any:
    return attributes.get("ome", attributes)


def axis_names(levels: Any) -> list[str]:
    return [axis["name"] for axis in _axes(levels)]


def letters(levels: Any) -> str:
    """An axis is known by its type. Those in space are Z, Y and X in turn, unless they say so."""
    axes = _axes(levels)
    space = [axis["name"].upper() for axis in axes if axis.get("type") == "space"]
    if not {"Y", "X"} <= set(space) <= set("ZYX"):
        space = list("ZYX"[-len(space) :].rjust(len(space), "Q"))
    found = ""
    for axis in axes:
        kind = axis.get("type")
        by_type = space.pop(0) if kind == "space" else {"time": "T", "channel": "C"}.get(kind or "")
        found += letter(by_type or axis["name"], found)
    return found


def letter(name: object, taken: str) -> str:
    """For an axis of this name, behind those that are `taken`."""
    words = {"TIME": "T", "CHANNEL": "C", "CHANNELS": "C"}
    short = words.get(str(name).upper(), str(name).upper())
    return short if short in tuple("TCSZYX") and short not in taken else "Q"


def calibration(levels: Any) -> tuple[dict[str, float | None], float | None]:
    """The first level's voxel size in nm, and the seconds between time points."""
    axes = _axes(levels)
    scales = [1.0] * len(axes)
    for holder in (levels, levels["datasets"][0]):
        for step in holder.get("coordinateTransformations", ()):
            scales = [
                a * b for a, b in zip(scales, step.get("scale", [1] * len(axes)), strict=True)
            ]
    sizes = zip(letters(levels), scales, axes, strict=True)
    stated = {name: (scale, axis.get("unit")) for name, scale, axis in sizes}
    spacing = {name: units.nanometres(*stated[name]) for name in "ZYX" if name in stated}
    return spacing, units.seconds(*stated.get("T", (None, None)))


def origin(levels: Any) -> dict[str, float]:
    """Where the first voxel lies along Z, Y and X, in nm."""
    steps = levels["datasets"][0].get("coordinateTransformations", ())
    shifts = next((step["translation"] for step in steps if "translation" in step), ())
    return {
        name: shift * (units.nanometres(1, axis.get("unit")) or 0)
        for name, shift, axis in zip(letters(levels), shifts, _axes(levels), strict=False)
    }


def channels(attributes: Mapping[str, Any]) -> tuple[Channel, ...]:
    found = []
    for one in shown(attributes):
        colour = None
        with suppress(ValueError):
            colour = tuple(bytes.fromhex(str(one.get("color")).lstrip("#")[:6]))
        found.append(Channel(one.get("label"), colour))
    return tuple(found)


def shown(attributes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """How a viewer is to show each channel."""
    return own_part(attributes).get("omero", {}).get("channels", [])


def new_attributes(picture: Picture, count: int) -> dict[str, Any]:
    """For a picture whose axes are in `ORDER`, with `count` levels. Its channels lack a window."""
    sizes = {axis: (size / 1000, "micrometer") for axis, size in picture.spacing.items()}
    if interval := picture.metadata.get("interval"):
        sizes["T"] = interval, "second"
    axes = [
        {"name": a.lower(), "type": _TYPES[a]} | ({"unit": sizes[a][1]} if a in sizes else {})
        for a in picture.axes
    ]
    first = [float(sizes[a][0]) if a in sizes else 1.0 for a in picture.axes]
    start = [picture.metadata.get("origin", {}).get(a, 0) / 1000 for a in picture.axes]
    datasets = []
    for level in range(count):
        scale = [*first[:-2], *(size * 2**level for size in first[-2:])]
        shift = [at + (size - base) / 2 for at, size, base in zip(start, scale, first, strict=True)]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    levels = {"axes": axes, "datasets": datasets, "type": "mean"}
    own: dict[str, Any] = {"version": "0.5", "multiscales": [levels]}
    if any(map(any, channels_of(picture))):
        own["omero"] = {"channels": [_shown(one) for one in channels_of(picture)]}
    return {"ome": own}


def _shown(channel: Channel) -> dict[str, Any]:
    colour = bytes(channel.colour or (255, 255, 255)).hex().upper()
    return {"color": colour, "active": True} | ({"label": channel.name} if channel.name else {})


def _axes(levels: Any) -> list[dict[str, Any]]:
    return [a if isinstance(a, dict) else {"name": a} for a in levels.get("axes", "tczyx")]
