"""A window of a sky, with the noise of each pixel, and with what is sharper than a star marked."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.sensor.inpainting import filled, near
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sky.filters import filtered, highest, lowest, opened, smoothed
from deblur.sky.marks import hits_in, steps_in
from deblur.sky.noise import SkyNoise
from deblur.sky.optics import Optics

_RINGS = 0.4  # tuned; a star's diffraction rings count as noise of this share of the light near by
_HIGH = 100  # in σ


@dataclass(frozen=True)
class Frame:
    data: Array  # with a guess at each pixel that is not `seen`
    noise: Array  # the σ of each pixel
    seen: Array
    bounds: Array  # as in `Observation.clipped`
    steps: Array  # true at edges that no blur has touched, such as those within a stacked frame
    is_empty: Array  # where no exposure lies, or a map gives no finite noise

    @classmethod
    def of(cls, observed: Observation, model: SkyNoise, optics: Optics, despike: bool) -> "Frame":
        backend, data = backend_of(observed.data), observed.data
        xp, noise = backend.xp, model.map(observed)
        is_empty = ~xp.isfinite(noise)
        if despike and backend.any(is_dark := data < per_member(model.darkest, data)):
            is_empty |= is_dark & highest(is_dark & (highest(data, 1) == lowest(data, 1)), 3)
        if backend.any(is_empty):
            noise = filled(noise, ~is_empty, ndim=2, otherwise=1)
            data = filled(data, ~is_empty, ndim=2)
        sky = opened(data, 3 * optics.fwhm) + 3 * noise
        bounds = xp.where(_flat_tops(data, sky + _HIGH * noise), AT_LEAST, observed.clipped)
        seen = (observed.weights > 0) & ~is_empty
        frame = cls(data, noise, seen, bounds.astype(np.int8), xp.zeros_like(seen), is_empty)
        return frame._with_marks(sky, per_member(model.photon, data), optics) if despike else frame

    def _with_marks(self, sky: Array, photon: Array, optics: Optics) -> "Frame":
        xp, data = backend_of(sky).xp, self.data
        # Only the photons of something wide count, and so not those of a hit itself.
        wide = (opened(data, 1) - sky).clip(0)
        noise = xp.maximum(xp.sqrt(self.noise**2 + photon * wide), photon)
        with_rings = xp.maximum(noise, _RINGS * (smoothed(data, 1.5 * optics.fwhm) - sky))
        hits = hits_in(data, with_rings, optics) | hits_in(-data, with_rings, optics)
        if backend_of(hits).any(hits):
            data = filled(data, ~hits, ndim=2)
        seen = self.seen & ~hits
        steps = steps_in(data, noise, optics) & ~near(~seen, 3)
        steps |= hits & (wide > _HIGH * self.noise)  # a star that has overflowed its converter
        return replace(self, data=data, seen=seen, steps=steps)

    @property
    def is_exact(self) -> Array:
        return self.seen & (self.bounds == 0)

    @property
    def is_saturated(self) -> Array:
        return self.seen & (self.bounds == AT_LEAST)


def _flat_tops(data: Array, least: Array) -> Array:
    """Saturated stars may have too few pixels for the survey's sample to show them."""
    tops = (data == highest(data, 1)) & (data > least)
    return tops & (filtered(tops.astype(data.dtype), np.ones((1, 3, 3))) > 1.5)
