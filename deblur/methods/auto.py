"""What `method="auto"` picks for a picture, and why."""

from typing import NamedTuple

import numpy as np

from deblur.sensor.levels import scaled_pair_means
from deblur.sensor.survey import Survey

FOR_PHOTONS = "rl"  # what noise="poisson" selects

# In a dark field, half of the pixels and nine in ten are this close to the darkest hundredth, in
# units of the contrast. Both lie between what skies and what night photographs show.
_DARK_MEDIAN = 0.05
_DARK_NINE_TENTHS = 0.25
_NOISE_ALLOWANCE = 1.5  # in σ: noise alone puts the median of pairs about this far above that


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
    means = scaled_pair_means(survey.source.sample, survey.levels)
    darkest, median, nine_tenths = np.percentile(means, [1, 50, 90], axis=2)
    floor = darkest + _NOISE_ALLOWANCE * survey.noise.white
    dark = (median - floor < _DARK_MEDIAN) & (nine_tenths - floor < _DARK_NINE_TENTHS)
    return [_DARK_FIELD if in_all else _PHOTOGRAPH for in_all in dark.all(axis=1)]
