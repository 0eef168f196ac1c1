"""A free-form kernel: predict the scene's sharp edges, fit the kernel to them, and repeat.

This follows Xu, Zheng and Jia (2013), "Unnatural L0 sparse representation for natural image
deblurring". No one set of constants suits all pictures, so there are several recipes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from deblur.backend import Array
from deblur.estimate.canvas import Canvas
from deblur.estimate.kernels import boxed, usual_tap

_NOISE_PRICE = 8  # an edge costs at least this many times the noise's variance
_FAINT = 0.05  # taps below this share of the peak are noise
_ISLAND = 0.03  # and so are separate groups of taps with less than this share of the light
_ROOM, _SPREAD = 3, 4  # a round's frame has this many more pixels, and one for each so many
_SAMPLE = 20_000  # slopes, from which the strongest ones' threshold is taken


class Recipe(NamedTuple):
    prices: tuple[float, float] = (2e-3, 2e-3)  # of an edge, in the first round and in the last
    ridge: float = 0.1  # on the kernel, of the edges' energy
    growth: float = 3  # of the splitting's weight, at each of its steps
    last_weight: float = 3
    steps: int = 25  # of the kernel's solver
    strongest: bool = False  # whether only each direction's strongest edges count
    calm: float = 0  # how much less high frequencies count
    unseen: float = 0.15  # an edge that loses this share of its light to unseen pixels is left out
    shuns_lights: bool = False  # whether clipped pixels are unseen
    plain: bool = False  # see `Canvas`
    softness: float = 0  # pixels; the σ that a real edge has even when it is in focus


def refined(
    canvas: Canvas, kernel: np.ndarray, recipe: Recipe, rounds: int, most_reach: int
) -> np.ndarray:
    fit = _Fit(canvas, recipe, boxed(kernel, most_reach))
    for price in np.geomspace(*recipe.prices, rounds).tolist():
        kernel = boxed(kernel, most_reach)
        reach = np.array(kernel.shape) // 2
        room = np.minimum(_ROOM + reach.max() // _SPREAD, most_reach - reach)
        price = max(price, _NOISE_PRICE * canvas.noise**2)
        kernel = pruned(fit.refit(np.pad(kernel, np.column_stack([room, room])), price))
    return kernel


def pruned(kernel: np.ndarray) -> np.ndarray:
    """A spot where the camera rested may be far brighter than its path, and does not count."""
    peak = min(kernel.max(), 2 * usual_tap(kernel))
    labels, _ = ndimage.label(kernel >= _FAINT * peak, np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), (kernel * (labels > 0)).ravel())
    kernel = kernel * (masses >= min(_ISLAND * masses.sum(), masses.max()))[labels]
    return kernel / kernel.sum()


class _Fit:
    """What the rounds of one recipe share. It is made with the kernel that they begin with."""

    def __init__(self, canvas: Canvas, recipe: Recipe, kernel: np.ndarray) -> None:
        self._canvas, self._recipe = canvas, recipe
        backend, level, transfer = canvas.backend, canvas.level, canvas.transfer(kernel)
        seen = canvas.padded(1 - level.missing)
        # What was not seen should look blurred too.
        power = abs(transfer) ** 2
        smooth = canvas.spectrum * (power / (power + 0.05 * canvas.laplacian))
        self._data = canvas.data + (1 - seen) * (backend.irfft(smooth, canvas.grid) - canvas.data)
        self._spectrum = backend.rfft(self._data, 2)
        if recipe.shuns_lights:
            seen *= canvas.padded(1 - (3 * level.clipped).clip(0, 1))
        self._seen = seen
        self._slopes = backend.rfft(canvas.slopes(canvas.data) * seen, 2)
        self._trust = (1 - canvas.filtered(1 - seen, transfer.conj()) / recipe.unseen).clip(0, 1)

    def refit(self, kernel: np.ndarray, price: float) -> np.ndarray:
        """Minimize ‖k * z - ∇y‖² + γ‖k‖² over k ≥ 0, for the edges z that `kernel` gives."""
        canvas, recipe, backend = self._canvas, self._recipe, self._canvas.backend
        transfer = canvas.transfer(kernel)
        all_edges, slopes = self._edges(transfer, price), self._slopes
        edges = all_edges * self._trust
        if recipe.shuns_lights:  # the edges that are left out still explain their part of the data
            slopes = slopes - backend.rfft(
                canvas.filtered(all_edges - edges, transfer) * self._seen, 2
            )
        if recipe.strongest:
            edges = _strongest(canvas, edges, max(kernel.shape))
        edges = backend.rfft(edges, 2)
        if recipe.softness:
            edges *= backend.xp.exp(-(recipe.softness**2) / 2 * canvas.laplacian)
        reverse = edges.conj()
        products = backend.xp.stack(
            [(one * reverse).sum(axis=(0, 1, 2)) for one in (edges, slopes)]
        )
        if recipe.calm:
            products *= 1 / (1 + recipe.calm * canvas.laplacian)
        lags = backend.irfft(products, canvas.grid)
        for axis, side in enumerate(kernel.shape, 1):
            lags = lags.take(backend.xp.arange(1 - side, side) % lags.shape[axis], axis)
        auto, cross = backend.to_host(lags)
        cross = cross[tuple(slice(side // 2, side // 2 + side) for side in kernel.shape)]
        return _nonnegative(auto, cross, recipe.ridge * float(auto.max()) + 1, kernel, recipe.steps)

    def _edges(self, transfer: Array, price: float) -> Array:
        """The few strong gradients of a scene that explains the data.

        This is the splitting of Xu and others (2011), "Image smoothing via L0 gradient
        minimization".
        """
        canvas, recipe = self._canvas, self._recipe
        from_data, power = self._spectrum * transfer.conj(), abs(transfer) ** 2
        x, weight = self._data, 2 * price
        while True:
            edges = canvas.slopes(x, price / weight)
            if weight > recipe.last_weight:
                return edges
            spectrum = canvas.gathered(edges, weight)
            spectrum += from_data
            spectrum *= 1 / (power + weight * canvas.laplacian)
            x, weight = canvas.backend.irfft(spectrum, canvas.grid), weight * recipe.growth


def _strongest(canvas: Canvas, edges: Array, side: int) -> Array:
    """As many in each of four directions. Cho and Lee (2009), "Fast motion deblurring"."""
    xp, (down, across) = canvas.backend.xp, edges
    strength, size = down**2 + across**2, down.size
    direction = xp.rint(xp.arctan2(down, across) * (4 / np.pi)).astype(np.int8) % 4
    stride = max(size // _SAMPLE, 1) | 1
    strengths, directions = (
        canvas.backend.to_host(a.ravel()[::stride]) for a in (strength, direction)
    )
    unwanted = 1 - min(0.6 * side / math.sqrt(size), 1)
    least = [np.quantile(strengths * (directions == n), unwanted) for n in range(4)]
    return edges * (strength >= canvas.backend.asarray(least, np.float32)[direction])


def _nonnegative(
    auto: np.ndarray, cross: np.ndarray, ridge: float, start: np.ndarray, steps: int
) -> np.ndarray:
    """FISTA on the normal equations, whose matrix is a convolution with `auto`."""
    size = [fft.next_fast_len(side, real=True) for side in auto.shape]
    matrix = fft.rfft2(auto, size)
    valid = tuple(slice(side - 1, 2 * side - 1) for side in start.shape)
    rate = 1 / (float(abs(matrix).max()) + ridge)
    kernel = ahead = start.astype(np.float32)
    for step in range(steps):
        slope = fft.irfft2(matrix * fft.rfft2(ahead, size), size)[valid] + ridge * ahead - cross
        new = np.maximum(ahead - rate * slope, 0)
        kernel, ahead = new, new + step / (step + 3) * (new - kernel)
    return kernel.astype(float) if kernel.max() > 1e-6 else start
