"""A window of a picture, made ready for a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.sensor.defects import despiked, filled
from deblur.sensor.levels import Levels
from deblur.sensor.source import Source
from deblur.windows import Shape, Window


@dataclass(frozen=True)
class Observation:
    """But for `psfs`, arrays are (members, channels, *space), and on the device.

    Attributes:
        psfs: One PSF, or one for each channel, along the first axis.
        data: With black at 0 and a contrast of 1. Bad pixels are filled in.
        weights: How much each pixel counts, from 0 to 1. Booleans will do.
        clipped: True where a pixel only says "at least this bright".
        missing: True where a pixel was masked or not finite; None if none was.
    """

    psfs: np.ndarray
    data: Array
    weights: Array
    clipped: Array
    missing: Array | None = None

    @property
    def space(self) -> Shape:
        return tuple(self.data.shape[2:])

    @property
    def taps(self) -> Shape:
        return self.psfs.shape[1:]

    @property
    def channels(self) -> int:
        return int(self.data.shape[1])

    def channel(self, index: int) -> "Observation":
        backend = backend_of(self.data)
        arrays = self.data, self.weights, self.clipped
        data, weights, clipped = (backend.asarray(a[:, index : index + 1]) for a in arrays)
        return Observation(psf_of_channel(self.psfs, index)[None], data, weights, clipped)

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


def observe(source: Source, window: Window, levels: Levels, psfs: np.ndarray) -> Observation:
    xp = source.backend.xp
    stored, mask = source.load(window)
    present = xp.isfinite(stored)
    if mask is not None:
        present &= mask == 0
    missing = None if present.all() else ~present

    data = stored - per_member(levels.black, stored)
    data /= per_member(levels.contrast, stored)
    if missing is not None:
        data = filled(data, present, len(source.space), otherwise=per_member(levels.mean, data))
    clean = despiked(data, levels.spike / levels.contrast, psfs)
    believed = present & (clean == data)

    if np.isfinite(levels.clip).any():
        clipped = believed & (stored >= per_member(levels.clip, stored))
    else:
        clipped = xp.zeros(stored.shape, bool)
    return Observation(psfs, clean, believed, clipped, missing)


def psf_of_channel(psfs: np.ndarray, channel: int) -> np.ndarray:
    return psfs[channel if len(psfs) > 1 else 0]
