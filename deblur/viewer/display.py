"""From a picture's values to the screen's colours."""

import io
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from PIL import Image, ImageCms

from deblur.errors import check_choice, check_count, check_finite
from deblur.files.appearance import srgb_of
from deblur.files.depths import full_scale, opaque
from deblur.files.picture import COLOUR_SAMPLES, channels_of
from deblur.viewer.blocks import Block, Restored
from deblur.viewer.document import Document, View, in_memory
from deblur.viewer.levels import Levels

_STRETCHES = "file", "range", "sky"
_RGB = (255, 0, 0), (0, 255, 0), (0, 0, 255)
_DYES = (0, 255, 0), (255, 0, 255), (0, 160, 255), (255, 200, 0), (255, 60, 60), (0, 255, 255)
_BEHIND = 128, 128, 128  # the grey that shows through a transparent pixel


@dataclass(frozen=True)
class Look:
    """What the user has chosen.

    Attributes:
        channel: The one to show in grey; or None for all, in their colours.
        stretch: `file` shows values as other viewers do, `range` spreads each channel over the
            screen's range, and `sky` brings up what is faint with an asinh curve.
        brightness: In stops.
        black: The share of the screen's range that is cut off at its dark end.
        own_levels: Whether a result is stretched by its own levels. None leaves that to us.
    """

    channel: int | None
    stretch: str
    brightness: float
    black: float
    own_levels: bool | None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Look":
        channel = given["channel"]
        return cls(
            None if channel is None else check_count("channel", channel, 0),
            check_choice("stretch", given["stretch"], _STRETCHES),
            float(np.clip(check_finite("brightness", given["brightness"]), -20, 20)),
            float(np.clip(check_finite("black", given["black"]), -1, 0.9)),
            given.get("ownLevels"),
        )


class Display:
    """For one document. Its `levels` are taken once, so they hold still from slice to slice."""

    def __init__(self, document: Document) -> None:
        self._document, picture, axis = document, document.picture, document.named.channel_axis
        self.channels = 1 if axis is None else document.shape[axis]
        self.is_colour = "S" in document.named.letters and self.channels in COLOUR_SAMPLES
        self.levels = Levels.of(picture.data, document, self.is_colour)
        self._of_results = WeakKeyDictionary[Restored, Levels]()
        are_counts = picture.data.dtype.kind == "f" and max(self.levels.high) > 2
        self._white = max(self.levels.high) if are_counts else float(full_scale(picture))
        self._is_linear = bool(picture.metadata.get("linear"))
        self._to_srgb = None if self._is_linear else _transform(picture.metadata.get("icc_profile"))
        # An alpha of 0 everywhere is one that was never set.
        self._opaque = opaque(picture) if picture.alpha is not None and picture.alpha.any() else 0

    @property
    def usual_stretch(self) -> str:
        picture = self._document.picture
        if "fits_header" in picture.metadata:
            return "sky"
        is_bytes = picture.data.dtype.itemsize == 1 and self._document.depth_axis is None
        is_photo = self.is_colour or is_bytes or picture.gamma is not None
        return "file" if is_photo and "C" not in picture.axes else "range"

    def gives_own_levels(self, restored: Restored, look: Look) -> bool:
        """A wide PSF's haze goes back to its sources, which would then show as plain white."""
        if look.stretch == "file":
            return False
        if look.own_levels is not None:
            return look.own_levels
        if restored.result.report.method == "sky" and look.stretch == "sky":
            return False  # only the stars' cores are white, and widths are to be compared
        return restored.layout.ndim == 3 or self.levels_of(restored).outshine(self.levels)

    def levels_of(self, restored: Restored) -> Levels:
        if restored not in self._of_results:
            values = restored.block.values
            self._of_results[restored] = Levels.of(values, self._document, self.is_colour)
        return self._of_results[restored]

    def image(self, block: Block, view: View, look: Look, levels: Levels) -> Image.Image:
        """Of a block that lies in the view."""
        planes = _planes(in_memory(block.values), view)
        channels = range(len(planes)) if look.channel is None else [look.channel % len(planes)]
        greys = [self._stretched(_shrunk(planes[c], view), c, look, levels) for c in channels]
        image = self._coloured(greys, look)
        if self._opaque:
            behind = Image.new("RGB", image.size, _BEHIND)
            image = Image.composite(image, behind, self._alpha(block, view))
        return image.convert("RGBA")

    def _stretched(self, plane: np.ndarray, c: int, look: Look, levels: Levels) -> Image.Image:
        gain = 2**look.brightness
        with np.errstate(all="ignore"):
            if look.stretch == "sky":
                black, knee = levels.sky_black[c], levels.knee[c] or 1
                top = math.asinh((levels.sky_white[c] - black) / knee) or 1
                level = np.arcsinh((plane - black) * (gain / knee)) / top
            elif look.stretch == "range":
                level = (plane - levels.low[c]) * (gain / (levels.high[c] - levels.low[c] or 1))
            else:
                level = plane * (gain / self._white)
                level = srgb_of(level) if self._is_linear else level
            level = (level - look.black) * (255 / (1 - look.black)) + 0.5
        return Image.fromarray(np.fmin(np.fmax(level, 0), 255).astype(np.uint8))  # NaN is black

    def _coloured(self, greys: list[Image.Image], look: Look) -> Image.Image:
        if len(greys) == 1:
            grey, known = greys[0], self._document.picture.metadata
            if look.stretch == "file" and "lookup" in known:
                grey.putpalette(np.asarray(known["lookup"], np.uint8).T.tobytes())
            elif known.get("white_is_zero"):
                grey = grey.point(range(255, -1, -1))
            return grey.convert("RGB")
        if self.is_colour:
            image = Image.merge("RGB", greys[:3])
            if self._to_srgb and look.stretch == "file":
                ImageCms.applyTransform(image, self._to_srgb, inPlace=True)
            return image
        shares = np.array(self._dye_colours(), np.float32) / 255
        mixed = np.dstack([np.asarray(one) for one in greys]) @ shares
        return Image.fromarray(mixed.clip(0, 255).astype(np.uint8))

    def _dye_colours(self) -> Sequence[tuple[int, ...]]:
        """The file's, if they tell all channels apart."""
        stated = [one.colour for one in channels_of(self._document.picture) if one.colour]
        if len(set(stated)) == self.channels:
            return stated
        return _RGB if self.channels == 3 else [_DYES[c % len(_DYES)] for c in range(self.channels)]

    def _alpha(self, block: Block, view: View) -> Image.Image:
        alpha, letters = np.asarray(self._document.picture.alpha), self._document.named.letters
        if "S" in letters:
            alpha = np.expand_dims(alpha, letters.index("S"))
        plane = _shrunk(_planes(alpha[block.box], view)[0], view)
        return Image.fromarray((plane * (255 / self._opaque)).clip(0, 255).astype(np.uint8))


def _planes(values: np.ndarray, view: View) -> np.ndarray:
    """As (channels, rows, columns)."""
    moved = np.moveaxis(values, view.axes, (-2, -1))
    return moved.reshape(-1, *moved.shape[-2:])


def _shrunk(plane: np.ndarray, view: View) -> np.ndarray:
    """The mean of each step's pixels, as floats."""
    with np.errstate(over="ignore"):
        plane = plane.astype(np.float32)
    if view.steps == (1, 1):
        return plane
    return np.asarray(Image.fromarray(plane).reduce(view.steps[::-1]))


def _transform(profile: bytes | None) -> ImageCms.ImageCmsTransform | None:
    """To sRGB, which the page takes its pixels for. None unless the profile is a sound RGB one."""
    if profile:
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            return ImageCms.buildTransform(io.BytesIO(profile), srgb, "RGB", "RGB")
    return None
