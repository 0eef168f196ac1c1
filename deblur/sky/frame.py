"""A window of a sky, with the noise of each pixel, and with what is sharper than a star marked."""

from dataclasses import dataclass

from deblur.backend import Array, backend_of, per_member
from deblur.sensor.inpainting import filled, near
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sky.filters import lowest, opened
from deblur.sky.marks import hits_in, steps_in
from deblur.sky.noise import SkyNoise
from deblur.sky.optics import Optics


@dataclass(frozen=True)
class Frame:
    data: Array  # with a guess at each pixel that is not `seen`
    noise: Array  # the σ of each pixel
    seen: Array
    bounds: Array  # as in `Observation.clipped`
    steps: Array  # true at edges that no blur has touched, such as those within a stacked frame

    @classmethod
    def of(cls, observed: Observation, model: SkyNoise, optics: Optics, despike: bool) -> "Frame":
        """A pixel whose noise is not finite is left out."""
        xp, data = backend_of(observed.data).xp, observed.data
        noise = model.map(observed)
        is_bad, steps = ~xp.isfinite(noise), xp.zeros(data.shape, bool)
        if is_bad.any():
            noise = filled(noise, ~is_bad, ndim=2, otherwise=1)
        if despike:
            # Only the photons of something wide count, and so not those of a hit itself.
            light = opened(data, 1) - lowest(data, 3 * optics.fwhm) - 3 * noise
            most = xp.sqrt(noise**2 + per_member(model.photon, data) * light.clip(0))
            most = xp.maximum(most, per_member(model.photon, data))
            is_bad |= hits_in(data, most, optics) | hits_in(-data, most, optics)
        if is_bad.any():
            data = filled(data, ~is_bad, ndim=2)
        if despike:
            steps = steps_in(data, most, optics)
        seen = (observed.weights > 0) & ~is_bad
        return cls(data, noise, seen, observed.clipped, steps & ~near(~seen, 3))

    @property
    def is_exact(self) -> Array:
        return self.seen & (self.bounds == 0)

    @property
    def is_saturated(self) -> Array:
        return self.seen & (self.bounds == AT_LEAST)
