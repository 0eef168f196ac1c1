"""The open picture: its axes, its parts, and the piece of it that the page has in view."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from deblur.backend import is_lazy
from deblur.errors import InputError, check_choice, check_count
from deblur.files import lazy
from deblur.files.access import read
from deblur.files.picture import Picture
from deblur.job.axes import NamedImage
from deblur.job.layout import named_space
from deblur.messages import warnings_to
from deblur.viewer.blocks import GRID, Block, changed, rounded_out
from deblur.viewer.inputs import Input
from deblur.windows import Shape, Window, shape_of, whole

MOST_IN_VIEW = 1 << 28  # pixels of the picture
_MOST_ON_SCREEN = 1 << 25
_MOST_LOADED = 1 << 25  # values of a Zarr store that are read at once for a preview


@dataclass(frozen=True)
class View:
    """A rectangle of one plane of the picture, with all its channels.

    Attributes:
        index: A place along each axis. The plane passes through it.
        axes: Those that run down and across the screen.
        steps: How many pixels along each of these make one of the screen's image.
        divider: The place across the screen from which the result is shown.
    """

    box: Window
    index: tuple[int, ...]
    axes: tuple[int, int]
    steps: tuple[int, int]
    divider: int

    @property
    def after_side(self) -> Window:
        return changed(self.box, {self.axes[1]: slice(self.divider, self.box[self.axes[1]].stop)})


@dataclass(frozen=True, eq=False)
class Document:
    """`key` and `axes` are what the user has said of the file, and `doubts` what its reader has."""

    file: Input
    key: str | None
    axes: str | None
    picture: Picture
    doubts: tuple[str, ...]

    @classmethod
    def of(cls, file: Input, key: str | None, axes: str | None) -> "Document":
        doubts: list[str] = []
        with file.under_its_name(), warnings_to(doubts.append):
            picture = read(file.path, key=key, axes=axes)
        if picture.data.ndim < 2:
            raise InputError(f"{file.path.name} holds one row of numbers; use deblur restore")
        return cls(file, key, axes, picture, tuple(map(file.renamed, doubts)))

    @cached_property
    def named(self) -> NamedImage:
        return NamedImage.of(self.picture)

    @property
    def shape(self) -> Shape:
        return self.picture.data.shape

    @property
    def plane_axes(self) -> tuple[int, int]:
        return self.named.letters.index("Y"), self.named.letters.index("X")

    @property
    def depth_axis(self) -> int | None:
        space = named_space(self.named.letters)
        return space[0] if len(space) == 3 and self.shape[space[0]] > 1 else None

    @property
    def block(self) -> Block:
        return Block(whole(self.shape), self.picture.data)

    def point(self, index: Any) -> Window:
        """The box of one pixel, with all its channels."""
        places = [check_count("index", place, 0) for place in index]
        if len(places) != len(self.shape) or (np.array(places) >= self.shape).any():
            raise InputError(f"index must lie inside the picture {self.shape}; got {places}")
        box, channels = tuple(slice(at, at + 1) for at in places), self.named.channel_axis
        return box if channels is None else changed(box, {channels: slice(0, self.shape[channels])})

    def view(self, given: Mapping[str, Any]) -> View:
        """From the page's JSON. The rectangle grows to whole steps."""
        (y, x), z = self.plane_axes, self.depth_axis
        planes = {"YX": (y, x)} if z is None else {"YX": (y, x), "ZX": (z, x), "ZY": (z, y)}
        axes = planes[check_choice("plane", given["plane"], planes)]
        down, across = (check_count("step", step) for step in given["steps"])
        if GRID % down or GRID % across:
            raise InputError(f"each step must divide {GRID}")
        parts = {}
        for axis, name, step in zip(axes, ("rows", "columns"), (down, across), strict=True):
            start, stop = (check_count(name, end, 0) for end in given[name])
            if not start < stop <= self.shape[axis]:
                raise InputError(f"{name} must lie inside the picture; got {start} to {stop}")
            parts[axis] = rounded_out(slice(start, stop), step, self.shape[axis])
        height, width = shape_of(tuple(parts.values()))
        if height * width > min(MOST_IN_VIEW, _MOST_ON_SCREEN * down * across):
            raise InputError("too much of the picture is in view; zoom in")
        box = changed(self.point(given["index"]), parts)
        divider = check_count("divider", given["divider"], 0)
        return View(box, tuple(given["index"]), axes, (down, across), divider)

    def part(self, box: Window) -> Picture:
        """As a picture of its own, with all the axes. A small part of a store is read at once."""
        picture, errors = self.picture, self.picture.metadata.get("errors")
        data, alpha, metadata = picture.data[box], picture.alpha, picture.metadata
        if alpha is not None:
            letters = self.named.letters
            alpha = alpha[tuple(part for part, a in zip(box, letters, strict=True) if a != "S")]
        if errors is not None and errors.shape == self.shape:
            metadata = {**metadata, "errors": errors[box]}
        if data.size <= _MOST_LOADED:
            data = in_memory(data)
        return replace(picture, data=data, alpha=alpha, metadata=metadata)


def in_memory(array: Any) -> np.ndarray:
    return lazy.computed(lazy.on_host(array)) if is_lazy(array) else array
