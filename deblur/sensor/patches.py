"""The patches that stand for a whole picture, wherever its spectrum or its contrast is needed."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.sensor.defects import Defects
from deblur.sensor.inpainting import inside_of
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sensor.power import Power
from deblur.windows import Shape, Window, busiest_window

# By the number of axes. Each patch gives tens of thousands of frequencies, and all of them
# together take a small part of the time that one megapixel takes to restore.
_SIDES = {1: (8192,), 2: (256, 256), 3: (48, 96, 96)}
_MOST = {1: (9,), 2: (3, 3), 3: (1, 2, 2)}
_WIDE = 5  # pixels; no track is this wide


class Patches(NamedTuple):
    """One channel's. Arrays are (members, patches, *shape)."""

    data: Array
    seen: Array
    clipped: Array
    power: Power

    @classmethod
    def of(cls, observed: list[Observation], members: int, channel: int) -> "Patches":
        """Each observation has a run of patches for each of the `members`."""
        backend = backend_of(observed[0].data)

        def joined(arrays: tuple[Array, ...]) -> Array:
            runs = [one[:, channel].reshape(members, -1, *one.shape[2:]) for one in arrays]
            return backend.xp.concatenate(runs, axis=1) if runs[1:] else backend.asarray(runs[0])

        parts = [(patch.data, patch.weights, patch.clipped) for patch in observed]
        data, seen, clipped = map(joined, zip(*parts, strict=True))
        return cls(data, seen, clipped, Power.of(data))

    def or_else(self, other: "Patches", chosen: np.ndarray) -> "Patches":
        """With `other` for the chosen members."""
        backend = backend_of(self.data)
        flags = backend.asarray(chosen.reshape(-1, *[1] * (self.data.ndim - 1)))
        pairs = zip(other[:3], self[:3], strict=True)
        data, seen, clipped = (backend.xp.where(flags, new, old) for new, old in pairs)
        values = backend.xp.where(flags.reshape(-1, 1), other.power.values, self.power.values)
        return Patches(data, seen, clipped, self.power._replace(values=values))

    def has_wide_lights(self) -> np.ndarray:
        """For each member. If all its clipped pixels form thin marks, they may be defects."""
        return share_of(inside_of(self.clipped == AT_LEAST, _WIDE)) > 0

    def without_tracks(self, defects: Defects, channel: int, psf: np.ndarray) -> Array:
        """The data; the same array, if they have none."""
        own = defects.of_channels(slice(channel, channel + 1))
        return own.mended(self.data, self.seen, self.clipped, psf)

    def with_data(self, data: Array) -> "Patches":
        """Each pixel that this changes counts as not seen."""
        seen = self.seen & (data == self.data)
        return Patches(data, seen, self.clipped * seen, Power.of(data))


def share_of(flags: Array) -> np.ndarray:
    """The mean for each member, on the host."""
    backend = backend_of(flags)
    return backend.to_host(backend.sums(flags)) / math.prod(flags.shape[1:])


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


def around_best_patch(merits: np.ndarray, sides: Shape, shape: Shape, taps: Shape) -> Window:
    """A window of these sides. There is a merit for each of `patch_windows`."""
    spans = patch_spans(shape, taps)
    centres = [np.array([(span.start + span.stop) // 2 for span in axis]) for axis in spans]
    return busiest_window(merits.reshape(*map(len, spans)), centres, sides, shape)


def _side_for(taps: int, usual: int) -> int:
    """Four PSFs wide, so that its zeros show; in steps of 64, and at most three times the usual."""
    return min(max(usual, 64 * math.ceil(4 * taps / 64)), 3 * usual)
