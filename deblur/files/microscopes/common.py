"""From a maker's names for its axes to a `Picture`."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from deblur.errors import imported
from deblur.files.picture import Channel, Picture, spacing_of, split_alpha

Sizes = Mapping[str, int]  # the length of each axis, in the array's order

OWN_AXES = ("T", "Z", "C", "Y", "X", "S")


def library(name: str, feature: str) -> Any:
    return imported(name, feature, "microscopy")


def parts(sizes: Sizes) -> dict[str, dict[str, int]]:
    """Along an axis such as the stage's position lie separate pictures: their names and places.

    >>> parts({"P": 2, "H": 1, "Y": 64, "X": 64})
    {'P0': {'P': 0}, 'P1': {'P': 1}}
    """
    others = [axis for axis, size in sizes.items() if axis not in OWN_AXES and size > 1]
    places = itertools.product(*(range(sizes[axis]) for axis in others))
    found = [dict(zip(others, place, strict=True)) for place in places]
    return {"".join(f"{axis}{i}" for axis, i in place.items()): place for place in found}


def own_sizes(sizes: Sizes) -> dict[str, int]:
    """The axes of one part, without those of length 1."""
    return {a: n for a, n in sizes.items() if a in ("Y", "X") or (a in OWN_AXES and n > 1)}


def own_shape(sizes: Sizes) -> tuple[int, ...]:
    return tuple(own_sizes(sizes).values())


def part_of(array: np.ndarray, sizes: Sizes, place: Mapping[str, int]) -> np.ndarray:
    return array[tuple(place.get(axis, slice(None)) for axis in sizes)]


def picture(
    data: np.ndarray,
    sizes: Sizes,
    spacing: Mapping[str, Any],
    channels: Sequence[Channel],
    optics: Mapping[str, Any],
    interval: float | None = None,
) -> Picture:
    """One part, in memory of its own. `spacing` is in nm, and `interval` in seconds."""
    own = own_sizes(sizes)
    for axis in "XY":  # a line scan lacks one
        if axis not in own:
            own = {axis: 1} | own
    axes = "".join(own)
    values = np.array(data, data.dtype.newbyteorder("="), copy=None if data.flags.owndata else True)
    return split_alpha(
        values.reshape(tuple(own.values())),
        axes,
        own.get("S") == 4,
        spacing=spacing_of(spacing, axes),
        optics=optics,
        metadata={"channels": tuple(channels), "interval": interval, "microscope": True},
    )
