"""Whether a picture's channels are the colours of one scene, or pictures of their own.

Colours share their edges, and gain from being restored together. Dyes need not, and would leak
into each other.
"""

import numpy as np

from deblur.backend import backend_of
from deblur.sensor.lines import Lines

_STEP = 8  # pixels; over this distance even a blurred edge shows
_SHARED = 0.6  # neighbouring channels' steps correlate by at least this much in photographs
_UNEQUAL = 5  # with contrasts further apart than this, one channel's noise swamps another


def are_colours(lines: Lines, contrast: np.ndarray) -> np.ndarray:
    """For each member, from its lines and the contrast of each of its channels."""
    backend = backend_of(lines.rows)
    xp, products = backend.xp, np.zeros((*contrast.shape, contrast.shape[1]))
    for part in lines:
        with np.errstate(invalid="ignore"):
            steps = (part[..., _STEP:] - part[..., :-_STEP]).reshape(*contrast.shape, -1)
        steps = xp.where(xp.isfinite(steps), steps, 0) / backend.asarray(contrast[..., None])
        # Each step meets the next one along, whose noise is not its own.
        products += backend.to_host(steps[..., 1:] @ steps[..., :-1].swapaxes(1, 2))
    norms = np.sqrt(np.diagonal(products, axis1=1, axis2=2).clip(0))
    shared = np.diagonal(products, 1, 1, 2) >= _SHARED * norms[:, :-1] * norms[:, 1:]
    return shared.all(axis=1) & (contrast.max(axis=1) < _UNEQUAL * contrast.min(axis=1))
