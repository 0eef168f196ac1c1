"""The patches that stand for a whole picture, wherever its spectrum or its contrast is needed."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.backend import Array
from deblur.sensor.defects import spike_widths
from deblur.sensor.levels import Levels
from deblur.sensor.observation import observe
from deblur.sensor.source import Source
from deblur.sensor.spectrum import Power
from deblur.windows import Shape, Window

# By the number of axes. Each patch gives tens of thousands of frequencies, and all of them
# together take a small part of the time that one megapixel takes to restore.
_SIDES = {1: (8192,), 2: (256, 256), 3: (48, 96, 96)}
_MOST = {1: (9,), 2: (3, 3), 3: (1, 2, 2)}


class Patches(NamedTuple):
    """One channel's. Arrays are (members, patches, *shape)."""

    data: Array
    seen: Array
    clipped: Array
    power: Power


@dataclass
class Inspection:
    """What is known of some members before their PSF is, so that it serves any number of PSFs.

    If it `keeps_patches`, those for one PSF serve the next, unless that is of quite another size.
    They take a few megabytes for each member.
    """

    levels: Levels
    keeps_patches: bool
    _kept: tuple[object, list[Patches]] | None = None

    def patches(self, source: Source, psfs: np.ndarray) -> list[Patches]:
        """For each channel."""
        windows = patch_windows(source.space, psfs.shape[1:])
        depends_on, kept = (windows, spike_widths(psfs)), self._kept
        if kept is not None and kept[0] == depends_on:
            return kept[1]
        xp, channels = source.backend.xp, []
        observed = [observe(source, window, self.levels, psfs) for window in windows]
        for c in range(source.frames.shape[1]):
            data = xp.stack([patch.data[:, c] for patch in observed], axis=1)
            seen = xp.stack([patch.weights[:, c] > 0 for patch in observed], axis=1)
            clipped = xp.stack([patch.clipped[:, c] for patch in observed], axis=1)
            channels.append(Patches(data, seen, clipped, Power.of(data)))
        if self.keeps_patches:
            self._kept = depends_on, channels
        return channels


def patch_spans(shape: Shape, taps: Shape) -> list[list[slice]]:
    """Along each axis, where the patches lie. They are spread evenly over the picture."""
    spans, ndim = [], len(shape)
    for n, reach, usual, most in zip(shape, taps, _SIDES[ndim], _MOST[ndim], strict=True):
        side = min(n, usual if ndim == 3 else _side_for(reach, usual))
        count = min(most, round(1.5 * n / side - 0.5))  # neighbours overlap by about a third
        centres = (np.arange(count) + 0.5) * n / count
        starts = (centres - side / 2).clip(0, n - side).astype(int)
        spans.append([slice(start, start + side) for start in starts.tolist()])
    return spans


def patch_windows(shape: Shape, taps: Shape) -> list[Window]:
    return list(itertools.product(*patch_spans(shape, taps)))


def _side_for(taps: int, usual: int) -> int:
    """Four PSFs wide, so that its zeros show; in steps of 64, and at most three times the usual."""
    return min(max(usual, 64 * math.ceil(4 * taps / 64)), 3 * usual)
