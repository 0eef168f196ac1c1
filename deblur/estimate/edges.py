"""A free-form kernel: predict the scene's sharp edges, fit the kernel to them, and repeat.

This follows Xu, Zheng and Jia (2013), "Unnatural L0 sparse representation for natural image
deblurring". No one set of constants suits all pictures, so there are several recipes.
"""

import math
from typing import NamedTuple

import numpy as np

from deblur.backend import Array
from deblur.estimate import taps
from deblur.estimate.canvas import Canvas
from deblur.estimate.kernels import boxed, with_room

_NOISE_PRICE = 8  # an edge costs at least this many times the noise's variance
_ROOM = 3  # pixels, to grow in one round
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
    faint: float = taps.FAINT
    rounds: int = 5

    def refined(self, canvas: Canvas, kernel: np.ndarray, most_reach: int) -> np.ndarray:
        if self.plain:
            canvas = canvas.plain
        fit = EdgeFit(canvas, self, boxed(kernel, most_reach))
        for price in np.geomspace(*self.prices, self.rounds).tolist():
            start = with_room(boxed(kernel, most_reach), _ROOM, most_reach)
            kernel = fit.refit(start, price)
        return kernel


class EdgeFit:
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
        canvas, recipe = self._canvas, self._recipe
        edges, slopes = self.spectra(kernel, price)
        auto, cross = taps.correlations(canvas, edges, slopes, kernel.shape, recipe.calm)
        ridge = recipe.ridge * float(auto.max()) + 1
        return taps.pruned(taps.nonnegative(auto, cross, ridge, kernel, recipe.steps), recipe.faint)

    def spectra(self, kernel: np.ndarray, price: float) -> tuple[Array, Array]:
        """Of z and of ∇y. Each part may have a kernel of its own."""
        canvas, recipe, backend = self._canvas, self._recipe, self._canvas.backend
        transfer, price = canvas.transfer(kernel), max(price, _NOISE_PRICE * canvas.noise**2)
        all_edges, slopes = self._edges(transfer, price), self._slopes
        edges = all_edges * self._trust
        if recipe.shuns_lights:  # the edges that are left out still explain their part of the data
            slopes = slopes - backend.rfft(
                canvas.filtered(all_edges - edges, transfer) * self._seen, 2
            )
        if recipe.strongest:
            edges = _strongest(canvas, edges, max(kernel.shape[-2:]))
        edges = backend.rfft(edges, 2)
        if recipe.softness:
            edges *= backend.xp.exp(-(recipe.softness**2) / 2 * canvas.laplacian)
        return edges, slopes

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
