"""A free-form kernel, coarse to fine: predict the sharp edges, fit the kernel to them, and repeat.

This follows Xu, Zheng and Jia (2013), "Unnatural L0 sparse representation for natural image
deblurring". But the kernel's frame follows its own extent from level to level, so its size need not
be known. The constants were set on simulated camera shake.
"""

import math

import numpy as np
from scipy import fft, ndimage, sparse

from deblur.backend import Array, backend_of, per_member
from deblur.backend.tables import Remap
from deblur.estimate.families import Likelihood
from deblur.psf.measured import resampled, trimmed
from deblur.variational.domain import Domain
from deblur.variational.periodic import PeriodicBlur

_STEP = math.sqrt(2)  # from one level to the next, as is usual
_ROUNDS = 8  # on each level
_ROUNDS_PER_FRAME = 4  # the kernel needs so many to grow into the room that its frame leaves
_CONTRAST = 0.18  # the standard deviation that the constants below assume
_COARSE_PRICE = 4e-3  # of an edge; the paper's usual value
_FINE_PRICE = 5e-4  # it falls to this on the finest level, so that small edges join in
_NOISE_PRICE = 8  # it stays above this many times the noise's variance, or noise becomes edges
_GROWTH, _LAST_WEIGHT = 2, 30  # the splitting's weight doubles until the edges no longer change
_FAINT = 0.05  # taps below this share of the peak are noise
_ISLAND = 0.03  # and so are separate groups of taps with less than this share of the light
_COARSEST_KERNEL = 5  # pixels; a level on which the longest kernel is smaller tells nothing
# The picture's shorter side on the coarsest level. A long kernel needs the first, but can pick up
# the scene's own shapes there, so where it comes out far larger, the spectrum decides.
_COARSEST = (46, 85)
_FAR_LARGER = 1.5
_AFFORDABLE = 150_000  # pixels; in a larger picture the two rivals meet one level sooner
_SOFTNESS = 0.5  # pixels; the standard deviation of a real edge that is in focus


def shake_kernel(image: Array, sigma: float, bound: int) -> np.ndarray:
    """The kernel, with sum 1 and its centroid at the centre, at most `bound` pixels wide."""
    spread = float(image.std())
    image, sigma = (image - image.mean()) * (_CONTRAST / spread), sigma * _CONTRAST / spread
    deepest = math.ceil(math.log(bound / _COARSEST_KERNEL, _STEP))
    depths = (int(math.log(min(image.shape) / side, _STEP)) for side in _COARSEST)
    starts = sorted({max(min(depth, deepest), 1) for depth in depths})
    pyramid = [_shrunk(image, _STEP**-level) for level in range(max(starts) + 1)]

    def refined(kernel: np.ndarray, coarsest: int, finest: int) -> np.ndarray:
        for level in range(coarsest, finest - 1, -1):
            kernel = _on_level(pyramid[level], kernel, level, sigma, bound)
        return kernel

    seed = np.outer([1, 3, 1], [1, 3, 1]) / 25
    meeting = min(2 if image.size > _AFFORDABLE else 1, starts[0])
    rivals = [refined(seed, start, meeting) for start in starts]
    from_shallow, kernel = rivals[0], rivals[-1]
    if np.greater(trimmed(kernel).shape, _FAR_LARGER * np.array(trimmed(from_shallow).shape)).any():
        kernel = min(rivals, key=Likelihood(pyramid[meeting], bound // 2).loss)
    kernel = refined(kernel, meeting - 1, 0)

    # Real edges are not as sharp as predicted ones, and the kernel should not take the blame.
    price = max(_FINE_PRICE, _NOISE_PRICE * sigma**2)
    kernel = _pruned(_refit(image, kernel, price, sigma, _SOFTNESS))
    return trimmed(_framed(kernel, max((bound - 1) // 2, 1)))


def _on_level(image: Array, kernel: np.ndarray, level: int, sigma: float, bound: int) -> np.ndarray:
    """From the kernel of the next coarser level. `sigma` and `bound` are those of level 0."""
    scale = _STEP**-level
    kernel, noise = resampled(kernel, [_STEP] * 2), sigma * scale
    last_price = _FINE_PRICE if level == 0 else _COARSE_PRICE
    prices = np.geomspace(_COARSE_PRICE, last_price, _ROUNDS).clip(_NOISE_PRICE * noise**2)
    for turn, price in enumerate(prices.tolist()):
        if turn % _ROUNDS_PER_FRAME == 0:
            kernel = _framed(kernel, max(int(bound * scale) // 2, 1))
        kernel = _pruned(_refit(image, kernel, price, noise, soften=0))
    return kernel


def _shrunk(image: Array, scale: float) -> Array:
    if scale == 1:
        return image
    backend, tents = backend_of(image), []
    for n in image.shape:
        centres = (np.arange(int(n * scale)) + 0.5) / scale - 0.5
        tent = np.maximum(1 - abs(np.arange(n) - centres[:, None]) * scale, 0)
        tents.append(sparse.csr_array(tent / tent.sum(axis=1, keepdims=True)))
    out = backend.xp.empty([tent.shape[0] for tent in tents], image.dtype)
    backend.remap(image, backend.upload(Remap.of(tents, image.dtype)), out)
    return out


def _framed(kernel: np.ndarray, reach: int) -> np.ndarray:
    """Centred on its centroid, with room to grow, but no farther out than `reach`."""
    centre = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    extent = abs(np.argwhere(kernel > 0.02 * kernel.max()) - centre).max(axis=0)
    half = np.minimum(extent + 3 + extent.max() // 4, reach)
    padded, middle = np.pad(kernel, half.max()), centre + half.max()
    kernel = padded[tuple(map(slice, middle - half, middle + half + 1))]
    return kernel / kernel.sum() if kernel.any() else np.ones(kernel.shape) / kernel.size


def _refit(
    image: Array, kernel: np.ndarray, price: float, noise: float, soften: float
) -> np.ndarray:
    """Minimize ‖k * z - ∇y‖² + γ‖k‖² over k ≥ 0, for the edges z that `kernel` gives."""
    backend, domain = backend_of(image), Domain.around(image.shape, kernel.shape, "auto")
    data, xp = domain.continued(image[None, None]), backend.xp
    edges = _edges(PeriodicBlur(kernel[None], domain, like=data), data, price)
    slopes = _gradient(data)
    # Only edges whose whole blur lies inside the picture can be compared with it.
    for field, margins in ((edges, [side // 2 for side in kernel.shape]), (slopes, [0, 0])):
        inside = xp.zeros(domain.shape, image.dtype)
        inside[tuple(slice(m, n - 1 - m) for m, n in zip(margins, image.shape, strict=True))] = 1
        field *= inside
    edges = backend.rfft(edges, 2)
    if soften:
        edges = edges * xp.exp(-(soften**2) / 2 * domain.laplacian(data))
    products = xp.stack([edges, backend.rfft(slopes, 2)]) * edges.conj()
    lags = backend.irfft(products.sum(axis=1)[:, 0, 0], domain.shape)
    for axis, side in enumerate(kernel.shape, 1):
        lags = lags.take(xp.arange(1 - side, side) % lags.shape[axis], axis)
    auto, cross = backend.to_host(lags).astype(float)
    cross = cross[tuple(slice(side // 2, side // 2 + side) for side in kernel.shape)]
    ridge = 2 if price >= _COARSE_PRICE else 0.5  # a rough kernel is better off smooth
    return _nonnegative(auto, cross, ridge + 0.3 * image.size * noise**2, kernel)


def _gradient(x: Array, threshold: float = 0.0) -> Array:
    backend = backend_of(x)
    out = backend.xp.empty((2, *x.shape), x.dtype)
    backend.strong_edges(x, threshold=threshold, out=out)
    return out


def _edges(blur: PeriodicBlur, data: Array, price: float) -> Array:
    """The few strong gradients of a scene that explains the data.

    This is the L0 splitting of Xu and others (2011), "Image smoothing via L0 gradient
    minimization". The data's side of its equations is transformed only once.
    """
    backend, laplacian = blur.backend, blur.domain.laplacian(data)
    from_data = backend.rfft(data, 2) * blur.conjugate
    pull, one = backend.xp.empty_like(data), per_member(np.ones(1), data)
    x, weight = data, 2 * price
    while True:
        edges = _gradient(x, price / weight)
        if weight > _LAST_WEIGHT:
            return edges
        backend.gradient_adjoint(edges, factors=weight * one, out=pull)
        spectrum = backend.rfft(pull, 2)
        spectrum += from_data
        spectrum *= 1 / (blur.power + weight * laplacian)
        x, weight = backend.irfft(spectrum, blur.domain.shape), weight * _GROWTH


def _nonnegative(
    auto: np.ndarray, cross: np.ndarray, ridge: float, start: np.ndarray
) -> np.ndarray:
    """FISTA on the normal equations, whose matrix is a convolution with `auto`."""
    size = [fft.next_fast_len(side, real=True) for side in auto.shape]
    matrix = fft.rfft2(auto, size)
    valid = tuple(slice(side - 1, 2 * side - 1) for side in start.shape)
    rate, kernel, ahead = 1 / (abs(matrix).max() + ridge), start, start
    for step in range(60):
        slope = fft.irfft2(matrix * fft.rfft2(ahead, size), size)[valid] + ridge * ahead - cross
        new = np.maximum(ahead - rate * slope, 0)
        kernel, ahead = new, new + step / (step + 3) * (new - kernel)
    return kernel if kernel.any() else start


def _pruned(kernel: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(kernel >= _FAINT * kernel.max(), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), (kernel * (labels > 0)).ravel())
    kernel = kernel * (masses >= min(_ISLAND * masses.sum(), masses.max()))[labels]
    return kernel / kernel.sum()
