"""The noise level of a blurred picture, from the shape of its spectrum.

The expected periodogram is (|K|² + ε²) · a · f^(-β) + σ²: a scene with a power-law spectrum, seen
through the PSF, plus white noise. The ε term takes up what the PSF does not explain, such as its
own error, or JPEG's. The four parameters are fitted by Whittle's likelihood.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, sparse

from deblur.backend import Array, backend_of

_LOWEST_FREQUENCY = 0.03  # cycles per pixel; below it a scene follows no power law
_MOST_FREQUENCIES = 1 << 15  # that cross to the host
_REFERENCE = 0.1  # the frequency at which the scene's power is `a`
# The bounds of log a, β, log σ² and log ε², where white is 1.
_LOW = np.array([-40.0, 1.0, 2 * math.log(1e-7), -20.0])
_HIGH = np.array([15.0, 4.5, 5.0, -3.0])


@dataclass(frozen=True)
class Bins:
    """Frequencies, gathered where they have about the same radius and the same |K|²."""

    count: np.ndarray
    frequency: np.ndarray
    response: np.ndarray  # |K|²
    power: np.ndarray  # the mean periodogram: (members, bins)


@dataclass(frozen=True)
class Spectrum:
    """The fitted model; each field has an entry for each member."""

    amplitude: np.ndarray
    slope: np.ndarray
    sigma: np.ndarray
    leak: np.ndarray  # ε²
    bins: Bins

    def scene(self, frequency: np.ndarray) -> np.ndarray:
        """The sharp scene's power: (members, frequencies)."""
        return self.amplitude[:, None] * (frequency / _REFERENCE) ** -self.slope[:, None]


def fit_spectrum(patches: Array, psf: np.ndarray) -> Spectrum:
    """Fit the model to (members, patches, *shape) samples of pictures in which white is 1."""
    shape = patches.shape[2:]
    tapers = [np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2 for n in shape]
    axes = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    radius = np.sqrt(sum(f**2 for f in np.ix_(*axes))).ravel()
    chosen = np.flatnonzero(radius > _LOWEST_FREQUENCY)
    if len(chosen) > _MOST_FREQUENCIES:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, _MOST_FREQUENCIES, replace=False))
    power = periodogram(patches, tapers, chosen)
    bins = _gathered(radius[chosen], tapered_response(psf, tapers).ravel()[chosen], power)
    log_a, slope, log_variance, log_leak = _whittle(bins).T
    return Spectrum(np.exp(log_a), slope, np.exp(log_variance / 2), np.exp(log_leak), bins)


def periodogram(patches: Array, tapers: list[np.ndarray], chosen: np.ndarray) -> np.ndarray:
    """The mean power of each member's patches at the chosen entries of the half spectrum."""
    backend, axes = backend_of(patches), tuple(range(2, patches.ndim))
    taper = reduce(np.multiply, np.ix_(*(t / np.linalg.norm(t) for t in tapers)))
    window = backend.asarray(taper, patches.dtype)
    mean = (patches * window).sum(axis=axes, keepdims=True) / float(taper.sum())
    spectra = backend.rfft((patches - mean) * window, len(tapers)).reshape(*patches.shape[:2], -1)
    power = (abs(spectra) ** 2).mean(axis=1)[:, backend.asarray(chosen)]
    return backend.to_host(power).astype(float)


def tapered_response(psf: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    """|K|² as a tapered periodogram sees it, with its zeros partly filled in."""
    size = [fft.next_fast_len(2 * taps - 1, real=True) for taps in psf.shape]
    lags = fft.irfftn(abs(fft.rfftn(psf.astype(float), size)) ** 2, size)
    for axis, (taper, taps) in enumerate(zip(tapers, psf.shape, strict=True)):
        lag = np.arange(1 - min(taps, len(taper)), min(taps, len(taper)))
        overlap = np.array([taper[abs(d) :] @ taper[: len(taper) - abs(d)] for d in lag])
        places, shape = (lag % len(taper), lag % size[axis]), (len(taper), size[axis])
        wrap = sparse.csr_array((overlap / (taper @ taper), places), shape)
        moved = np.moveaxis(lags, axis, 0)
        wrapped = (wrap @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:])
        lags = np.moveaxis(wrapped, 0, axis)
    return np.maximum(fft.rfftn(lags).real, 1e-14)


def _gathered(radius: np.ndarray, response: np.ndarray, power: np.ndarray) -> Bins:
    keys = np.floor(3 * np.log2(radius)) * 1000 + np.floor(1.5 * np.log2(response))
    _, which, count = np.unique(keys, return_inverse=True, return_counts=True)
    mean = sparse.csr_array(
        (1 / count[which], (which, np.arange(len(keys)))), (len(count), len(keys))
    )
    return Bins(count, np.exp(mean @ np.log(radius)), mean @ response, (mean @ power.T).T)


def _whittle(bins: Bins) -> np.ndarray:
    """Fisher scoring, damped member by member. Returns (members, 4) parameters."""
    members = len(bins.power)
    if len(bins.count) == 0:
        return np.tile(_LOW, (members, 1))
    power, shares = np.maximum(bins.power, 1e-20), bins.count / bins.count.sum()
    log_f = np.log(bins.frequency / _REFERENCE)

    def evaluate(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scene = np.exp(theta[:, :1] - theta[:, 1:2] * log_f)
        leaked, noise = np.exp(theta[:, 3:]) * scene, np.exp(theta[:, 2:3]) + 0 * scene
        signal = bins.response * scene + leaked
        model = signal + noise
        slopes = np.stack([signal, -log_f * signal, noise, leaked], axis=1) / model[:, None]
        return (np.log(model) + power / model) @ shares, slopes, power / model - 1

    seen = bins.response * np.exp(-2.5 * log_f)
    start = np.log(power @ shares / (seen @ shares)), 2.5, np.log(power).min(axis=1), -9.0
    theta = np.column_stack(np.broadcast_arrays(*start)).clip(_LOW, _HIGH)
    damping, (loss, slopes, excess) = np.full(members, 1e-3), evaluate(theta)
    for _ in range(40):
        gradient = (slopes @ (shares * excess)[:, :, None])[:, :, 0]
        free = ~((theta <= _LOW) & (gradient < 0) | (theta >= _HIGH) & (gradient > 0))
        slopes = slopes * free[:, :, None]
        information = (slopes * shares) @ slopes.transpose(0, 2, 1)
        information += damping[:, None, None] * np.eye(4)
        step = np.linalg.solve(information, (gradient * free)[:, :, None])[:, :, 0]
        trial = (theta + step / np.maximum(abs(step).max(axis=1, keepdims=True) / 2, 1)).clip(
            _LOW, _HIGH
        )
        better = evaluate(trial)[0] < loss
        theta = np.where(better[:, None], trial, theta)
        damping = np.maximum(damping * np.where(better, 0.3, 8), 1e-7)
        loss, slopes, excess = evaluate(theta)
    return theta
