"""How a restoration makes up for a PSF that is only estimated. The constants were set by eye.

Where a PSF does not fit, it leaves echoes and false texture, and the prior wipes out true texture.
A `misfit` is as in `PsfDoubt`, and values have a contrast of 1.
"""

import numpy as np

from deblur.backend import Array
from deblur.variational.data_term import DataTerm

_CALMER = 0.5  # so much more noise is assumed at a misfit of 1
_HELD_BACK, _MOST_HELD = 0.2, 0.15  # this share of a change is then left out, up to this size of it
_GRAIN, _FAINT_SIGMAS, _FAINT = 0.7, 2, 0.025  # the share of what is faint by both measures


def calmer(strength: float, misfit: float) -> float:
    return strength * (1 + _CALMER * misfit)


def held_back(image: Array, data: Array, misfit: float) -> Array:
    """Large changes are made almost in full, or else the trails of lights would show again."""
    most = _MOST_HELD * misfit
    return image + _HELD_BACK * misfit * (data - image).clip(-most, most) if misfit else image


def with_grain(scene: Array, term: DataTerm, noise: np.ndarray) -> Array:
    """With the faint texture that the scene leaves unexplained. Without it, skin looks like wax."""
    residual = term.residual(scene, np.minimum(_FAINT_SIGMAS * noise, _FAINT))
    return scene + _GRAIN * residual.mean(axis=1, keepdims=True)
