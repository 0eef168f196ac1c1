"""How a picture's stored values become light and noise, and back."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.members import PerMember
from deblur.operators.blur import Blur
from deblur.psf.placed import Psf
from deblur.sensor.clipping import Clipping
from deblur.sensor.curve import Curve
from deblur.sensor.defects import Defects
from deblur.sensor.levels import Levels
from deblur.sensor.noise import Noise
from deblur.sensor.observation import Observation, observe
from deblur.sensor.source import Source

_SMOOTHING = 5  # pixels; a weight must not follow its own pixel's noise
_POWER = 0.75  # of the variance, for a weight: the best penalties grow so, and not in proportion
_MOST_VARIANCE = 1e6  # over the usual one. A weight of 0 would count as a defect


@dataclass(frozen=True)
class Sensor(PerMember):
    """For each member and channel."""

    levels: Levels
    clipping: Clipping
    noise: Noise
    is_colour: np.ndarray  # whether the channels show one scene, and so share their levels
    curve: Curve | None = None  # if the stored values are not in proportion to light

    def observe(self, source: Source, defects: Defects, psf: Psf) -> Observation:
        """All of the source, with a lower weight where the noise is higher."""
        seen = observe(source, self.levels, self.clipping, defects, psf).without_tracks(defects)
        sigma = source.map("errors" if source.maps.noise is None else "noise", source.dtype)
        noise = None if sigma is None else abs(sigma) / per_member(self.levels.contrast, sigma)
        seen = replace(seen, curve=self.curve, noise=noise)
        variance = self._variance(seen.data, None if source.maps.noise is None else noise)
        if variance is None:
            return seen
        return replace(seen, weights=seen.weights / variance.clip(1, _MOST_VARIANCE) ** _POWER)

    def stored(
        self, scene: Array, seen: Observation, source: Source, least: np.ndarray | None
    ) -> Array:
        """A scene in the source's own units. `least` bounds it before any background is added."""
        if seen.trend is not None:
            scene = scene + seen.trend
        image = scene * per_member(self.levels.contrast, scene)
        image += per_member(self.levels.black, scene)
        if least is not None:
            source.backend.xp.maximum(image, per_member(least, image), out=image)
        if (background := source.map("background", image.dtype)) is not None:
            image += background
        return image

    def _variance(self, data: Array, stated: Array | None) -> Array | None:
        """Of each pixel, over that of the noise's level. None if it is the same everywhere."""
        xp, noise = backend_of(data).xp, self.noise
        if stated is not None:
            relative = stated / per_member(noise.total, data)
            return xp.where(xp.isfinite(relative), relative.clip(0, _MOST_VARIANCE), 1) ** 2
        if not noise.slope.any():
            return None
        box = np.full((_SMOOTHING, _SMOOTHING), _SMOOTHING**-2)
        brightness = Blur(box, data.shape[-2:]) @ data
        return per_member(noise.dark, data) + per_member(noise.slope, data) * brightness
