"""Which axes of a picture are its batch, its channels and its space."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from deblur.backend import Array
from deblur.errors import InputError


def check_image(image: Array) -> None:
    if image.dtype.kind not in "biuf":
        raise InputError(f"image must hold real numbers; its type is {image.dtype}")
    if image.ndim == 0 or image.size == 0:
        raise InputError(f"image must have at least one axis, and no empty one; got {image.shape}")


def colour_axis(shape: tuple[int, ...], channel_axis: object) -> int | None:
    """The axis of the channels, counted from the front."""
    if isinstance(channel_axis, str) and channel_axis == "auto":
        return len(shape) - 1 if len(shape) >= 3 and shape[-1] in (3, 4) else None
    if channel_axis is None:
        return None
    if isinstance(channel_axis, Integral) and -len(shape) <= int(channel_axis) < len(shape) > 1:
        return int(channel_axis) % len(shape)
    raise InputError(
        f"channel_axis must be 'auto', None or an axis of {shape}; got {channel_axis!r}"
    )


@dataclass(frozen=True)
class Layout:
    """Maps a picture to frames, which are (members, channels, *spatial), and back."""

    shape: tuple[int, ...]
    batch_axes: tuple[int, ...]
    channel_axis: int | None
    spatial_axes: tuple[int, ...]

    @classmethod
    def of(
        cls, shape: tuple[int, ...], channel_axis: int | None, ndim: int, letters: str = ""
    ) -> "Layout":
        """A PSF of `ndim` axes spans the last ones; or Z, Y and X, where `letters` names them."""
        grey = [axis for axis in range(len(shape)) if axis != channel_axis]
        space = grey
        if letters:  # an unnamed axis may be the depth, but time never is
            depth = [a for a in grey if letters[a] == "Z"] or [a for a in grey if letters[a] == "Q"]
            space = depth[-1:] + [letters.index(letter) for letter in "YX" if letter in letters]
        if ndim > len(space):
            axes = f" with the axes {letters}" if letters else ""
            hint = "--axes names them anew" if len(shape) >= ndim else "are the two swapped?"
            raise InputError(
                f"psf has {ndim} axes, but the image {shape}{axes} has only "
                f"{len(space)} in space; {hint}"
            )
        spatial = tuple(space[-ndim:])
        return cls(shape, tuple(a for a in grey if a not in spatial), channel_axis, spatial)

    @property
    def ndim(self) -> int:
        return len(self.spatial_axes)

    @property
    def batch(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.batch_axes)

    @property
    def spatial(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.spatial_axes)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def _order(self) -> list[int]:
        channel = [] if self.channel_axis is None else [self.channel_axis]
        return [*self.batch_axes, *channel, *self.spatial_axes]

    def frames(self, array: Array) -> Array:
        """A view, where the strides allow it."""
        return array.transpose(self._order).reshape(
            math.prod(self.batch), self.channels, *self.spatial
        )

    def picture(self, frames: Array) -> Array:
        """The inverse of `frames`."""
        moved = frames.reshape([self.shape[axis] for axis in self._order])
        return moved.transpose(np.argsort(self._order).tolist())

    def mask_frames(self, mask: Array, xp: Any) -> Array:
        """The frames of a mask that may leave out the channel axis or the batch's."""
        if mask.dtype.kind not in "biuf":
            raise InputError(
                f"mask must be true where a pixel is to be ignored; its type is {mask.dtype}"
            )
        every = range(len(self.shape))
        grey, plane = [a for a in every if a != self.channel_axis], sorted(self.spatial_axes)
        for axes in (every, grey, plane, every[-mask.ndim :]):
            if mask.shape == tuple(self.shape[a] for a in axes):
                spread = mask.reshape([n if a in axes else 1 for a, n in enumerate(self.shape)])
                return self.frames(xp.broadcast_to(spread, self.shape))
        raise InputError(f"mask has shape {mask.shape}, but the image has {self.shape}")

    def reported(self, values: np.ndarray) -> Any:
        """(members, channels) values as one value if they agree, else as nested lists."""
        if len(set(values.flat)) == 1:
            return values.ravel().tolist()[0]
        if (values == values[:, :1]).all():
            return values[:, 0].reshape(self.batch).tolist()
        return values.reshape(*self.batch, -1).tolist()
