"""What it takes for an output to look as its input did, in a format that can state less."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.backend import is_lazy
from deblur.files import depths
from deblur.files.formats import Format
from deblur.files.picture import Picture, channels_of, in_order, with_names

ROWS_NOTE = (
    "viewers show a FITS picture from its bottom row, and other pictures and PSF models from the "
    "top; no array was flipped, so one looks upside down beside the other, and angles change sign"
)

_PRIMARIES = ((255, 0, 0), (0, 255, 0), (0, 0, 255))
_WITHOUT_PROFILE = ("BMP", "TGA", "PNM", "JPEG 2000")


def recoded(
    array: np.ndarray, like: Picture, form: Format, dtype: np.dtype[Any]
) -> tuple[np.ndarray, Picture]:
    """The values in the encoding that this format and type need, and the picture they are like."""
    known, white = like.metadata, depths.full_scale(like)
    if known.get("premultiplied") and like.alpha is not None and not is_lazy(array):
        alpha = np.expand_dims(like.alpha, like.axes.index("S")) if "S" in like.axes else like.alpha
        if form.name != "TIFF":
            array = np.where(
                alpha > 0, array * (np.float32(depths.opaque(like)) / np.where(alpha, alpha, 1)), 0
            )
        elif dtype.kind != "f":  # no colour is brighter than its alpha
            array = np.minimum(array, alpha)
    if known.get("linear") and dtype == np.uint8:  # 8 linear bits would leave no shadows
        array = white * srgb_of(array / np.float32(white))
        kept = {
            name: value for name, value in known.items() if name not in ("linear", "icc_profile")
        }
        like = replace(like, metadata=kept)
    return array, like


def flattened(picture: Picture) -> Picture:
    """As (Y, X) or (Y, X, S), in the colours that a viewer shows.

    A fourth sample without a name can only be stored as alpha.
    """
    picture = in_order(with_names(picture), "YXCS")
    shape = dict(zip(picture.axes, picture.data.shape, strict=True))
    plane = shape.get("Y", 1), shape["X"]
    data = picture.data.reshape(*plane, -1)
    data = data[..., 0] if data.shape[-1] == 1 else data
    colours = [one.colour for one in channels_of(picture)]
    if set(colours) == set(_PRIMARIES):  # three dyes, each in the colour that it is shown in
        data = data[..., [colours.index(primary) for primary in _PRIMARIES]]
    if data.ndim == 2 and "lookup" in picture.metadata:
        data = _looked_up(data, picture.metadata["lookup"])
    if picture.metadata.get("white_is_zero"):
        data = np.iinfo(data.dtype).max - data
    alpha = None if picture.alpha is None else picture.alpha.reshape(plane)
    return replace(picture, data=data, axes="YXS"[: data.ndim], alpha=alpha)


def doubts(picture: Picture, form: Format) -> list[str]:
    """About colours that this format cannot state, and that are not sRGB's."""
    profile = (picture.metadata.get("icc_profile") or b"sRGB").replace(b"\0", b"")
    if "cicp" in picture.metadata and form.name != "PNG":
        return ["only a .png keeps this picture's wide or HDR colours as they look"]
    if form.name in _WITHOUT_PROFILE and b"sRGB" not in profile:
        return [f"{form.name} does not keep the picture's colour profile; a .png or .tif does"]
    return []


def rows_disagree(picture: Picture, form: Format) -> bool:
    """Whether a FITS picture becomes one that is shown from the top, or the reverse."""
    rows = picture.metadata.get("rows")
    if "FITS" in form.name:
        return rows == "down" and "fits_header" not in picture.metadata
    return rows == "up" and form.top_down


def _looked_up(data: np.ndarray, table: np.ndarray) -> np.ndarray:
    """A table has 256 colours of 8 bits, which 16 bits take by interpolation."""
    white = np.iinfo(data.dtype).max
    places = np.linspace(0, 255, white + 1)
    colours = np.stack([np.interp(places, np.arange(256), one) for one in table], axis=-1)
    return np.rint(colours * (white / 255)).astype(data.dtype)[data]


def srgb_of(light: np.ndarray) -> np.ndarray:
    """The tone curve of IEC 61966-2-1."""
    toe = 0.0031308
    return np.where(light <= toe, 12.92 * light, 1.055 * light.clip(toe) ** (1 / 2.4) - 0.055)
