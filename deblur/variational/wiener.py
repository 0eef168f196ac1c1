"""The quadratic fit: minimize the data term plus weight · ‖∇x‖², by ADMM.

On a periodic picture with no bad pixel, this is Wiener's filter for a scene whose spectrum falls
with the square of the frequency (Hunt, 1973).
"""

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.sensor.spectrum import Spectrum
from deblur.variational.data_term import DataSplitting, DataTerm

STEPS = 10  # tuned: more gain almost nothing

_PENALTY = 0.25  # tuned; ADMM's, for the best result after `STEPS` steps
# The unseen data begin as a rough guess. A small weight would fit that guess too well to mend it,
# and stripe the picture. So the weight descends to its value, from this one and in so many steps.
_FIRST_WEIGHT = 0.1
_DESCENT = 7
_SETTLING = 3  # steps that are always left for the final weight


def wiener(term: DataTerm, weight: np.ndarray, steps: int = STEPS) -> tuple[Array, Array]:
    """The scene and its blur, for one weight for each member."""
    descent = min(_DESCENT, max(steps - _SETTLING, 0))
    if term.domain.mirrored:  # the mirrors lag, and need every step at the final weight
        descent = 0
    surplus = np.maximum(_FIRST_WEIGHT / weight, 1)
    weights = [weight * surplus ** (1 - step / descent) for step in range(descent)] + [weight]

    start, model, laplacian = term.data, term.data.copy(), term.domain.laplacian(term.data)
    splitting = DataSplitting(term, model, _PENALTY)
    believe_all = per_member(np.full(len(weight), np.inf), model)
    for step in range(steps):
        if step < len(weights):
            factor = per_member(weights[step] / _PENALTY, model)
            solver = term.blur.solver(factor * laplacian, start)
        if step > 0:
            splitting.advance(model, believe_all)
        progress.report((step + 1) / steps)
        if step + 1 < steps:
            model, start = solver.blurred_scene(model), solver.last_scene
    return solver.scene_and_blur(model)


def best_weight(spectra: tuple[Spectrum, ...], noise: np.ndarray) -> np.ndarray:
    """For each member, the geometric mean of its channels' best weights."""
    weights = [_least_error(spectrum, noise[:, c]) for c, spectrum in enumerate(spectra)]
    return np.exp(np.log(weights).mean(axis=0))


def _least_error(spectrum: Spectrum, noise: np.ndarray) -> np.ndarray:
    """The weight with the least expected error: the scene that is lost, plus the noise let in."""
    bins, candidates = spectrum.bins, np.geomspace(1e-6, 1e2, 161)
    penalty = candidates[:, None] * 4 * np.sin(np.pi * np.minimum(bins.frequency, 0.5)) ** 2
    share = bins.sizes / (bins.response + penalty) ** 2
    lost = spectrum.scene @ (share * penalty**2).T
    let_in = noise[:, None] ** 2 * (share @ bins.response)
    return candidates[(lost + let_in).argmin(axis=1)]
