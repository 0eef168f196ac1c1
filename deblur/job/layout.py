"""Which axes of a picture are its batch, its channels and its space."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.backend import Array
from deblur.errors import InputError
from deblur.windows import Shape, Window, checked_window, shape_of, whole


@dataclass(frozen=True)
class Layout:
    """Maps a picture to frames, which are (members, channels, *space), and back."""

    shape: Shape
    batch_axes: tuple[int, ...]
    channel_axis: int | None
    spatial_axes: tuple[int, ...]
    letters: str  # one for each axis, or none at all

    @classmethod
    def of(cls, shape: Shape, channel_axis: int | None, ndim: int, letters: str) -> "Layout":
        """A PSF of `ndim` axes spans the last ones; or Z, Y and X, where `letters` names them."""
        others = [axis for axis in range(len(shape)) if axis != channel_axis]
        space = named_space(letters) if letters else others
        if ndim > len(space):
            named = f" with the axes {letters}" if letters else ""
            hint = (
                "--axes (axes=) names them anew" if len(shape) >= ndim else "are the two swapped?"
            )
            raise InputError(
                f"psf has {ndim} axes, but the image {shape}{named} has only "
                f"{len(space)} in space; {hint}"
            )
        spatial = tuple(space[-ndim:])
        batch = tuple(axis for axis in others if axis not in spatial)
        return cls(shape, batch, channel_axis, spatial, letters)

    @property
    def ndim(self) -> int:
        return len(self.spatial_axes)

    @property
    def batch(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def members(self) -> int:
        return math.prod(self.batch)

    @property
    def space(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def names_dyes(self) -> bool:
        """Whether the channels are named as a microscope's are, and not as colour samples."""
        return "C" in self.letters and self.letters.index("C") == self.channel_axis

    @property
    def runs_in_time(self) -> bool:
        return "T" in self.letters and self.letters.index("T") in self.batch_axes

    def frames(self, array: Array) -> Array:
        """A view, where the strides allow it."""
        return array.transpose(self._order).reshape(self.members, self.channels, *self.space)

    def picture(self, frames: Array) -> Array:
        """The inverse of `frames`."""
        moved = frames.reshape([self.shape[axis] for axis in self._order])
        return moved.transpose(np.argsort(self._order).tolist())

    def map_frames(self, name: str, values: Array, xp: Any) -> Array:
        """The frames of a map, such as a mask. It may leave out the channel axis or the batch's."""
        if values.dtype.kind not in "biuf":
            wanted = "be true where a pixel is to be ignored" if name == "mask" else "hold numbers"
            raise InputError(f"{name} must {wanted}; its type is {values.dtype}")
        every = range(len(self.shape))
        without_channels = [axis for axis in every if axis != self.channel_axis]
        for axes in (every, without_channels, sorted(self.spatial_axes), every[-values.ndim :]):
            if values.shape == tuple(self.shape[axis] for axis in axes):
                spread = values.reshape([n if a in axes else 1 for a, n in enumerate(self.shape)])
                return self.frames(xp.broadcast_to(spread, self.shape))
        raise InputError(f"{name} has shape {values.shape}, but the image has {self.shape}")

    def cut(self, window: object) -> "Cut":
        """The part of the picture that a caller's `window` names; all of it for None."""
        index, rectangle = list(whole(self.shape)), None
        if window is not None:
            if self.ndim < 2:
                raise InputError("a window cuts Y and X, so it needs a PSF of 2 or 3 axes")
            y, x = map(self.letters.index, "YX") if self.letters else self.spatial_axes[-2:]
            rows, columns = checked_window("window", window, (self.shape[y], self.shape[x]))
            index[y], index[x] = rows, columns
            rectangle = (
                rows.start,
                columns.start,
                rows.stop - rows.start,
                columns.stop - columns.start,
            )
        region = tuple(index[axis] for axis in self.spatial_axes)
        return Cut(tuple(index), region, replace(self, shape=shape_of(tuple(index))), rectangle)

    def of_one_picture(self) -> "Layout":
        """Without the batch's axes."""
        kept = [axis for axis in range(len(self.shape)) if axis not in self.batch_axes]
        return Layout(
            shape=tuple(self.shape[axis] for axis in kept),
            batch_axes=(),
            channel_axis=None if self.channel_axis is None else kept.index(self.channel_axis),
            spatial_axes=tuple(kept.index(axis) for axis in self.spatial_axes),
            letters="".join(self.letters[axis] for axis in kept) if self.letters else "",
        )

    @property
    def _order(self) -> list[int]:
        channel = [] if self.channel_axis is None else [self.channel_axis]
        return [*self.batch_axes, *channel, *self.spatial_axes]


@dataclass(frozen=True)
class Cut:
    """The part of a picture that is to be restored."""

    index: Window  # into the caller's array
    region: Window  # into the space of the frames
    layout: Layout  # of the result
    rectangle: tuple[int, int, int, int] | None  # top, left, height and width, unless it is all


def named_space(letters: str) -> list[int]:
    """The axes Z, Y and X, as far as there are any. An unnamed one may be Z, but time never is."""
    depth = letters.find("Z") if "Z" in letters else letters.rfind("Q")
    return [axis for axis in (depth, letters.find("Y"), letters.find("X")) if axis >= 0]
