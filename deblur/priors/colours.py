"""Luminance and chroma, in which priors take colour: most fine detail is in the first."""

import numpy as np

from deblur.backend import Array, backend_of

# From red, green and blue to their sum and two differences. It is orthonormal.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mixed(x: Array, matrix: np.ndarray, in_place: bool = False) -> Array:
    """The matrix applied to the three channels of each member. One channel stays as it is."""
    if x.shape[1] == 1:
        return x
    backend = backend_of(x)
    x = backend.asarray(x)
    out = x if in_place else backend.xp.empty_like(x)
    backend.mix_colours(x, matrix=backend.asarray(matrix, x.dtype), out=out)
    return out
