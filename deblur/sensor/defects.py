"""What to look for, of all that is no part of the scene: spikes, tracks and fills."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.members import PerMember
from deblur.sensor.inpainting import inside_of
from deblur.sensor.levels import GLARE, Levels
from deblur.sensor.tracks import without_tracks

MARKS_NOTE = "hot pixels or thin marks were filled in; --no-despike (despike=False) keeps them"
MANY_MARKS = 50  # pixels that were filled in are worth that note

_SIGMAS = 4  # white noise hardly ever exceeds this
_LEAST = 0.02  # of the contrast; a smaller defect does no visible harm
_PLAIN = 0.25  # of the contrast; a mark this high is a defect beyond doubt
_MISFITS = 8  # tuned; what a PSF leaves unexplained gathers at edges, far beyond its σ


@dataclass(frozen=True)
class Defects(PerMember):
    """Heights are (members, channels), of the contrast; infinite if every pixel is believed."""

    spike: np.ndarray  # a lone pixel that stands out by more than this is bad
    track: np.ndarray  # and so is a thin mark
    spares_lights: np.ndarray  # whether clipped pixels are lights, and so never part of a track
    fills: np.ndarray  # the values that fills may have, as `fill_values` gives them
    shares_fills: np.ndarray  # whether a fill in one channel is one in all

    @classmethod
    def of(cls, levels: Levels, fills: np.ndarray, joint: np.ndarray, despike: bool) -> "Defects":
        """`joint` is true for the members whose channels show one scene."""
        least = np.maximum(_SIGMAS * levels.rough_noise / levels.contrast, _LEAST)
        least = least if despike else np.full_like(least, np.inf)
        every = np.ones(least.shape, bool)
        return cls(least, least, every, fills, every & joint[:, None])

    def lights(self, data: Array, clipped: Array) -> Array:
        """The lights among the clipped pixels, and the cores of bright stars."""
        spares = self.spares_lights.reshape(*self.spares_lights.shape, *[1] * (data.ndim - 2))
        return inside_of(data > GLARE, 3) | (clipped & backend_of(clipped).asarray(spares))

    def mended(self, data: Array, seen: Array, bounds: Array, psf: np.ndarray) -> Array:
        """`data` without tracks; the same array, if it has none. A bound above 0 is a ceiling."""
        return without_tracks(data, seen, self.track, psf, lambda: self.lights(data, bounds > 0))

    def allowing_for(self, misfit: np.ndarray) -> "Defects":
        """Where the PSF does not explain a picture well, more is sharper than it allows."""
        return replace(self, track=np.maximum(self.track, _MISFITS * misfit))

    def without_tracks(self) -> "Defects":
        return replace(self, track=np.full_like(self.track, np.inf))

    def only_fills(self) -> "Defects":
        return replace(self.without_tracks(), spike=np.full_like(self.spike, np.inf))

    def only_plain(self, channels: np.ndarray) -> "Defects":
        """In these channels the scene itself has marks, and only far higher ones count."""
        return replace(self, track=np.maximum(self.track, _PLAIN * channels))
