"""A free-form kernel that suits all the scenes that the picture leaves possible, not only one.

This is the variational method of Levin and others (2011), "Efficient marginal likelihood
optimization in blind deconvolution", with the prior of Wipf and Zhang (2014), "Revisiting Bayesian
blind deconvolution". It is slower than the edge fit, and finds many kernels that escape that.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from deblur.backend import Array
from deblur.estimate import taps
from deblur.estimate.canvas import Canvas
from deblur.estimate.kernels import boxed, with_room

_FIRST_VARIANCE, _LEAST_VARIANCE = 3, 0.01  # of a slope, for the picture's mean squared slope
_NOISE = 2  # a slope has this many times the variance of a pixel's noise
_FIRST_UPDATES = 3  # of the scene, before the first kernel is fitted
_STEPS = 3  # of conjugate gradients in one update
_DAMPING = 0.1  # in their preconditioner, since blur joins a slope to its neighbours
_ROOM = 6  # pixels, to grow in one round


class Posterior(NamedTuple):
    """How to fit."""

    noise: float = 0.7  # of the mean squared slope is put down to noise, so only strong ones count
    ridge: float = 0.1  # on the kernel, of the slopes' energy
    rounds: int = 5
    steps: int = 25  # of the kernel's solver

    def refined(self, canvas: Canvas, kernel: np.ndarray, most_reach: int) -> np.ndarray:
        kernel = boxed(kernel, most_reach)
        scene = _Scene(canvas, self.noise)
        for updates in [_FIRST_UPDATES] + [1] * (self.rounds - 1):
            start = with_room(kernel, _ROOM, most_reach)
            auto, cross, doubt = scene.under(start, updates)
            ridge = doubt + self.ridge * float(auto.max())
            fitted = taps.pruned(taps.nonnegative(auto, cross, ridge, start, self.steps))
            kernel = boxed(fitted, most_reach)
            scene.move(_shift(fitted, kernel))
        return kernel


class _Scene:
    """Its slopes: each has a mean, and a variance of its own that is learned from the picture."""

    def __init__(self, canvas: Canvas, noise: float) -> None:
        self._canvas, self._seen = canvas, canvas.padded(1 - canvas.level.missing)
        self._data = self._mean = canvas.slopes(canvas.data) * self._seen
        self._spectrum = canvas.backend.rfft(self._data, 2)
        self._usual = float((self._data**2).sum() / (2 * self._seen.sum() + 1)) + 1e-12
        self._noise = max(noise * self._usual, _NOISE * canvas.noise**2)
        self._variance = canvas.backend.xp.full_like(self._seen, _FIRST_VARIANCE * self._usual)

    def under(self, kernel: np.ndarray, updates: int) -> tuple[np.ndarray, np.ndarray, float]:
        """The normal equations for a better kernel, and the ridge that the scene's doubt adds."""
        canvas, backend, transfer = (
            self._canvas,
            self._canvas.backend,
            self._canvas.transfer(kernel),
        )
        from_data = backend.irfft(self._spectrum * transfer.conj(), canvas.grid)
        energy = float((kernel**2).sum())
        heard = energy * canvas.filtered(self._seen, canvas.transfer(kernel**2 / energy).conj())
        for _ in range(updates):
            prior = self._noise / self._variance
            diagonal = prior + heard.clip(0)
            self._improve(abs(transfer) ** 2, prior, from_data, 1 / (diagonal + _DAMPING))
            doubt = self._noise / diagonal
            self._variance = (self._mean**2).mean(axis=0) + doubt + _LEAST_VARIANCE * self._usual
        scene = backend.rfft(self._mean, 2)
        unseen = (1 - self._seen) * backend.irfft(scene * transfer, canvas.grid)
        picture = backend.rfft(self._data + unseen, 2)
        auto, cross = taps.correlations(canvas, scene, picture, kernel.shape)
        return auto, cross, 2 * float((doubt * self._seen).sum())

    def move(self, shift: tuple[int, ...]) -> None:
        roll = self._canvas.backend.xp.roll
        self._mean, self._variance = (
            roll(one, shift, (-2, -1)) for one in (self._mean, self._variance)
        )

    def _improve(self, power: Array, prior: Array, from_data: Array, scale: Array) -> None:
        """Toward the solution of (KᵀK + prior) x = `from_data`."""

        def product(x: Array) -> Array:
            return self._canvas.filtered(x, power) + prior * x

        vdot, residual = self._canvas.backend.xp.vdot, from_data - product(self._mean)
        direction, before = 0, 1
        for _ in range(_STEPS):
            scaled = scale * residual
            size = vdot(residual, scaled) + 1e-20
            direction, before = scaled + size / before * direction, size
            change = product(direction)
            step = size / (vdot(direction, change) + 1e-20)
            self._mean, residual = self._mean + step * direction, residual - step * change


def _shift(before: np.ndarray, after: np.ndarray) -> tuple[int, ...]:
    """How the scene must move, since its kernel was put into another frame."""
    overlap = signal.fftconvolve(before, after[::-1, ::-1])
    peak = np.unravel_index(overlap.argmax(), overlap.shape)
    return tuple(int(at - side // 2) for at, side in zip(peak, overlap.shape, strict=True))
