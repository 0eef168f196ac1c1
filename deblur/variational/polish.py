"""The polish, which gives back the texture that total variation flattens.

It alternates a denoiser with a step toward the data, while the denoiser's level falls. This is
half-quadratic splitting with a plugged-in prior, as in Zhang and others (2021).
"""

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.priors import Denoiser
from deblur.variational.data_term import DataTerm

_ROUNDS = 8  # tuned: more gain little
_FIRST_SIGMAS = 5.0  # tuned; the first level is this many times the noise
_LEAST_FIRST = 0.04  # tuned; but at least this, which removes the staircases of total variation
_LAST_SIGMAS = 0.9  # tuned; the same for the last level
_LEAST_LAST = 0.008  # tuned
_CLOSING_SHARE = 0.5  # tuned; of the last level, for the pass after the last step
_PENALTY = 0.3  # tuned; holds a step back, times (noise / level)²
_BENT_PENALTY = 2  # tuned; times that, under a tone curve. Else dark pixels run off to black
_TILT = 0.15  # tuned; the penalty grows with this power of the Laplacian: fine detail is noisier
_FLATTEST = 0.02  # added to the Laplacian, so that the mean has a penalty too
_KEPT = 0.1  # tuned; the share of the starting scene, whose errors are unlike the polish's


def polish(
    term: DataTerm,
    start: Array,
    noise: np.ndarray,
    amplification: float,
    tolerance: np.ndarray,
    denoise: Denoiser,
) -> Array:
    """The polished scene, for one noise level and one tolerance for each member.

    `amplification` is what the exact inverse of the blur would do to white noise. No level need
    exceed that, however little noise there is.
    """
    needed = np.minimum(_LAST_SIGMAS * amplification * noise / _LEAST_LAST, 1)
    first = np.maximum(_FIRST_SIGMAS * noise, needed * _LEAST_FIRST)
    last = np.maximum(_LAST_SIGMAS * noise, needed * _LEAST_LAST)
    tilted = _PENALTY * (term.domain.laplacian(start) + _FLATTEST) ** _TILT
    if term.curve:
        tilted = tilted * per_member(np.where(term.curve.is_bent, _BENT_PENALTY, 1), start)
    x = start
    for done, level in enumerate(np.geomspace(first, last, _ROUNDS), start=1):
        x = term.domain.tied(denoise(x, level))
        penalty = tilted * per_member((noise / level) ** 2, x)
        # The denoiser itself takes about its level off a thin mark, whose data are sound.
        x += term.step_toward_data(x, penalty, tolerance + level)
        progress.report(done / (_ROUNDS + 1))
    x = denoise(x, _CLOSING_SHARE * last)
    x += _KEPT * (start - x)
    return x
