"""A picture as a file holds it: values, and all that must come out again with them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from deblur.errors import InputError
from deblur.report import Gamma

COLOUR_SAMPLES = (3, 4)  # a last axis of this length is colour, unless it has another name


class Channel(NamedTuple):
    """How a microscope's channel is shown. A picture's are in `metadata["channels"]`."""

    name: str | None = None
    colour: tuple[int, ...] | None = None  # red, green and blue, each to 255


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
        optics: What a microscope's file states of `na`, `index` (the immersion's), `wavelengths`
            and `excitations`. The last two are in nm, with a value or None for each channel.
        arcseconds: The side of a pixel on the sky, where the file states it.
        gamma: The tone curve that the file states: `"srgb"`, or the exponent that turns its values
            into light. None if it states none.
    """

    data: Any
    axes: str = ""
    alpha: np.ndarray | None = None
    spacing: Mapping[str, float] = field(default_factory=dict)
    metadata: Mapping[str, Any] = field(default_factory=dict, repr=False)
    optics: Mapping[str, Any] = field(default_factory=dict)
    arcseconds: float | None = None
    gamma: Gamma | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"optics": {}} | state)  # older pickles have none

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
        # A file that takes its slices for time points may still state their distance.
        stated = {**self.metadata.get("stated_spacing", {}), **self.spacing}
        return replace(self, axes=axes, spacing=spacing_of(stated, axes))


def size_of(picture: Picture, letter: str) -> int:
    return picture.data.shape[picture.axes.index(letter)] if letter in picture.axes else 1


def positive(value: Any) -> float | None:
    """A number from a file's metadata, or None if it is missing or cannot be a size."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def spacing_of(stated: Mapping[str, Any], axes: str) -> dict[str, float]:
    """The sizes that are usable, and belong to these axes. An unnamed axis may be the depth."""
    letters = axes.replace("Q", "Z")
    return {a: size for a, value in stated.items() if a in letters and (size := positive(value))}


def optics_of(
    na: Any = None,
    index: Any = None,
    wavelengths: Sequence[Any] = (),
    excitations: Sequence[Any] = (),
) -> dict[str, Any]:
    """`Picture.optics`, from whatever a file has in these places."""
    found: dict[str, Any] = {"na": positive(na), "index": positive(index)}
    for name, values in (("wavelengths", wavelengths), ("excitations", excitations)):
        if any(map(positive, values)):
            found[name] = tuple(map(positive, values))
    return {name: value for name, value in found.items() if value is not None}


def per_channel(picture: Picture, values: Sequence[Any] | None, missing: Any = None) -> list[Any]:
    """`values`, if there is one for each channel. `--axes` may have changed their number."""
    count = size_of(picture, "C")
    return list(values) if values and len(values) == count else [missing] * count


def channels_of(picture: Picture) -> list[Channel]:
    return per_channel(picture, picture.metadata.get("channels"), Channel())


def with_names(picture: Picture) -> Picture:
    """An array without names is taken as `restore` takes it: a last axis of 3 or 4 is colour."""
    if picture.named:
        return picture
    data = picture.data if picture.data.ndim > 1 else picture.data[None]
    plane = "YXS" if data.ndim >= 3 and data.shape[-1] in COLOUR_SAMPLES else "YX"
    return replace(picture, data=data, axes=plane.rjust(data.ndim, "Q"))


def with_depth(picture: Picture) -> Picture:
    """For formats that must name every axis: the unnamed ones become Z, then T, then C."""
    free = [letter for letter in "ZTC" if letter not in picture.axes]
    backwards = [free.pop(0) if a == "Q" and free else a for a in reversed(picture.axes)]
    return replace(picture, axes="".join(reversed(backwards)))


def in_order(picture: Picture, letters: str) -> Picture:
    """With these axes last and in this order, behind any others."""

    def order(axes: str) -> list[int]:
        return sorted(range(len(axes)), key=lambda axis: letters.find(axes[axis]))

    alpha = picture.alpha
    return replace(
        picture,
        data=picture.data.transpose(order(picture.axes)),
        axes="".join(picture.axes[axis] for axis in order(picture.axes)),
        alpha=None if alpha is None else alpha.transpose(order(picture.axes.replace("S", ""))),
    )


def upright(picture: Picture, orientation: object) -> Picture:
    """Turn the picture as a viewer does for this EXIF orientation."""
    swapped = orientation in (5, 6, 7, 8)

    def turned(array: np.ndarray, axes: str) -> np.ndarray:
        y, x = axes.index("Y"), axes.index("X")
        flips = [
            axis for axis, cases in ((y, (3, 4, 7, 8)), (x, (2, 3, 6, 7))) if orientation in cases
        ]
        return np.flip(array.swapaxes(y, x) if swapped else array, tuple(flips))

    alpha = None if picture.alpha is None else turned(picture.alpha, picture.axes.replace("S", ""))
    picture = replace(picture, data=turned(picture.data, picture.axes), alpha=alpha)
    if not swapped:
        return picture
    spacing = {{"X": "Y", "Y": "X"}.get(a, a): size for a, size in picture.spacing.items()}
    pairs = {k: v[::-1] for k, v in picture.metadata.items() if k in ("dpi", "resolution")}
    return replace(picture, spacing=spacing, metadata={**picture.metadata, **pairs})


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
