"""Total variation: minimize ½‖Kx - y‖² over the data that count, plus weight · Σ|∇x|.

ADMM splits off both u = Kx and z = ∇x, so that what is left for x is diagonal in the FFT.
"""

from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.variational.grid import Grid

STEPS = 20
PENALTY, RELAXATION = 0.06, 1.7
GRADIENT_PENALTY = 20.0  # times the weight
# In the second half the weight is scaled by _BOOST / (1 + |∇x| / _EDGE), which spares the edges.
_BOOST, _EDGE = 0.8, 0.2


class Settings(NamedTuple):
    weight: np.ndarray  # for each member
    tolerance: np.ndarray  # a datum that misses the model by more than this loses weight
    steps: int = STEPS
    spare_edges: bool = True


def weight_for(noise: np.ndarray, channels: int) -> np.ndarray:
    """The weight that suits a picture of contrast 1."""
    return 1.2 * noise**1.5 * channels**0.25


def total_variation(grid: Grid, settings: Settings) -> Array:
    """The scene. All channels share one gradient norm, so their edges stay together."""
    xp, channels, axes = grid.backend.xp, grid.data.shape[1], len(grid.shape)
    balance = grid.each(GRADIENT_PENALTY * settings.weight / PENALTY)
    inverse = 1 / (grid.power + balance * grid.laplacian())
    tolerances = grid.each(np.full(len(balance), np.inf)), grid.each(settings.tolerance)
    x, model = grid.solve_and_blur(grid.data, None, inverse)
    data_state = (1 - RELAXATION) * model
    gradient_state, target = xp.zeros((2, axes, *x.shape), x.dtype)
    volume = grid.depth, grid.height, axes
    for step in range(settings.steps):
        late = step >= settings.steps // 2
        arguments = tolerances[late], grid.rows_each, PENALTY / grid.copies, RELAXATION
        grid.launch("fit_data", model, grid.data, grid.kinds, data_state, *arguments)
        shrinkage = (1 / GRADIENT_PENALTY, 0.0)
        if late and settings.spare_edges:
            shrinkage = (_BOOST / GRADIENT_PENALTY, 1 / (_EDGE * channels**0.5))
        fields = x, gradient_state, target, *volume, channels, RELAXATION if step else 1.0
        grid.backend.launch(
            "shrink_gradient", grid.rows // channels, grid.width, *fields, *shrinkage
        )
        grid.launch("gradient_adjoint", target, x, *volume, balance, grid.rows_each)
        x, model = grid.solve_and_blur(model, x, inverse)
        progress.report((step + 1) / settings.steps)
    return x
