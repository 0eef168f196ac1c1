"""How much of a restoration may be applied, where all of it could be worse than none.

A picture's error is its noise, and what the blur has changed. A restoration removes the second and
amplifies the first. Its prior usually flattens that noise again, but cannot in two kinds of
picture. Each has a function here, which gives a share from 0 to 1 for each member of one channel.
"""

import math

import numpy as np

from deblur.sensor.spectrum import Spectrum
from deblur.sensor.survey import Survey

_SHARES = np.linspace(0, 1, 21)
_RISKED = 1.05  # times the picture's own squared error: 0.2 dB
_STEEP = 2  # in σ; where neighbours differ by more than this, the prior cannot flatten noise
_DAMPING = 200  # tuned; the prior then acts like Tikhonov's penalty with this times σ²
_NOTABLE = 0.8
_BEARABLE = 2  # tuned; times the picture's own error. The prior does away with so much


def safe_share(survey: Survey) -> np.ndarray:
    """For each member."""
    steps, noise, shares = survey.levels.rough_noise / survey.levels.contrast, survey.noise, []
    for c, spectrum in enumerate(survey.spectra):
        share = _if_steep(spectrum, steps[:, c], noise.total[:, c])
        shares.append(np.minimum(share, _if_texture_is_noise(spectrum, noise.doubt[:, c])))
    return np.mean(shares, axis=0)


def notes_on(share: float) -> tuple[str, ...]:
    if share > _NOTABLE:
        return ()
    return (
        f"at most {math.ceil(100 * share) or 1}% of the restoration was applied, because it may "
        "add more noise than it removes blur; --method tv does not hold back",
    )


def _if_steep(spectrum: Spectrum, step: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A picture may have slopes all over that the blur has left alone: stripes along a motion."""
    bins, variance = spectrum.bins, noise**2
    gains = bins.response / (bins.response + _DAMPING * variance[:, None]) ** 2
    amplified = variance * (gains @ bins.sizes) / max(bins.sizes.sum(), 1)
    bearable = _BEARABLE * (variance + spectrum.lost)
    return np.where(step > _STEEP * noise, (bearable / np.maximum(amplified, bearable)) ** 2, 1)


def _if_texture_is_noise(spectrum: Spectrum, doubt: np.ndarray) -> np.ndarray:
    """Under a PSF of nearly one point, what is sharpened as fine texture may be noise."""
    bins, variance, shares = spectrum.bins, doubt[:, None] ** 2, _SHARES[:, None]
    passed = np.sqrt(bins.response)
    scene = np.maximum(spectrum.scene - variance / bins.response, 0)
    errors = scene @ (bins.sizes * ((1 - shares) * (1 - passed)) ** 2).T
    errors += variance * ((1 + shares * (1 / passed - 1)) ** 2 @ bins.sizes)
    return (_SHARES * (errors <= _RISKED * errors[:, :1])).max(axis=1)
