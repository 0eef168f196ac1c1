"""Where each channel's black and white lie."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import host
from deblur.members import PerMember

GLARE = 3  # scaled data above this belong to a light, even if they are not clipped

_EXTREME = 0.001  # of the subject's pixels lie beyond black, and as many beyond white
_LEAST_SUBJECT = 6  # pairs; fewer can be noise
_SUBJECT_SIGMAS = 5  # the subject is whatever lies this far from the median
_FLAT = 1e-6  # a contrast below this share of the values is only the rounding of float32
_SIGMA_PER_STEP = 1.05  # white noise's σ, over the median step between neighbours: 1 / (0.6745 √2)
_COMMON = 0.02  # of the steps; if fewer are not 0, a picture has no noise to speak of
_BODY = (0.03, 0.9)  # quantiles of the subject, between which lies its body
# Values this many bodies beyond the body are not part of the picture's range. Lamps in a night
# photograph of 8 bits are, and lie up to 12 bodies away.
_OUT_OF_RANGE = 4
_OUT_OF_RANGE_IF_CLIPPED = 15
_BESIDE_GLARE = 0.01  # of the rest lie beyond white then, since a light's wings are among them


@dataclass(frozen=True)
class Levels(PerMember):
    """In the picture's units. Arrays are (members, channels)."""

    black: np.ndarray  # becomes 0
    contrast: np.ndarray  # becomes 1
    mean: np.ndarray
    median: np.ndarray
    grey_level: np.ndarray  # the step to which the values were rounded; 0 if it does not show
    rough_noise: np.ndarray  # from the steps between neighbours, so with the scene's texture
    has_trend: np.ndarray  # which is set aside; the contrast is then that of the rest

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Values that are (members, channels, ...), with black at 0 and a contrast of 1."""
        index = (..., *[None] * (values.ndim - 2))
        return (values - self.black[index]) / self.contrast[index]

    def shared(self, members: np.ndarray) -> "Levels":
        """With one range for all the channels of these members."""
        black = self.black.min(axis=1, keepdims=True)
        white = (self.black + self.contrast).max(axis=1, keepdims=True)
        return replace(
            self,
            black=np.where(members[:, None], black, self.black),
            contrast=np.where(members[:, None], white - black, self.contrast),
        )

    def beside_trend(self, contrast: np.ndarray) -> "Levels":
        """Wherever this `contrast` is not NaN."""
        has_trend = np.isfinite(contrast)
        contrast = np.where(has_trend, contrast, self.contrast)
        return replace(self, contrast=contrast, has_trend=has_trend)

    def from_zero(self) -> "Levels":
        """With black at 0, whatever the picture holds."""
        largest = np.maximum(abs(self.black), abs(self.black + self.contrast))
        return replace(self, black=np.zeros_like(largest), contrast=largest)


def measure_levels(sample: np.ndarray) -> Levels:
    """From `Source.sample`."""
    first, second = sample[..., 0], sample[..., 1]
    # Both pixels of a pair must agree on an extreme, so that hot and dead pixels do not set it.
    lower, upper = np.sort(np.minimum(first, second)), np.sort(np.maximum(first, second))
    steps = np.sort(abs(first - second))
    grey_level = np.nan_to_num(np.minimum(_least_gap(lower), _least_gap(steps)), posinf=0)
    # Where rounding makes most steps 0, it is the noise.
    is_rounded = steps[..., int((1 - _COMMON) * steps.shape[-1])] > 0
    rough_noise = np.maximum(_SIGMA_PER_STEP * _middle(steps), is_rounded * grey_level / 2)
    median, top = _middle(lower), upper[..., -1]
    margin = np.maximum(_SUBJECT_SIGMAS * rough_noise, _FLAT * (top - lower[..., 0]))
    darker, brighter = _count(upper, median - margin), _count(-lower, -median - margin)
    black = -_extreme(-upper[..., ::-1], brighter, darker)
    contrast = _extreme(lower, darker, brighter) - black
    for fallback in (top - lower[..., 0], abs(top), 1):  # nearly flat, flat, and all zero
        contrast = np.where(contrast > _FLAT * abs(top), contrast, fallback)
    return Levels(
        black,
        contrast,
        sample.mean(axis=(2, 3)),
        median,
        grey_level,
        rough_noise,
        np.zeros(top.shape, bool),
    )


def _least_gap(ranked: np.ndarray) -> np.ndarray:
    """Between rising values; infinite if they are all the same."""
    gaps, rounding = np.diff(ranked), _FLAT * abs(ranked[..., [0, -1]]).max(axis=-1, keepdims=True)
    return np.where(gaps > rounding, gaps, np.inf).min(axis=-1, initial=np.inf)


def _extreme(ranked: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The high end of the range of rising values, whose first and last are the subject's."""
    total, subject = ranked.shape[-1], below + above
    has_subject = subject >= _LEAST_SUBJECT
    beyond = np.maximum(_EXTREME * np.where(has_subject, subject, total), total > 100)
    end = _at(ranked, total - 1 - beyond)

    def quantile(share: float) -> np.ndarray:
        rank = share * subject
        return _at(ranked, np.where(rank < below, rank, rank + total - subject))

    median = _middle(ranked)
    low, high = np.minimum(quantile(_BODY[0]), median), np.maximum(quantile(_BODY[1]), median)
    limit = high + _OUT_OF_RANGE * (high - low)
    is_clipped = end == ranked[..., -1]
    farthest = np.where(is_clipped, high + _OUT_OF_RANGE_IF_CLIPPED * (high - low), limit)
    glares = has_subject & (high > low) & (end > farthest)
    if not glares.any():
        return end
    return np.where(glares, _at(ranked, _count(ranked, limit) - 1 - _BESIDE_GLARE * subject), end)


def _count(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return host().sums(values < limit[..., None], keep=2)


def _at(ranked: np.ndarray, rank: np.ndarray) -> np.ndarray:
    index = np.rint(rank).astype(int).clip(0, ranked.shape[-1] - 1)
    return np.take_along_axis(ranked, index[..., None], -1)[..., 0]


def _middle(ranked: np.ndarray) -> np.ndarray:
    return ranked[..., ranked.shape[-1] // 2]
