"""Where a picture's black and white lie, and where its sensor clips. None depends on the PSF."""

from dataclasses import dataclass

import numpy as np

from deblur.members import PerMember

_EXTREME = 0.1  # percent of the pixels lie beyond black, and as many beyond white
_FLAT = 1e-6  # a contrast below this share of the values is only the rounding of float32
# A sensor that clips piles pixels up at the highest value, where a scene thins out toward it.
_LEAST_PILE = 4  # pixels of the sample; fewer can be chance
_NEAR_TOP = 0.02  # of the contrast; the pile must be half as large as all else that is this near
_CLIP_MARGIN = 0.005  # of the contrast; about one grey level of 8 bits, which rounding may take
_SIGMA_PER_STEP = 1.05  # white noise's σ, over the median step between neighbours: 1 / (0.6745 √2)
_SPIKE_SIGMAS = 4  # white noise hardly ever exceeds this
_LEAST_SPIKE = 0.02  # of the contrast; a smaller spike does no visible harm


@dataclass(frozen=True)
class Levels(PerMember):
    """In the picture's units. Each array has an entry for each member."""

    black: np.ndarray  # becomes 0
    contrast: np.ndarray  # becomes 1
    clip: np.ndarray  # where the sensor clips; infinite if it does not
    clipped_share: np.ndarray  # of the pixels
    spike: np.ndarray  # a lone pixel that stands out by more than this is not believed
    mean: np.ndarray  # of each channel, with black at 0 and a contrast of 1


def measure_levels(sample: np.ndarray, saturation: float | None, keep_zero: bool = False) -> Levels:
    """From `Source.sample`. If `keep_zero`, black is 0 whatever the picture holds."""
    first, second = (sample[..., side].reshape(len(sample), -1) for side in (0, 1))
    # Both pixels of a pair must agree on an extreme, so that hot and dead pixels do not set it.
    lower, upper = np.minimum(first, second), np.maximum(first, second)
    black = np.percentile(upper, _EXTREME, axis=1)
    white = np.percentile(lower, 100 - _EXTREME, axis=1)
    if keep_zero:
        black, white = np.zeros_like(black), np.maximum(abs(black), abs(white))

    top, contrast = upper.max(axis=1), white - black
    for fallback in (top - lower.min(axis=1), abs(top), 1):  # nearly flat, flat, and all zero
        contrast = np.where(contrast > _FLAT * abs(top), contrast, fallback)

    if saturation is None:
        clip = _clipping_level(upper, black, contrast)
    else:
        clip = np.full(len(sample), float(saturation))
    clipped_share = (first >= clip[:, None]).mean(axis=1)
    rough_noise = _SIGMA_PER_STEP * np.median(upper - lower, axis=1)
    spike = np.maximum(_SPIKE_SIGMAS * rough_noise, _LEAST_SPIKE * contrast)
    mean = (sample.mean(axis=(2, 3)) - black[:, None]) / contrast[:, None]
    return Levels(black, contrast, clip, clipped_share, spike, mean)


def scaled_pair_means(sample: np.ndarray, levels: Levels) -> np.ndarray:
    """The mean of each pair, with black at 0 and a contrast of 1: (members, channels, pairs)."""
    means = (sample[..., 0] + sample[..., 1]) / 2
    return (means - levels.black[:, None, None]) / levels.contrast[:, None, None]


def _clipping_level(values: np.ndarray, black: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    top = values.max(axis=1)
    at_top = (values == top[:, None]).sum(axis=1)
    near_top = (values > (top - _NEAR_TOP * contrast)[:, None]).sum(axis=1) - at_top
    piled_up = (at_top >= _LEAST_PILE) & (at_top >= near_top / 2)
    bright = top - black > contrast / 2  # in a flat picture, every pixel is at the top
    return np.where(piled_up & bright, top - _CLIP_MARGIN * contrast, np.inf)
