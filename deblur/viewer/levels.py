"""Which values are shown as black and as white, from a sample of a picture."""

import math
from dataclasses import dataclass

import numpy as np

from deblur.backend import is_lazy
from deblur.viewer.blocks import changed
from deblur.viewer.document import Document, in_memory
from deblur.windows import whole

_SAMPLED, _SAMPLED_SLICES = 512, 16  # along each side, and along the depth
_SAMPLED_OF_STORE = 4096  # pixels round the middle, along each side
# In units of the sky's scatter, from its level. They put an empty sky at about a fifth of white.
_SKY_BLACK, _SKY_WHITE, _SKY_KNEE = -2, 40, 3
_FAR_BEYOND = 1.3
_MOST_CONTRAST = 1e4  # of a sky's peak to its scatter, for one without noise


@dataclass(frozen=True)
class Levels:
    """Each has a value for each channel.

    Attributes:
        low, high: The ends of the range, but for a few dead pixels.
        bright: What one value in a thousand exceeds.
        knee: How far above `sky_black` the asinh curve turns from straight to logarithmic.
    """

    low: list[float]
    high: list[float]
    bright: list[float]
    sky_black: list[float]
    sky_white: list[float]
    knee: list[float]

    @classmethod
    def of(cls, values: np.ndarray, document: Document, is_colour: bool) -> "Levels":
        """`values` have the document's axes. Colours share one range, to keep their balance."""
        sample = _sample(values, document)
        low, below, middle, bright, high = _percentiles(sample, 0.1, 15.9, 50, 99.9, 100)
        # One standard deviation below the middle, where no star spoils it.
        scatter = np.maximum(middle - below, (high - middle) / _MOST_CONTRAST)
        white = np.minimum(np.maximum(bright, middle + _SKY_WHITE * scatter), high)
        if is_colour:
            low, high = np.full_like(low, low.min()), np.full_like(high, high.max())
            scatter, white = np.full_like(low, scatter.mean()), middle + (white - middle).max()
        levels = low, high, bright, middle + _SKY_BLACK * scatter, white, _SKY_KNEE * scatter
        return cls(*(one.tolist() for one in levels))

    def outshine(self, other: "Levels") -> bool:
        """Whether more than a few of these values would be far beyond the other's white."""
        channels = zip(self.bright, other.low, other.high, strict=True)
        return any(bright - low > _FAR_BEYOND * (high - low) for bright, low, high in channels)


def _sample(values: np.ndarray, document: Document) -> np.ndarray:
    """As (channels, values): of some slices, at the middle of any other axis."""
    channels, parts = document.named.channel_axis, {}
    for axis, n in enumerate(values.shape):
        if axis in document.plane_axes:
            cut = max(n - _SAMPLED_OF_STORE, 0) // 2 if is_lazy(values) else 0
            parts[axis] = slice(cut, n - cut, math.ceil((n - 2 * cut) / _SAMPLED))
        elif axis == document.depth_axis:
            step = math.ceil(n / _SAMPLED_SLICES)
            parts[axis] = slice(n // 2 % step, n, step)
        elif axis != channels:
            parts[axis] = slice(n // 2, n // 2 + 1)
    sample = in_memory(values[changed(whole(values.shape), parts)]).astype(float)
    sample = sample[None] if channels is None else np.moveaxis(sample, channels, 0)
    return sample.reshape(len(sample), -1)


def _percentiles(sample: np.ndarray, *percents: float) -> np.ndarray:
    """A row for each percentage, of the finite values of each channel."""
    finite = (values[np.isfinite(values)] for values in sample)
    return np.transpose([np.percentile(one if one.size else 0, percents) for one in finite])
