"""A sky's noise: its level where the sky is quietest, and a map of it."""

from dataclasses import dataclass

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.sensor.noise import LEAST_NOISE
from deblur.sensor.observation import Observation
from deblur.sensor.patches import patch_windows
from deblur.sensor.quiet import QUIET, quiet_noise, roughness, sharing
from deblur.sensor.survey import Survey
from deblur.sky.filters import smoothed, usual_size

MAP_SIGMA = 6  # pixels; the map is then right to about 5%
_OTHER_UNITS = 2.0  # a file's error map this many times off the picture's noise is only relative
_BELOW_SKY = 6  # in σ
_QUIETEST = 0.25  # of the level, in any map


@dataclass(frozen=True)
class SkyNoise:
    """For one member. Arrays are (1, channels), in units of the contrast.

    Attributes:
        level: The σ of the quietest sky; or of white noise that is as strong at a star's scale.
        shared: How many times stronger that is than from pixel to pixel, as in a resampled stack.
            None if the noise is stated.
        of_map: The factor for the picture's map of σ; None if it has none that is of use.
        gain: The variance that a unit of light above `sky` adds; 0 if that is not known.
        photon: The most that one photon can be worth.
        darkest: Below this level, an area without noise is one that no exposure has covered.
    """

    level: np.ndarray
    shared: np.ndarray | None
    of_map: np.ndarray | None
    gain: np.ndarray
    sky: np.ndarray
    photon: np.ndarray
    darkest: np.ndarray

    @classmethod
    def of(cls, survey: Survey, gain: float | None, background: float | None) -> "SkyNoise":
        """The options come first, then what the picture's file says, and then the picture."""
        levels, stack = survey.levels, survey.source.backend.xp.stack
        windows = patch_windows(survey.source.space, survey.psf.taps)
        patches = list(map(survey.observe, windows))
        usable = stack([(one.weights > 0) & (one.clipped == 0) for one in patches], axis=2)
        data = stack([one.data for one in patches], axis=2)
        fine, shared = quiet_noise(data[0], usable[0])[None], sharing(data[0], usable[0])[None]
        least = np.maximum(levels.grey_level / levels.contrast / 12**0.5, LEAST_NOISE)
        level = np.maximum(np.where(fine > 0, fine * shared, survey.measured.white), least)

        sky = levels.scaled(levels.median if background is None else np.full_like(fine, background))
        slope = (gain or _plausible(survey.givens.gain, survey, level)) / levels.contrast
        photon = np.maximum(level, levels.grey_level / levels.contrast)
        light = slope, sky, photon, _median_of_exposed(survey) - _BELOW_SKY * photon
        if survey.noise_is_stated:
            has_map = survey.source.maps.noise is not None
            return cls(survey.noise.total, None, np.ones_like(level) if has_map else None, *light)
        if patches[0].noise is None or not (usual := _usual(patches)).all():
            return cls(level, shared, None, *light)
        is_absolute = (usual < _OTHER_UNITS * level) & (level < _OTHER_UNITS * usual)
        factor = np.where(is_absolute, 1, level / usual)
        return cls(factor * usual, None, factor, *light)

    def map(self, seen: Observation) -> Array:
        """The σ of each pixel. It is not finite where a map rules the pixel out."""
        xp, data = backend_of(seen.data).xp, seen.data
        level = per_member(self.level, data)
        if self.of_map is not None:
            return xp.maximum(per_member(self.of_map, data) * seen.noise, _QUIETEST * level)
        sigma = level + xp.zeros_like(data)
        if self.gain.any():
            light = (smoothed(data, 1) - per_member(self.sky, data)).clip(0)
            sigma = xp.sqrt(level**2 + per_member(self.gain, data) * light)
        if self.shared is None:
            return sigma
        # It also rises on a galaxy, and at the edges of a stacked frame.
        grain = per_member(self.shared, data) * roughness(data)
        return xp.maximum(usual_size(grain, level, MAP_SIGMA), sigma)


def _median_of_exposed(survey: Survey) -> np.ndarray:
    """Of the pixels that differ from their neighbour."""
    pairs = survey.levels.scaled(survey.sample)[0]
    exposed = [own[own[:, 0] != own[:, 1], 0] for own in pairs]
    return np.array([[np.median(own) if len(own) else -1e6 for own in exposed]])


def _plausible(gain: float | None, survey: Survey, level: np.ndarray) -> np.ndarray:
    """A header's gain; or 0, if the sky alone would then have far more noise than it shows.

    Headers outlive the scaling and the stacking of their pictures.
    """
    levels, stated = survey.levels, gain or 0
    variance = (level * levels.contrast) ** 2
    return np.where(stated * np.maximum(levels.median, stated) < 4 * variance, stated, 0)


def _usual(patches: list[Observation]) -> np.ndarray:
    """The level of their maps; 0 where those hold no usable value."""
    backend = backend_of(patches[0].data)
    maps = backend.to_host(backend.xp.stack([one.noise for one in patches], axis=2))[0]
    known = [sigmas[np.isfinite(sigmas) & (sigmas > 0)] for sigmas in maps]
    return np.array([[np.quantile(one, QUIET) if len(one) else 0 for one in known]])
