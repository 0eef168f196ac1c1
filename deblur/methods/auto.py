"""What `method="auto"` picks for a picture, and why."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.psf.placed import Psf, is_nearly_a_point
from deblur.sensor.inpainting import inside_of
from deblur.sensor.levels import GLARE
from deblur.sensor.observation import AT_LEAST
from deblur.sensor.patches import patch_windows
from deblur.sensor.quiet import SOME_POINTS, has_bright_points
from deblur.sensor.survey import Survey
from deblur.sky.optics import Optics
from deblur.sky.recognition import LEAST_SIDE, Signs

# In a dark field, half of the pixels and nine in ten are this close to the darkest hundredth, as
# shares of the range. Both lie between what skies and what night photographs show.
_DARK_MEDIAN = 0.05
_DARK_NINE_TENTHS = 0.25
_NOISE_ALLOWANCE = 1.5  # in σ: noise alone puts the median of pairs about this far above that
_BEYOND_NOISE = 4  # in σ
_SMALL_SUBJECT = 0.02  # of the pixels
_COMPACT = 0.1  # see `_compactness`; skies give 0.14 and more, and a portrait on black 0.03


class Choice(NamedTuple):
    method: str
    reason: str


_STACK = Choice("stack", "a stack, where photon noise and haze dominate")
_DARK_FIELD = Choice("rl", "a dark field with bright sources")
_PHOTONS = Choice("rl", "a picture that counts photons")
_SKY = Choice("sky", "a sky, with stars")
_PHOTOGRAPH = Choice("photo", "a photograph, with edges and texture")


def candidates(ndim: int, counts_photons: bool = False) -> list[str]:
    """The methods that `choose` may pick for a PSF of `ndim` axes."""
    if ndim == 3:
        return [_STACK.method]
    choices = [_DARK_FIELD, _SKY] if ndim == 2 else [_DARK_FIELD]
    if not counts_photons:
        choices.insert(0, _PHOTOGRAPH)
    return [choice.method for choice in choices]


def choose(survey: Survey, among: Container[str]) -> list[Choice]:
    """One choice for each member, from some of the `candidates`."""
    members = len(survey.source.frames)
    if len(survey.source.space) == 3:
        return [_STACK] * members
    otherwise = _PHOTOGRAPH if _PHOTOGRAPH.method in among else _PHOTONS
    if survey.doubt.is_snapshot:
        return [otherwise] * members
    is_dark = np.asarray(_is_dark_field(survey).all(axis=1))
    is_sky = _is_sky(survey, is_dark) & (_SKY.method in among)
    return [
        _SKY if sky else _DARK_FIELD if dark else otherwise
        for sky, dark in zip(is_sky, is_dark, strict=True)
    ]


def _is_sky(survey: Survey, is_dark: np.ndarray) -> np.ndarray:
    """For each member. A file that states a scale on the sky need not show stars."""
    is_stated, space = survey.givens.is_of_sky, survey.source.space
    may_be = is_stated | is_dark | has_bright_points(survey.evidence[0].data, SOME_POINTS)
    may_be &= ~survey.levels.has_trend.any(axis=1)
    if len(space) != 2 or min(space) < LEAST_SIDE:
        return np.zeros(len(may_be), bool)
    if not may_be.any() or not Optics.of(Psf.even(survey.psf.middle)).suits_stars:
        return np.zeros(len(may_be), bool)
    survey = replace(survey, defects=survey.defects.without_tracks())
    patches = list(map(survey.observe, patch_windows(space, survey.psf.taps)))
    stack = survey.source.backend.xp.stack
    grey = stack([one.data.mean(axis=1) for one in patches], axis=1)
    clipped = stack([(one.clipped == AT_LEAST).any(axis=1) for one in patches], axis=1)
    signs = Signs.of(grey, survey.psf.middle.mean(axis=0), inside_of(clipped, 3))
    return may_be & (signs.show_sky(is_dark | is_stated) | (is_stated & (signs.edges == 0)))


def _is_dark_field(survey: Survey) -> np.ndarray:
    """For each member and channel. Black is 0 and white is 1."""
    noise = survey.noise.white
    if is_nearly_a_point(survey.psf.typical):
        return np.zeros(noise.shape, bool)
    ranks = np.rint(np.array([0.01, 0.5, 0.9, 0.999]) * (survey.brightness.shape[2] - 1))
    darkest, ground, nine_tenths, top = np.moveaxis(survey.brightness[..., ranks.astype(int)], 2, 0)
    floor, span = darkest + _NOISE_ALLOWANCE * noise, top.clip(1, GLARE)
    is_dark = ground - floor < _DARK_MEDIAN * span
    is_dark &= nine_tenths - floor < _DARK_NINE_TENTHS * span
    is_dark &= ground < _DARK_NINE_TENTHS + _BEYOND_NOISE * noise  # nothing lies far below it
    is_dark &= 1 - ground > 2 * _BEYOND_NOISE * noise  # and something above
    is_dark &= ~survey.levels.has_trend
    if not is_dark.any():
        return is_dark
    counts_photons = survey.measured.slope > 0
    # A small planet has too few pixels to show that its noise is far above the sky's.
    is_small = (survey.brightness > _DARK_NINE_TENTHS).mean(axis=2) < _SMALL_SUBJECT
    is_small &= survey.levels.rough_noise > survey.levels.grey_level
    return is_dark & (counts_photons | is_small | (_compactness(survey, ground) > _COMPACT))


def _compactness(survey: Survey, ground: np.ndarray) -> np.ndarray:
    """How steep the light above the ground is: 1 for points, and near 0 for wide things."""
    pairs = survey.levels.scaled(survey.sample) - ground[..., None, None]
    noise, psf = survey.noise.white[..., None], survey.psf.typical.mean(axis=0)
    is_light = pairs.mean(axis=-1) > _BEYOND_NOISE * noise
    slopes = (is_light * (np.diff(pairs)[..., 0] ** 2 - 2 * noise**2)).sum(axis=-1)
    light = (is_light * (pairs**2).mean(axis=-1)).sum(axis=-1)
    of_point = np.sum(np.diff(psf, prepend=0, append=0) ** 2) / np.sum(psf**2)
    return slopes / np.maximum(of_point * light, 1e-30)
