"""Luminance and chroma, in which priors take colour: most fine detail is in the first."""

import numpy as np

from deblur.backend import Array, backend_of

# From red, green and blue to their sum and two differences. It is orthonormal.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mixed(x: Array, matrix: np.ndarray) -> Array:
    """The matrix applied to the three channels of each member. One channel stays as it is."""
    if x.shape[1] == 1:
        return x
    return (backend_of(x).asarray(matrix, x.dtype) @ x.reshape(len(x), 3, -1)).reshape(x.shape)
