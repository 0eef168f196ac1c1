"""The noise level of a blurred picture, from the shape of its spectrum.

The expected periodogram is (|K|² + ε²) · S + σ²: a scene's spectrum S, seen through the PSF, plus
white noise. The ε term takes up what the PSF does not explain, such as its own error, or JPEG's.
S is a power law with a bend and a few terms in the direction, without which ε would take up the
scene's own shape too. The parameters are fitted by Whittle's likelihood.
"""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import fft, sparse

from deblur.backend import Array, backend_of

_LOWEST_FREQUENCY = 0.03  # cycles per pixel; below it a scene follows no power law
_MOST_FREQUENCIES = 1 << 15  # that cross to the host
_TELLING_FREQUENCY = 0.2  # the ε term counts as white noise of its power here
_SECTORS = 12
# The parameters are log σ², log ε², log S at the telling frequency, its slope, and the other terms.
_LOW = np.array([2 * math.log(1e-7), -20, -40, -4.5, -0.6, *[-1.5] * 4])
_HIGH = np.array([5, -3, 15, -1.0, 0.0, *[1.5] * 4])


@dataclass(frozen=True)
class Bins:
    """Frequencies, gathered where they have about the same radius, direction and |K|²."""

    count: np.ndarray
    frequency: np.ndarray
    response: np.ndarray  # |K|²
    terms: np.ndarray  # of log S: (terms, bins)
    power: np.ndarray  # the mean periodogram: (members, bins)


@dataclass(frozen=True)
class Spectrum:
    """The fitted model, for each member."""

    sigma: np.ndarray
    noise: np.ndarray  # the white noise that is as harmful as σ and the ε term together
    leak: np.ndarray  # ε²
    scene: np.ndarray  # S: (members, bins)
    bins: Bins


def fit_spectrum(patches: Array, psf: np.ndarray) -> Spectrum:
    """Fit the model to (members, patches, *shape) samples of pictures in which white is 1."""
    shape = patches.shape[2:]
    tapers = [hann(n) for n in shape]
    axes = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
    radius = np.sqrt(sum(f**2 for f in axes))
    chosen = np.flatnonzero(radius > _LOWEST_FREQUENCY)
    if len(chosen) > _MOST_FREQUENCIES:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, _MOST_FREQUENCIES, replace=False))
    radius, first = (np.broadcast_to(f, radius.shape).ravel()[chosen] for f in (radius, axes[0]))
    angle = np.arcsin((first / radius).clip(-1, 1))  # in a stack, from the plane of a slice
    response = tapered_response(psf, tapers).ravel()[chosen]
    bins = _gathered(radius, angle, response, periodogram(patches, tapers, chosen))
    theta = _whittle(bins)
    variance, leak, telling = np.exp(theta[:, :3].T)
    scene = np.exp(theta[:, 2:] @ bins.terms)
    return Spectrum(np.sqrt(variance), np.sqrt(variance + leak * telling), leak, scene, bins)


def hann(n: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2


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


def _gathered(
    radius: np.ndarray, angle: np.ndarray, response: np.ndarray, power: np.ndarray
) -> Bins:
    sector = np.rint(angle / np.pi * _SECTORS) % _SECTORS
    keys = (np.floor(2 * np.log2(radius)) * 100 + np.floor(np.log2(response))) * _SECTORS + sector
    _, which, count = np.unique(keys, return_inverse=True, return_counts=True)
    places, shape = (which, np.arange(len(keys))), (len(count), len(keys))
    mean = sparse.csr_array((1 / count[which], places), shape)
    log_f, turn = mean @ np.log(radius / _TELLING_FREQUENCY), mean @ sector * 2 * np.pi / _SECTORS
    waves = [wave(k * turn) for k in (1, 2) for wave in (np.cos, np.sin)]
    terms = np.array([np.ones_like(log_f), log_f, log_f**2, *waves])
    return Bins(
        count, _TELLING_FREQUENCY * np.exp(log_f), mean @ response, terms, (mean @ power.T).T
    )


def _whittle(bins: Bins) -> np.ndarray:
    """Fisher scoring, damped member by member. Returns (members, parameters)."""
    members = len(bins.power)
    if len(bins.count) == 0:
        return np.tile(_LOW, (members, 1))
    power, shares = np.maximum(bins.power, 1e-20), bins.count / bins.count.sum()

    def model(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scene = np.exp(theta[:, 2:] @ bins.terms)
        leaked = np.exp(theta[:, 1:2]) * scene
        signal = bins.response * scene + leaked
        return signal + np.exp(theta[:, :1]), leaked, signal

    def loss(theta: np.ndarray) -> np.ndarray:
        expected = model(theta)[0]
        return (np.log(expected) + power / expected) @ shares

    theta = np.zeros((members, len(_LOW)))
    theta[:, 0], theta[:, 1], theta[:, 3] = np.log(np.quantile(power, 0.1, axis=1)), -9, -2.5
    theta[:, 2] = np.log(power @ shares / (bins.response * np.exp(-2.5 * bins.terms[1]) @ shares))
    theta = theta.clip(_LOW, _HIGH)
    damping, least, going = np.full(members, 1e-3), loss(theta), np.ones(members, bool)
    for _ in range(40):
        expected, leaked, signal = model(theta)
        slopes = np.empty((members, len(_LOW), len(shares)))
        slopes[:, 0], slopes[:, 1] = np.exp(theta[:, :1]) / expected, leaked / expected
        slopes[:, 2:] = (signal / expected)[:, None] * bins.terms
        gradient = (slopes @ (shares * (power / expected - 1))[:, :, None])[:, :, 0]
        free = ~((theta <= _LOW) & (gradient < 0) | (theta >= _HIGH) & (gradient > 0))
        slopes *= free[:, :, None] * np.sqrt(shares)
        information = slopes @ slopes.transpose(0, 2, 1) + damping[:, None, None] * np.eye(
            len(_LOW)
        )
        step = np.linalg.solve(information, (gradient * free)[:, :, None])[:, :, 0]
        step /= np.maximum(abs(step).max(axis=1, keepdims=True) / 2, 1)
        trial = (theta + step).clip(_LOW, _HIGH)
        gain = going * (least - loss(trial))
        theta, least = np.where(gain[:, None] > 0, trial, theta), least - gain.clip(0)
        going &= (abs(gain) > 1e-7) | (damping > 1e-5)
        damping = np.maximum(damping * np.where(gain > 0, 0.2, 8), 1e-7)
        if not going.any():
            break
    return theta
