"""Shrinkage in the DCT of all small blocks, after Yu and Sapiro (2011), "DCT image denoising".

`benchmarks/constants.py` measures what a change to each tuned constant gains or costs.
"""

import math

import numpy as np

from deblur.backend import Array, backend_of
from deblur.priors.colours import OPPONENT, mixed

BLOCK = 8  # the side of a block, which the kernel fixes

_THRESHOLD = 3.85  # tuned; times the level. Hard thresholding takes 3, and ours is softer
_LUMINANCE = 1.15  # tuned; in colour, luminance is shrunk this much harder than grey
_CHROMA = 2.5  # tuned; and chroma this much, since it has little fine detail


def denoise(x: Array, level: np.ndarray) -> Array:
    """A `Denoiser` for planes, or for stacks of them. Three channels go as luminance and chroma."""
    if x.shape[1] != 3:
        return _shrunk(x, np.outer(level, np.ones(x.shape[1])))
    levels = np.outer(level, [_LUMINANCE, _CHROMA, _CHROMA])
    return mixed(_shrunk(mixed(x, OPPONENT), levels), OPPONENT.T, in_place=True)


def _shrunk(x: Array, levels: np.ndarray) -> Array:
    """With a level for each member and channel."""
    backend, depth = backend_of(x), math.prod(x.shape[2:-2])
    planes = x.reshape(-1, *x.shape[-2:])
    thresholds = backend.asarray(_THRESHOLD * np.repeat(levels.ravel(), depth), x.dtype)
    out = backend.xp.empty_like(planes)
    backend.shrink_blocks(planes, thresholds, out)
    return out.reshape(x.shape)
