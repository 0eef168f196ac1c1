"""A picture as a file holds it: values, and all that must come out again with them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from deblur.backend.memory import free_bytes, in_words
from deblur.errors import InputError

MAX_PIXELS = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    """What `read` returns, and `restore` and `write` take.

    Attributes:
        data: The values, upright, without alpha.
        axes: A letter for each axis: T time, Z depth, C channel, Y, X, S colour sample, and Q for
            one without a name. Empty if the file says nothing about its axes.
        alpha: The file's declared alpha, shaped like `data` without its S axis, or None.
        spacing: The distance between samples in nm, by axis letter, where the file states it.
        metadata: Profiles, EXIF and headers, for `write`. Its keys may change between releases.
    """

    data: Any
    axes: str = ""
    alpha: np.ndarray | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype, copy=copy)

    @property
    def named(self) -> bool:
        return bool(self.axes)

    @property
    def channel_axis(self) -> int | None:
        return next((self.axes.index(letter) for letter in "SC" if letter in self.axes), None)

    def with_axes(self, axes: str) -> "Picture":
        """The same picture with its axes named anew."""
        axes, known = axes.upper(), axes.upper().replace("Q", "")
        if len(axes) != self.data.ndim:
            raise InputError(f"axes {axes} must have one letter for each axis of {self.data.shape}")
        if not set("YX") <= set(known) <= set("TZCYXS") or len(set(known)) < len(known):
            raise InputError(
                f"axes must have Y and X, and may have T, Z, C and S, each once; got {axes}"
            )
        return replace(self, axes=axes)


class Request(NamedTuple):
    """What a reader is asked for."""

    key: str | None = None
    prefer: str | None = None  # the name to take among several arrays, if one has it
    max_pixels: float = MAX_PIXELS

    def admit(self, shape: Sequence[int], itemsize: int) -> None:
        """Check a header's claim, before anything is decoded."""
        count = math.prod(map(int, shape))
        if count > self.max_pixels:
            raise InputError(
                f"it claims {' x '.join(map(str, shape))} values, more than the limit of "
                f"{self.max_pixels:,.0f}; --max-pixels lifts it"
            )
        if count * itemsize > 1 << 24 and count * itemsize > free_bytes():
            raise InputError(
                f"it needs {in_words(count * itemsize)}, but {in_words(free_bytes())} is free"
            )

    def choose(self, shapes: Mapping[str, Sequence[int]]) -> str:
        """The name of the picture among a file's numeric arrays."""
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items()) or "no array"
        if self.key is not None:
            for fold in (str, str.lower):
                if found := [name for name in shapes if fold(name) == fold(self.key)]:
                    return found[0]
            raise InputError(f"it has no array {self.key!r}; it holds {listed}")
        for candidates in (
            [name for name in shapes if name.lower() == self.prefer],
            [name for name, shape in shapes.items() if sum(n > 1 for n in shape) >= 2],
            list(shapes),
        ):
            if len(candidates) == 1:
                return candidates[0]
        flag = "--psf-key" if self.prefer == "psf" else "--key"
        raise InputError(f"it holds {listed}" + (f"; pick one with {flag}" if shapes else ""))


def upright(picture: Picture, orientation: object) -> Picture:
    """Turn the picture as a viewer does for this EXIF orientation."""

    def turned(array: np.ndarray, axes: str) -> np.ndarray:
        y, x = axes.index("Y"), axes.index("X")
        if orientation in (5, 6, 7, 8):
            array = array.swapaxes(y, x)
        flips = [
            axis for axis, cases in ((y, (3, 4, 7, 8)), (x, (2, 3, 6, 7))) if orientation in cases
        ]
        return np.flip(array, tuple(flips))

    alpha = None if picture.alpha is None else turned(picture.alpha, picture.axes.replace("S", ""))
    return replace(picture, data=turned(picture.data, picture.axes), alpha=alpha)


def split_alpha(samples: np.ndarray, axes: str, has_alpha: bool, **rest: Any) -> Picture:
    """A picture from samples whose last one along S may be alpha."""
    if not has_alpha:
        return Picture(samples, axes, **rest)
    axis = axes.index("S")
    data, alpha = np.delete(samples, -1, axis), samples.take(-1, axis)
    if data.shape[axis] == 1:
        data, axes = data.squeeze(axis), axes.replace("S", "")
    return Picture(data, axes, alpha, **rest)


def with_alpha(picture: Picture) -> tuple[np.ndarray, str]:
    """The samples with any alpha as the last along S, and their axes."""
    data, axes = picture.data, picture.axes
    if picture.alpha is None:
        return data, axes
    if "S" not in axes:
        data, axes = data[..., None], axes + "S"
    axis = axes.index("S")
    return np.concatenate([data, np.expand_dims(picture.alpha, axis)], axis), axes
