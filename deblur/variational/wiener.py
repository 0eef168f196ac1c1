"""The quadratic fit: minimize ‖Kx - y‖² over the data that count, plus weight · ‖∇x‖²."""

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.noise import Spectrum
from deblur.variational.grid import Grid

STEPS = 10
PENALTY, RELAXATION = 0.25, 1.7  # of ADMM on u = Kx
_FIRST_WEIGHT, _MOST_DESCENT = 0.1, 7  # see `wiener`


def wiener(grid: Grid, weight: np.ndarray, steps: int = STEPS) -> tuple[Array, Array]:
    """The scene and its blur, for one weight for each member.

    The unseen data begin as a rough guess. A small weight would fit that guess too well to mend
    it, and stripe the picture. So the first steps descend to `weight` from a larger one.
    """
    descent = min(_MOST_DESCENT, max(steps - 3, 0))
    if grid.mirrored:  # the mirrors lag, and need every step at the final weight
        descent = 0
    surplus, laplacian = np.maximum(_FIRST_WEIGHT / weight, 1), grid.laplacian()
    trust_all = grid.each(np.full(len(weight), np.inf))
    state, model = (1 - RELAXATION) * grid.data, grid.data.copy()
    for step in range(steps):
        if step <= descent:
            current = weight * surplus ** (1 - step / descent) if descent else weight
            inverse = 1 / (grid.power + grid.each(current / PENALTY) * laplacian)
        if step:
            arguments = trust_all, grid.rows_each, PENALTY / grid.copies, RELAXATION
            grid.launch("fit_data", model, grid.data, grid.kinds, state, *arguments)
        x, model = grid.solve_and_blur(model, None, inverse)
        progress.report((step + 1) / steps)
    return x, model


def best_weight(spectrum: Spectrum, noise: np.ndarray) -> np.ndarray:
    """For each member, the weight with the least expected error under its fitted spectrum."""
    bins, weights = spectrum.bins, np.geomspace(1e-6, 1e2, 161)
    penalty = weights[:, None] * 4 * np.sin(np.pi * np.minimum(bins.frequency, 0.5)) ** 2
    share = bins.count / (bins.response + penalty) ** 2
    lost = spectrum.scene @ (share * penalty**2).T
    return weights[(lost + noise[:, None] ** 2 * (share @ bins.response)).argmin(axis=1)]
