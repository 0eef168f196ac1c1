"""A window of a picture, made ready for a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.psf.placed import Psf
from deblur.sensor.clipping import Clipping
from deblur.sensor.curve import Curve
from deblur.sensor.defects import Defects
from deblur.sensor.fills import fill_pixels
from deblur.sensor.inpainting import without_nan
from deblur.sensor.levels import Levels
from deblur.sensor.source import Source
from deblur.sensor.spikes import despiked
from deblur.sensor.trend import without_trend
from deblur.windows import Shape

AT_LEAST, AT_MOST = 1, -1  # what a clipped pixel says of its brightness


@dataclass(frozen=True)
class Observation:
    """But for `psf`, arrays are (members, channels, *space), and on the device.

    Attributes:
        psf: As it is within this window.
        data: With black at 0 and a contrast of 1. Bad pixels are filled in.
        weights: How much each pixel counts, from 0 to 1. Booleans will do.
        clipped: `AT_LEAST` or `AT_MOST` where a pixel is only a bound, and 0 elsewhere.
        missing: True where a pixel was masked, transparent or not finite; None if none was.
        fills: True on bars, frames and wedges; None if there can be none.
        trend: The smooth part of the scene, whose blur `data` lacks; None if there is none.
        curve: What turns `data` into light; None if they are light.
        noise: The σ of each pixel, if the caller or the picture's file gives a map of it.
    """

    psf: Psf
    data: Array
    weights: Array
    clipped: Array
    missing: Array | None = None
    fills: Array | None = None
    trend: Array | None = None
    curve: Curve | None = None
    noise: Array | None = None

    @property
    def space(self) -> Shape:
        return tuple(self.data.shape[2:])

    @property
    def taps(self) -> Shape:
        return self.psf.taps

    @property
    def channels(self) -> int:
        return int(self.data.shape[1])

    def of_channels(self, which: slice) -> "Observation":
        """With only what a method needs."""
        backend = backend_of(self.data)
        data, weights, clipped = (
            backend.asarray(a[:, which]) for a in (self.data, self.weights, self.clipped)
        )
        psf = self.psf.of_channels(which)
        curve = self.curve and self.curve.of_channels(which)
        noise = None if self.noise is None else self.noise[:, which]
        return Observation(psf, data, weights, clipped, curve=curve, noise=noise)

    def in_light(self) -> "Observation":
        return replace(self, data=self.curve.light(self.data), curve=None) if self.curve else self

    def without_tracks(self, defects: Defects) -> "Observation":
        """Itself, if it has none."""
        data, weights, size = self.data, self.weights, self.channels // self.psf.channels
        for first in range(0, self.channels, size):  # those that share a PSF go together
            which = slice(first, first + size)
            own = self.of_channels(which)
            mended = defects.of_channels(which).mended(
                own.data, own.weights, own.clipped, self.psf.typical_of(first)
            )
            if mended is not own.data:
                if data is self.data:
                    data, weights = data.copy(), weights.copy()
                data[:, which], weights[:, which] = mended, own.weights & (mended == own.data)
        if data is self.data:
            return self
        return replace(self, data=data, weights=weights, clipped=self.clipped * weights)

    def without_rims(self, ends: Sequence[tuple[bool, bool]]) -> "Observation":
        """Without the data that take light from beyond these ends of each axis."""
        weights = self.weights.copy()
        for axis, (taps, (at_start, at_stop)) in enumerate(zip(self.taps, ends, strict=True), 2):
            lines, reach = weights.swapaxes(0, axis), taps // 2
            if at_start:
                lines[:reach] = 0
            if at_stop:
                lines[len(lines) - reach :] = 0
        return replace(self, weights=weights)


def observe(
    source: Source, levels: Levels, clipping: Clipping, defects: Defects, psf: Psf
) -> Observation:
    """All of the source, with boolean weights. Tracks are still in it."""
    xp, light = source.backend.xp, source.light()
    present = xp.isfinite(light)
    missing, fills = None if source.backend.all(present) else ~present, None
    if np.isfinite(defects.fills).any():
        stored = source.values()
        fills = fill_pixels(stored, defects.fills, levels.contrast, psf)
        fills |= fills.any(axis=1, keepdims=True) & (per_member(defects.shares_fills, light) > 0)
        fills &= present
        present &= ~fills
        light = xp.where(fills, np.nan, light)

    data, ends = xp.empty_like(light), np.stack([levels.black, levels.contrast], axis=-1)
    source.backend.scale_light(light, levels=source.backend.asarray(ends, data.dtype), out=data)
    if missing is not None or fills is not None:
        mean = per_member(levels.scaled(levels.mean), data)
        data = without_nan(data, len(source.space), otherwise=mean)
    clean = despiked(data, defects.spike, psf.every)
    believed = present & (clean == data)
    bounds, trend = _bounds(source, clipping, believed), None
    if levels.has_trend.any():
        clean, trend = without_trend(clean, psf, levels.has_trend)
    return Observation(psf, clean, believed, bounds, missing, fills, trend)


def _bounds(source: Source, clipping: Clipping, believed: Array) -> Array:
    bounds = source.backend.xp.zeros(believed.shape, np.int8)
    if np.isfinite(clipping.ceiling).any() or np.isfinite(clipping.floor).any():
        stored = source.values()
        bounds += believed & (stored >= per_member(clipping.ceiling, stored))
        if np.isfinite(clipping.floor).any():
            bounds -= believed & (stored <= per_member(clipping.floor, stored))
    return bounds
