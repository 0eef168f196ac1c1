"""The polish, which gives back the texture that total variation flattens.

It alternates a denoiser with a step toward the data, while the denoiser's level falls.
"""

from collections.abc import Callable

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.variational.grid import Grid

Denoiser = Callable[[Array, np.ndarray], Array]  # of scenes on the grid, at each member's level

LEVELS = 8
_FIRST = (5.0, 0.04)  # the first level: this many times the noise, and at least this
_LAST = (0.9, 0.008)
_PENALTY = 0.3
_TILT = 0.15  # the penalty grows with this power of the Laplacian: fine detail is noisier
_THRESHOLD = 3.85  # times the level
_FINAL_SHARE = 0.5  # of the last level, for the closing pass
_LUMINANCE, _CHROMA = 1.15, 2.5  # are shrunk this much harder than grey
_KEPT = 0.1  # of the starting scene, whose errors are unlike the polish's

_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def polish(
    grid: Grid, start: Array, noise: np.ndarray, tolerance: np.ndarray, denoise: Denoiser
) -> Array:
    """The polished scene, for one noise level and one tolerance for each member."""
    first, last = (np.maximum(times * noise, least) for times, least in (_FIRST, _LAST))
    x, tolerances = start, grid.each(tolerance)
    penalty = _PENALTY * (grid.laplacian() + 0.02) ** _TILT
    for step, level in enumerate(np.geomspace(first, last, LEVELS)):
        x = grid.tie(denoise(x, level))
        residual = grid.blur(x)
        grid.launch("misfit", residual, grid.data, grid.kinds, tolerances, grid.rows_each)
        inverse = grid.copies / (grid.power + penalty * grid.each((noise / level) ** 2))
        x += grid.solve(residual, None, inverse)
        progress.report((step + 1) / (LEVELS + 1))
    x = denoise(x, _FINAL_SHARE * last)
    x += _KEPT * (start - x)
    return x


def block_denoiser(grid: Grid) -> Denoiser:
    """Shrinkage in the DCT of small blocks. Three channels go as luminance and chroma."""
    backend, (members, channels), size = grid.backend, grid.data.shape[:2], grid.data[0, 0].size
    colour = channels == 3
    harder = np.repeat([_LUMINANCE, _CHROMA, _CHROMA] if colour else np.ones(channels), grid.depth)
    basis = backend.asarray(_OPPONENT, grid.dtype)

    def denoise(x: Array, level: np.ndarray) -> Array:
        if colour:
            x = basis @ x.reshape(members, 3, size)
        planes = x.reshape(-1, grid.height, grid.width)
        thresholds = backend.asarray(_THRESHOLD * np.outer(level, harder).ravel(), grid.dtype)
        out = backend.xp.empty_like(planes)
        backend.shrink_blocks(planes, thresholds, out)
        if colour:
            out = basis.T @ out.reshape(members, 3, size)
        return out.reshape(grid.data.shape)

    return denoise
