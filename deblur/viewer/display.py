"""From a picture's values to the screen's colours. Before and after are shown alike."""

import io
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from deblur.backend import is_lazy
from deblur.errors import check_choice, check_count, check_finite
from deblur.files.appearance import srgb_of
from deblur.files.depths import full_scale, opaque
from deblur.files.picture import channels_of
from deblur.viewer.blocks import Block, changed
from deblur.viewer.document import Document, View, in_memory

STRETCHES = "file", "range", "sky"

_RGB = (255, 0, 0), (0, 255, 0), (0, 0, 255)
_DYES = (0, 255, 0), (255, 0, 255), (0, 160, 255), (255, 200, 0), (255, 60, 60), (0, 255, 255)
_WHITE = 255, 255, 255
_BEHIND = 128  # the grey that shows through a transparent pixel
_SAMPLED, _SAMPLED_PLANES = 512, 16  # along each side; and along the depth
_SAMPLED_OF_STORE = 4096  # pixels round the middle, along each side
_SKY_BLACK, _SKY_KNEE = 2, 4  # times the sky's scatter: below its level; and where asinh bends
_MOST_CONTRAST = 1e4  # of a sky's white to its knee


@dataclass(frozen=True)
class Look:
    """What the user has chosen.

    Attributes:
        channel: The one to show in grey; or None for all, in their colours.
        stretch: `file` shows values as other viewers do, `range` spreads each channel over the
            screen's range, and `sky` brings up what is faint with an asinh curve.
        brightness: In stops.
        black: The share of the screen's range that is cut off at its dark end.
    """

    channel: int | None
    stretch: str
    brightness: float
    black: float

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Look":
        channel = given["channel"]
        return cls(
            None if channel is None else check_count("channel", channel, 0),
            check_choice("stretch", given["stretch"], STRETCHES),
            float(np.clip(check_finite("brightness", given["brightness"]), -20, 20)),
            float(np.clip(check_finite("black", given["black"]), -1, 0.9)),
        )


class Display:
    """For one document. Its levels are taken once, so that they hold still from slice to slice."""

    def __init__(self, document: Document) -> None:
        self._document, picture = document, document.picture
        sample, axis = _sample(document), document.named.channel_axis
        self.is_colour = axis is not None and document.named.letters[axis] == "S"
        self.is_colour &= len(sample) in (3, 4)
        self.colours = self._colours(len(sample))
        self._low, middle, self._high = _percentiles(sample, 0.1, 50, 100)
        (below,) = _percentiles(sample, 15.9)  # one standard deviation, unspoilt by stars
        if self.is_colour:
            self._low[:], self._high[:] = self._low.min(), self._high.max()
        least = (self._high - middle) / _MOST_CONTRAST
        scatter = np.maximum(middle - below, least)
        self._sky_black, self._knee = middle - _SKY_BLACK * scatter, _SKY_KNEE * scatter
        self._white = float(full_scale(picture))
        if picture.data.dtype.kind == "f" and self._high.max() > 2:
            self._white = float(self._high.max())
        # An alpha of 0 everywhere is one that was never set.
        self._opaque = opaque(picture) if picture.alpha is not None and picture.alpha.any() else 0
        self._is_linear = bool(picture.metadata.get("linear"))
        self._to_srgb = None if self._is_linear else _transform(picture.metadata.get("icc_profile"))

    @property
    def usual_stretch(self) -> str:
        picture = self._document.picture
        if "fits_header" in picture.metadata:
            return "sky"
        is_bytes = picture.data.dtype.itemsize == 1 and self._document.depth_axis is None
        is_photo = self.is_colour or is_bytes or picture.gamma is not None
        return "file" if is_photo and "C" not in picture.axes else "range"

    def patch(self, block: Block, view: View, look: Look) -> tuple[dict[str, Any], bytes]:
        """Where a block of the view lies, and its pixels as RGBA."""
        planes = self._planes(in_memory(block.values), view)
        channels = range(len(planes)) if look.channel is None else [look.channel % len(planes)]
        levels = [self._stretched(_shrunk(planes[c], view), c, look) for c in channels]
        image = self._coloured(levels, look)
        if (alpha := self._alpha(block, view)) is not None:
            image = Image.composite(image, Image.new("RGB", image.size, (_BEHIND,) * 3), alpha)
        rows, columns = (block.box[axis] for axis in view.axes)
        place = {"rows": [rows.start, rows.stop], "columns": [columns.start, columns.stop]}
        size = {"width": image.width, "height": image.height, "steps": view.steps}
        return place | size, image.convert("RGBA").tobytes()

    def _colours(self, count: int) -> Sequence[tuple[int, ...]]:
        if self.is_colour:
            return [*_RGB, (0, 0, 0)][:count]
        if count == 1:
            return [_WHITE]
        stated = [one.colour for one in channels_of(self._document.picture)]
        if len(set(stated)) == count and all(stated):
            return [tuple(colour or ()) for colour in stated]
        return list(_RGB) if count == 3 else [_DYES[c % len(_DYES)] for c in range(count)]

    def _planes(self, values: np.ndarray, view: View) -> np.ndarray:
        """As (channels, rows, columns)."""
        moved = np.moveaxis(values, view.axes, (-2, -1))
        return moved.reshape(-1, *moved.shape[-2:])

    def _stretched(self, plane: np.ndarray, channel: int, look: Look) -> Image.Image:
        gain = 2**look.brightness
        low, high = float(self._low[channel]), float(self._high[channel])
        with np.errstate(all="ignore"):
            if look.stretch == "sky":
                black, knee = float(self._sky_black[channel]), float(self._knee[channel]) or 1
                knee /= gain**2
                top = math.asinh((high - black) / knee) or 1
                level = np.arcsinh((plane - black) / knee) / top
            elif look.stretch == "range":
                level = (plane - low) * (gain / (high - low or 1))
            else:
                level = plane * (gain / self._white)
                level = srgb_of(level) if self._is_linear else level
            level = (level - look.black) * (255 / (1 - look.black)) + 0.5
        return Image.fromarray(np.fmin(np.fmax(level, 0), 255).astype(np.uint8))  # NaN is black

    def _coloured(self, levels: list[Image.Image], look: Look) -> Image.Image:
        if len(levels) == 1:
            grey, known = levels[0], self._document.picture.metadata
            if look.stretch == "file" and "lookup" in known:
                grey.putpalette(np.asarray(known["lookup"], np.uint8).T.tobytes())
            elif known.get("white_is_zero"):
                grey = grey.point(range(255, -1, -1))
            return grey.convert("RGB")
        if self.is_colour:
            image = Image.merge("RGB", levels[:3])
            if self._to_srgb and look.stretch == "file":
                ImageCms.applyTransform(image, self._to_srgb, inPlace=True)
            return image
        mixed = np.dstack([np.asarray(one) for one in levels]) @ (
            np.array(self.colours, np.float32) / 255
        )
        return Image.fromarray(mixed.clip(0, 255).astype(np.uint8))

    def _alpha(self, block: Block, view: View) -> Image.Image | None:
        picture, letters = self._document.picture, self._document.named.letters
        if picture.alpha is None or not self._opaque:
            return None
        alpha, box = picture.alpha, block.box
        if "S" in letters:
            alpha = np.expand_dims(alpha, letters.index("S"))
        plane = _shrunk(self._planes(alpha[box], view)[0], view)
        return Image.fromarray((plane * (255 / self._opaque)).clip(0, 255).astype(np.uint8))


def _shrunk(plane: np.ndarray, view: View) -> np.ndarray:
    """The mean of each step's pixels, as floats."""
    with np.errstate(over="ignore"):
        plane = plane.astype(np.float32)
    if view.steps == (1, 1):
        return plane
    return np.asarray(Image.fromarray(plane).reduce(view.steps[::-1]))


def _sample(document: Document) -> np.ndarray:
    """As (channels, values): of some slices, at the middle of any other axis."""
    data, channels = document.picture.data, document.named.channel_axis
    box = document.point([n // 2 for n in document.shape])
    for axis in document.plane_axes:
        n = document.shape[axis]
        cut = max(n - _SAMPLED_OF_STORE, 0) // 2 if is_lazy(data) else 0
        box = changed(box, {axis: slice(cut, n - cut, math.ceil((n - 2 * cut) / _SAMPLED))})
    if (depth := document.depth_axis) is not None:
        step = math.ceil(document.shape[depth] / _SAMPLED_PLANES)
        box = changed(box, {depth: slice(document.shape[depth] // 2 % step, None, step)})
    values = in_memory(data[box]).astype(float)
    values = values[None] if channels is None else np.moveaxis(values, channels, 0)
    return values.reshape(len(values), -1)


def _percentiles(sample: np.ndarray, *percents: float) -> np.ndarray:
    """A row for each percentage, of the finite values of each channel."""
    finite = (values[np.isfinite(values)] for values in sample)
    return np.transpose([np.percentile(one if one.size else 0, percents) for one in finite])


def _transform(profile: bytes | None) -> ImageCms.ImageCmsTransform | None:
    """To sRGB, which the page takes its pixels for. None unless the profile is a sound RGB one."""
    if profile:
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.buildTransform(io.BytesIO(profile), srgb, "RGB", "RGB")
    return None
