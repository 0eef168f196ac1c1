"""Which pictures the network can take, and on which of those it measures better than the DCT."""

import numpy as np

from deblur.sensor.survey import Survey

_LEAST_SIDE = 16  # pixels; a smaller picture is all border
_LEAST_NOISE = 0.002  # of the contrast; below it the DCT is several dB better under a shake
_ROUGHEST = 0.08  # likewise, between neighbours. Above it the network takes texture for noise
_STEEPEST = 0.05  # likewise, less the noise. Above it the network gives smooth waves hard edges
_LEAST_SKEW = 0.15  # of the brightness of print, which is as steep. Waves have next to none
_NARROWEST, _WIDEST = 2, 2000  # pixels that a PSF covers, as in training
# A picture has a ground if this share of it lies within so much of the contrast, and twice σ.
_GROUND_SHARE, _GROUND_RANGE = 0.9, 0.06


def obstacle_to_network(survey: Survey) -> str | None:
    if len(survey.source.space) != 2:
        return "a stack or a signal"
    if survey.source.channels not in (1, 3):
        return f"{survey.source.channels} channels that show one scene"
    if (survey.psf.cells != survey.psf.cells[0]).any():
        return "colours with PSFs of their own"
    return None


def suits_network(survey: Survey) -> np.ndarray:
    """For each member and channel, whether it is like the photographs that the network knows."""
    is_large = min(survey.source.space) >= _LEAST_SIDE
    is_in_range = is_large and _NARROWEST <= survey.psf.area <= _WIDEST
    curve = survey.sensor.curve
    is_from_camera = curve.is_bent if curve else False
    is_like = (survey.noise.total > _LEAST_NOISE) & (is_from_camera | ~_is_mostly_ground(survey))
    step = survey.levels.rough_noise / survey.levels.contrast
    is_gentle = step < np.hypot(_STEEPEST, survey.noise.white)
    is_like &= (step < _ROUGHEST) & (is_gentle | _is_skewed(survey))
    is_like |= survey.sensor.is_colour & is_like.any(axis=1, keepdims=True)
    return is_in_range & is_like & ~survey.levels.has_trend


def _is_mostly_ground(survey: Survey) -> np.ndarray:
    """Total variation, run to its end, gets a few marks on an even ground almost exactly right."""
    ranked = survey.brightness
    span = int(_GROUND_SHARE * ranked.shape[-1])
    narrowest = (ranked[..., span:] - ranked[..., : ranked.shape[-1] - span]).min(axis=-1)
    return narrowest < _GROUND_RANGE + 2 * survey.measured.white


def _is_skewed(survey: Survey) -> np.ndarray:
    brightness = survey.brightness
    offset = brightness - brightness.mean(axis=-1, keepdims=True)
    variance = (offset * offset).mean(axis=-1)
    return abs((offset * offset * offset).mean(axis=-1)) > _LEAST_SKEW * variance**1.5
