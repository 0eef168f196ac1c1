"""The operators L that Tikhonov's penalty ‖Lx‖² can name."""

from collections.abc import Callable

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.base import Operator, Product


class Gradient(Operator):
    """Forward differences along each axis. None crosses the border: the last of each row is 0."""

    cheap = True
    dtype = np.dtype(np.float32)

    def __init__(self, image_shape: tuple[int, ...]) -> None:
        self.image_shape, self.data_shape = image_shape, (len(image_shape), *image_shape)

    def apply(self, x: Array) -> Array:
        pictures = x.reshape(len(x), *self.image_shape)
        slopes = backend_of(x).xp.zeros((len(x), *self.data_shape), x.dtype)
        for axis in range(len(self.image_shape)):
            lower, upper = _neighbours(axis)
            slopes[:, axis][lower] = pictures[upper] - pictures[lower]
        return slopes.reshape(len(x), -1)

    def apply_adjoint(self, x: Array) -> Array:
        slopes = x.reshape(len(x), *self.data_shape)
        pictures = backend_of(x).xp.zeros((len(x), *self.image_shape), x.dtype)
        for axis in range(len(self.image_shape)):
            lower, upper = _neighbours(axis)
            pictures[upper] += slopes[:, axis][lower]
            pictures[lower] -= slopes[:, axis][lower]
        return pictures.reshape(len(x), -1)


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """In a batch of pictures: each pixel but the last along `axis`, and the one after it."""
    front = (slice(None),) * (axis + 1)
    return (*front, slice(None, -1)), (*front, slice(1, None))


def _laplacian(image_shape: tuple[int, ...]) -> Operator:
    """∇ᵀ∇: second differences, with a reflecting border."""
    return Product(Gradient(image_shape).H, Gradient(image_shape))


SMOOTHERS: dict[str, Callable[[tuple[int, ...]], Operator]] = {
    "gradient": Gradient,
    "laplacian": _laplacian,
}
