"""The kernel that turns a scene's slopes into the picture's, and what of it is only noise."""

import numpy as np
from scipy import fft, ndimage

from deblur.backend import Array
from deblur.estimate.canvas import Canvas
from deblur.estimate.kernels import usual_tap
from deblur.operators.evaluation import fast_length

FAINT = 0.05  # taps below this share of the peak are noise
_ISLAND = 0.03  # and so are separate groups of taps with less than this share of the light


def correlations(
    canvas: Canvas, scene: Array, picture: Array, shape: tuple[int, ...], calm: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """From the half spectra of slopes: the scene's with itself and with the picture's.

    These are the normal equations for a kernel of this shape. With `calm`, high frequencies count
    less.
    """
    backend, reverse = canvas.backend, scene.conj()
    products = backend.xp.stack([(one * reverse).sum(axis=(0, 1, 2)) for one in (scene, picture)])
    if calm:
        products *= 1 / (1 + calm * canvas.laplacian)
    auto, cross = lags_of(canvas, products, np.subtract(shape, 1))
    return auto, cross[tuple(slice(n - 1 - n // 2, n + n // 2) for n in shape)]


def lags_of(canvas: Canvas, products: Array, reaches: np.ndarray) -> np.ndarray:
    """From the half spectra of correlations, their values up to these distances from no shift."""
    backend = canvas.backend
    lags = backend.irfft(products, canvas.grid)
    for axis, reach in zip((-2, -1), reaches.tolist(), strict=True):
        lags = lags.take(backend.xp.arange(-reach, reach + 1) % lags.shape[axis], axis)
    return backend.to_host(lags)


def nonnegative(
    auto: np.ndarray, cross: np.ndarray, ridge: float, start: np.ndarray, steps: int
) -> np.ndarray:
    """FISTA on the normal equations, whose matrix is a convolution with `auto`."""
    size = [fast_length(side, real=True) for side in auto.shape]
    matrix = fft.rfftn(auto, size)
    valid = tuple(slice(side - 1, 2 * side - 1) for side in start.shape)
    rate = 1 / (float(abs(matrix).max()) + ridge)
    kernel = ahead = start.astype(np.float32)
    for step in range(steps):
        slope = fft.irfftn(matrix * fft.rfftn(ahead, size), size)[valid] + ridge * ahead - cross
        new = np.maximum(ahead - rate * slope, 0)
        kernel, ahead = new, new + step / (step + 3) * (new - kernel)
    return kernel.astype(float) if kernel.max() > 1e-6 else start


def pruned(kernel: np.ndarray, faint: float = FAINT) -> np.ndarray:
    """A spot where the camera rested may be far brighter than its path, and does not count."""
    peak = min(kernel.max(), 2 * usual_tap(kernel))
    labels, _ = ndimage.label(kernel >= faint * peak, np.ones([3] * kernel.ndim))
    masses = np.bincount(labels.ravel(), (kernel * (labels > 0)).ravel())
    kernel = kernel * (masses >= min(_ISLAND * masses.sum(), masses.max()))[labels]
    return kernel / kernel.sum()
