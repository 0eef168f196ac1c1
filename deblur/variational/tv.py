"""Total variation (Rudin, Osher and Fatemi, 1992): minimize half the data term plus weight · Σ|∇x|.

ADMM splits off both u = Kx and z = ∇x, which leaves a linear system for x. The second half of the
steps departs from that in two ways. Data that miss the model by far lose weight, and so do steep
edges, as in Candès, Wakin and Boyd (2008).
"""

from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.variational.data_term import RELAXATION, DataSplitting, DataTerm

STEPS = 20  # tuned for time as well: more steps would still gain

_WEIGHT = 1.2  # tuned; the best weights lie near this times noise ** _NOISE_POWER
_NOISE_POWER = 1.5  # tuned
_CHANNEL_POWER = 0.25  # tuned; like channels would ask for 0.5, and unrelated ones for less
_WIDE = 100  # tuned; under a PSF of more pixels than this, the best weight falls with its width
_TOLERATED_SIGMAS = 4  # white noise hardly ever exceeds this
_TOLERATED_ERROR = 0.02  # tuned; the model's own error, which remains without noise
_DATA_PENALTY = 0.06  # tuned; ADMM's on u = Kx, for the best result after `STEPS` steps
_GRADIENT_PENALTY = 20.0  # tuned; ADMM's on z = ∇x, over the weight
_LATE_WEIGHT = 0.8  # tuned; in the second half the weight is scaled by this / (1 + |∇x| / _EDGE)
_EDGE = 0.2  # tuned; the step from pixel to pixel at which an edge pays half


class Settings(NamedTuple):
    """Arrays have an entry for each member."""

    weight: np.ndarray
    tolerance: np.ndarray  # a datum that misses the model by more than this loses weight
    steps: int
    data_penalty: float = _DATA_PENALTY

    @classmethod
    def for_noise(cls, noise: np.ndarray, channels: int, steps: int, area: float = 1) -> "Settings":
        """`area` is the PSF's, in pixels: 1 / Σ tap²."""
        weight = _WEIGHT * noise**_NOISE_POWER * channels**_CHANNEL_POWER
        weight *= min(_WIDE / area, 1) ** 0.5
        return cls(weight, _TOLERATED_SIGMAS * noise + _TOLERATED_ERROR, steps)


def total_variation(term: DataTerm, settings: Settings) -> Array:
    """The scene. All channels share one gradient norm, so their edges stay together."""
    backend, data, channels = term.backend, term.data, term.data.shape[1]
    balance = per_member(_GRADIENT_PENALTY * settings.weight / settings.data_penalty, data)
    solver = term.blur.solver(balance * term.domain.laplacian(data), start=data)
    x, model = solver.scene_and_blur(data)
    splitting = DataSplitting(term, model, settings.data_penalty)
    state, target = backend.xp.zeros((2, len(term.domain.shape), *x.shape), x.dtype)

    tolerances = per_member(np.full(len(data), np.inf), data)
    threshold, easing = 1 / _GRADIENT_PENALTY, 0.0
    for step in range(settings.steps):
        if step == settings.steps // 2:
            tolerances = per_member(settings.tolerance, data)
            threshold, easing = _LATE_WEIGHT / _GRADIENT_PENALTY, 1 / (_EDGE * channels**0.5)
        splitting.advance(model, tolerances)
        relaxation = RELAXATION if step > 0 else 1.0  # the first step has no z to relax toward
        backend.shrink_gradient(
            x, state=state, target=target, relaxation=relaxation, threshold=threshold, easing=easing
        )
        pull = x  # the old scene is of no more use, so its memory serves
        backend.gradient_adjoint(target, factors=balance, out=pull)
        if step + 1 < settings.steps:
            x, model = solver.scene_and_blur(model, pull)
        else:
            x = solver.scene(model, pull)
        progress.report((step + 1) / settings.steps)
    return x
