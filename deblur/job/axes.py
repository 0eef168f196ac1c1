"""A caller's image as an array whose axes have names, wherever the names come from."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import PurePath
from typing import Any

import numpy as np

from deblur.backend import Array, adopt, is_lazy
from deblur.errors import InputError
from deblur.files.picture import COLOUR_SAMPLES, Picture, with_names
from deblur.files.uncertainty import gain_of, sigmas_of
from deblur.job.layout import Layout, named_space

# The usual names of an xarray's dimensions, in any letter case.
_DIMENSIONS = {
    "X": ("x", "col", "cols", "column", "columns", "width", "lon", "longitude"),
    "Y": ("y", "row", "rows", "height", "lat", "latitude"),
    "Z": ("z", "depth", "plane", "pln", "slice"),
    "T": ("t", "time", "frame"),
    "C": ("c", "ch", "channel", "channels", "band", "wavelength"),
    "S": ("s", "rgb", "rgba", "color", "colour"),
}


@dataclass(frozen=True)
class NamedImage:
    """An image, checked.

    Attributes:
        picture: Its `data` is a NumPy, CuPy or Dask array.
        letters: Those that count. A channel axis that the caller names voids those of a file.
        dimensions: An xarray's own names. A PSF without names then has the image's own order.
        unnamed: The same image without its letters, if they come from `dimensions`.
        own_mask: That of a masked array, or of astropy's `NDData`; or None.
        has_lone_channel: Whether a last axis of length 1 was taken for the channels.
    """

    picture: Picture
    channel_axis: int | None
    letters: str
    dimensions: tuple[Hashable, ...]
    unnamed: "NamedImage | None"
    own_mask: Any = None
    has_lone_channel: bool = False

    @classmethod
    def of(cls, image: Any, axes: object = None, channel_axis: object = "auto") -> "NamedImage":
        dimensions, unnamed = getattr(image, "dims", ()), None
        picture, mask = _picture_of(image)
        if axes is not None:
            if not isinstance(axes, str):
                raise InputError(f"axes must be a letter for each axis, such as ZCYX; got {axes!r}")
            picture = picture if axes == picture.axes else picture.with_axes(axes)
        elif letters := _letters_of(dimensions, picture.data.shape):
            unnamed = cls.of(picture, None, channel_axis)
            picture = replace(picture, axes=letters)

        if isinstance(channel_axis, str) and channel_axis == "auto":
            shape = picture.data.shape
            lone = not picture.named and len(shape) > 2 and shape[-1] == 1
            if lone:
                picture = replace(picture, axes="YXS".rjust(len(shape), "Q"))
            picture = with_names(picture) if len(shape) > 1 else picture
            return cls(picture, picture.channel_axis, picture.axes, dimensions, unnamed, mask, lone)
        axis = _checked_axis(channel_axis, picture.data.shape)
        letters = _with_channels_at(axis, picture) if axes or unnamed else ""
        return cls(picture, axis, letters, dimensions, unnamed, mask)

    @property
    def array(self) -> Array:
        return self.picture.data

    @property
    def most_space(self) -> int:
        """How many axes a PSF could span."""
        if self.letters:
            return len(named_space(self.letters))
        return int(self.array.ndim) - (self.channel_axis is not None)

    def without_channels(self) -> "NamedImage":
        plain = NamedImage.of(replace(self.picture, axes=""), channel_axis=None)
        return replace(plain, own_mask=self.own_mask)

    def aligned(self, other: Any) -> Any:
        """An xarray whose dimensions are all the image's, in the image's order; else as it is."""
        own = getattr(other, "dims", ())
        if not own or not set(own) <= set(self.dimensions):
            return other
        return other.transpose(*(name for name in self.dimensions if name in own))

    def layout(self, ndim: int, psf_has_names: bool = False) -> Layout:
        """For a PSF of `ndim` axes. One from a model or a file has them in the order Z, Y, X."""
        axis, letters = self.channel_axis, self.letters
        if letters == "SYX" and ndim == 3 and "fits_header" in self.picture.metadata:
            axis, letters = None, "QYX"  # FITS does not say whether three planes are colours
        layout = Layout.of(self.array.shape, axis, ndim, letters)
        if self.dimensions and not psf_has_names:
            return replace(layout, spatial_axes=tuple(sorted(layout.spatial_axes)))
        return layout


def _picture_of(image: Any) -> tuple[Picture, Any]:
    """And the mask that it carries, if any."""
    if isinstance(image, str | PurePath):
        raise InputError(f"image must be an array; for a file, pass deblur.read({str(image)!r})")
    picture = image if isinstance(image, Picture) else Picture(image)
    if _is_nddata(picture.data):
        stated = {
            "errors": sigmas_of(picture.data),
            "gain": gain_of(getattr(picture.data, "meta", {})),
        }
        picture = replace(picture, metadata={**picture.metadata, **stated})
    values, mask = _values_and_mask(picture.data)
    array = values if is_lazy(values) else adopt(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"image must hold real numbers; its type is {array.dtype}")
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"image must have at least one axis, and no empty one; got {array.shape}")
    return replace(picture, data=array), mask


def _values_and_mask(array: Any) -> tuple[Any, Any]:
    if isinstance(array, np.ma.MaskedArray):
        return array.data, np.ma.getmaskarray(array)
    if is_lazy(array) and isinstance(array._meta, np.ma.MaskedArray):
        from dask.array import ma

        return ma.getdata(array), ma.getmaskarray(array)
    if _is_nddata(array):
        mask = array.mask
        return array.data, None if mask is None else np.broadcast_to(mask, array.data.shape)
    return array, None


def _is_nddata(array: Any) -> bool:
    """Astropy's `NDData` or `CCDData`."""
    return all(hasattr(array, name) for name in ("data", "mask", "uncertainty"))


def _letters_of(dimensions: tuple[Hashable, ...], shape: tuple[int, ...]) -> str:
    """Empty unless both axes of the plane are known. The first of them is Y, as xarray plots it."""
    known = {name: letter for letter, names in _DIMENSIONS.items() for name in names}
    letters: list[str] = []
    for dimension in dimensions:
        letter = known.get(str(dimension).lower(), "Q")
        letters.append("Q" if letter in letters else letter)
    if "Y" not in letters or "X" not in letters:
        return ""
    first, second = sorted([letters.index("Y"), letters.index("X")])
    letters[first], letters[second] = "Y", "X"
    if letters[-1] == "Q" and shape[-1] in (1, *COLOUR_SAMPLES) and not {"C", "S"} & set(letters):
        letters[-1] = "S"  # as for an array without names
    return "".join(letters)


def _checked_axis(axis: object, shape: tuple[int, ...]) -> int | None:
    """Counted from the front."""
    if axis is None:
        return None
    if isinstance(axis, Integral) and len(shape) > 1 and -len(shape) <= int(axis) < len(shape):
        return int(axis) % len(shape)
    raise InputError(f"channel_axis must be 'auto', None or an axis of {shape}; got {axis!r}")


def _with_channels_at(axis: int | None, picture: Picture) -> str:
    """The picture's letters, with the channels where `channel_axis` puts them."""
    if axis == picture.channel_axis:
        return picture.axes
    letters = ["Q" if letter in "CS" else letter for letter in picture.axes]
    if axis is not None:
        if letters[axis] in "YX":
            raise InputError(f"channel_axis is {axis}, but axes {picture.axes} has a side there")
        letters[axis] = "C"
    return "".join(letters)
