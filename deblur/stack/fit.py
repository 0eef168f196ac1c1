"""Sets up the problem for one window, and solves it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.backend.tables import as_volume
from deblur.operators.blur import Blur
from deblur.psf.placed import Psf
from deblur.sensor.observation import Observation
from deblur.stack.grid import SlabBlur, domain_for, margin_of
from deblur.stack.penalty import Penalty
from deblur.stack.photons import Photons
from deblur.stack.solver import Counts, solve

_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # along each axis; a weight must not follow its noise
_LIFT = 2  # tuned; times the mean light: how far below zero the scene in the margin may go
_LEAST_START = 0.1  # of the noise


class Fit(NamedTuple):
    scene: Array
    misses: Array  # its blur minus the data, with what lies beyond the window; 0 where none count
    steps: int
    stop: str


@dataclass(frozen=True)
class Fitter:
    """See `Penalty` for the `scales`. Without `steps`, it runs to the solver's tolerance."""

    photons: Photons
    scales: tuple[float, ...]
    boundary: str = "auto"
    strength: float = 1
    steps: int | None = None

    def fit(self, seen: Observation) -> Fit:
        """The data are the light above the ground. A map of their noise overrules the photons'."""
        counts, penalty, start, cover = self._posed(_as_volume(seen))
        scene, steps, stop = solve(counts, penalty, start, cover, self.steps)
        del penalty, cover  # which makes room for the results
        misses, inside = counts.blur.apply(scene), counts.blur.domain.inside
        misses -= counts.data
        misses *= (counts.weights > 0) & (counts.bounds == 0)
        scene, misses = (one[inside].copy().reshape(seen.data.shape) for one in (scene, misses))
        return Fit(scene, misses, steps, stop)

    def _posed(self, seen: Observation) -> tuple[Counts, Penalty, Array, Array]:
        photons, psf, dtype = self.photons, seen.psf.middle[0], seen.data.dtype
        domain = domain_for(seen.space, seen.taps, self.boundary)
        blur, light = SlabBlur(psf, domain, like=seen.data), _smoothed(seen.data).clip(0)
        variance = photons.variance_of(light)
        variance = variance if seen.noise is None else _stated_variance(seen.noise, variance)
        sigma, data = variance**0.5, seen.data
        start = domain.continued(light + _LEAST_START * sigma)
        if (margin := margin_of(domain, seen.taps)) is not None:
            # Known light is added to the margin and to the data, so the margin's own may be less.
            lift = _LIFT * light.mean() * backend_of(data).asarray(margin, dtype)
            added = blur.apply(lift + 0 * start)[domain.inside]
            start, data, light = start + lift, data + added, light + added
        counts = Counts(
            blur,
            blur.on_slab(data, dtype),
            blur.on_slab((seen.weights > 0) * photons.variance_of(light) / variance, dtype),
            blur.on_slab(seen.clipped, np.int8),
            photons.pedestal,
        )
        penalty = Penalty(psf, domain.continued(sigma), photons.photon, self.scales, self.strength)
        return counts, penalty, start, counts.cover(light + sigma)


def _as_volume(seen: Observation) -> Observation:
    """A plane is a stack of one slice."""
    shape, psfs = (1, 1, *as_volume(seen.space)), seen.psf.middle.reshape(1, *as_volume(seen.taps))
    data, weights, clipped = (a.reshape(shape) for a in (seen.data, seen.weights, seen.clipped))
    noise = None if seen.noise is None else seen.noise.reshape(shape)
    return Observation(Psf.even(psfs), data, weights, clipped, noise=noise)


def _smoothed(x: Array) -> Array:
    taps = np.prod(np.meshgrid(*[_SMOOTHING] * 3), axis=0)
    return Blur(taps, x.shape[2:]) @ x


def _stated_variance(sigma: Array, counted: Array) -> Array:
    """From a map, within sane bounds. Where it rules a voxel out, that has no weight anyway."""
    xp = backend_of(counted).xp
    return xp.where(xp.isfinite(sigma), sigma**2, counted).clip(counted / 16, 1e6 * counted)
