"""What `method="auto"` picks for a picture, and why."""

from typing import NamedTuple

import numpy as np

from deblur.sensor.observation import GLARE
from deblur.sensor.psfs import is_nearly_a_point
from deblur.sensor.survey import Survey

FOR_PHOTONS = "rl"  # what noise="poisson" selects

# In a dark field, half of the pixels and nine in ten are this close to the darkest hundredth, as
# shares of the range. Both lie between what skies and what night photographs show.
_DARK_MEDIAN = 0.05
_DARK_NINE_TENTHS = 0.25
_NOISE_ALLOWANCE = 1.5  # in σ: noise alone puts the median of pairs about this far above that
_BEYOND_NOISE = 4  # in σ
_COMPACT = 0.1  # see `_compactness`; skies give 0.14 and more, and a portrait on black 0.03


class Choice(NamedTuple):
    method: str
    reason: str


_STACK = Choice("rl", "a stack, where photon noise and haze dominate")
_DARK_FIELD = Choice("rl", "a dark field with bright sources")
_PHOTOGRAPH = Choice("photo", "a photograph, with edges and texture")


def candidates(ndim: int) -> list[str]:
    """The methods that `choose` may pick for a PSF of `ndim` axes."""
    choices = [_STACK] if ndim == 3 else [_PHOTOGRAPH, _DARK_FIELD]
    return [choice.method for choice in choices]


def choose(survey: Survey) -> list[Choice]:
    """One choice for each member."""
    if len(survey.source.space) == 3:
        return [_STACK] * len(survey.source.frames)
    if survey.doubt.is_snapshot:
        return [_PHOTOGRAPH] * len(survey.source.frames)
    return [_DARK_FIELD if dark.all() else _PHOTOGRAPH for dark in _is_dark_field(survey)]


def _is_dark_field(survey: Survey) -> np.ndarray:
    """For each member and channel. Black is 0 and white is 1."""
    noise = survey.noise.white
    if is_nearly_a_point(survey.psfs):
        return np.zeros(noise.shape, bool)
    darkest, ground, nine_tenths, top = np.percentile(survey.brightness, [1, 50, 90, 99.9], axis=2)
    floor, span = darkest + _NOISE_ALLOWANCE * noise, top.clip(1, GLARE)
    is_dark = ground - floor < _DARK_MEDIAN * span
    is_dark &= nine_tenths - floor < _DARK_NINE_TENTHS * span
    is_dark &= ground < _DARK_NINE_TENTHS + _BEYOND_NOISE * noise  # nothing lies far below it
    is_dark &= 1 - ground > 2 * _BEYOND_NOISE * noise  # and something above
    is_dark &= ~survey.levels.has_trend
    if not is_dark.any():
        return is_dark
    counts_photons = survey.measured.slope > 0
    return is_dark & (counts_photons | (_compactness(survey, ground) > _COMPACT))


def _compactness(survey: Survey, ground: np.ndarray) -> np.ndarray:
    """How steep the light above the ground is: 1 for points, and near 0 for wide things."""
    pairs = survey.levels.scaled(survey.sample) - ground[..., None, None]
    noise, psf = survey.noise.white[..., None], survey.psfs.mean(axis=0)
    is_light = pairs.mean(axis=-1) > _BEYOND_NOISE * noise
    slopes = (is_light * (np.diff(pairs)[..., 0] ** 2 - 2 * noise**2)).sum(axis=-1)
    light = (is_light * (pairs**2).mean(axis=-1)).sum(axis=-1)
    of_point = np.sum(np.diff(psf, prepend=0, append=0) ** 2) / np.sum(psf**2)
    return slopes / np.maximum(of_point * light, 1e-30)
