"""The power spectrum of tapered patches (Welch, 1967), and a PSF as that spectrum sees it."""

from functools import reduce

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.evaluation import fast_length


def hann(n: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2


def tapered_spectra(patches: Array, tapers: list[np.ndarray]) -> Array:
    """The half spectra of (members, patches, *shape), without their means."""
    backend = backend_of(patches)
    taper = reduce(np.multiply, np.ix_(*(t / np.linalg.norm(t) for t in tapers)))
    window = backend.asarray(taper, patches.dtype)
    tapered = patches * window
    mean = backend.sums(tapered, keep=2) / float(taper.sum())
    backend.xp.subtract(patches, mean[(..., *[None] * len(tapers))], out=tapered)
    tapered *= window
    return backend.rfft(tapered, len(tapers))


def periodogram(patches: Array, tapers: list[np.ndarray], chosen: np.ndarray) -> Array:
    """The mean power of each member's patches at the chosen entries of the half spectrum."""
    spectra = tapered_spectra(patches, tapers).reshape(*patches.shape[:2], -1)
    squares = spectra.view(patches.dtype)
    squares *= squares
    sums = squares.sum(axis=1)
    power = (sums[:, ::2] + sums[:, 1::2]).take(backend_of(patches).asarray(chosen), axis=1)
    return power.astype(float) / patches.shape[1]


def tapered_response(psf: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    """|K|² as a tapered periodogram sees it, with its zeros partly filled in.

    That is the spectrum of the PSF's autocorrelation, times the taper's own.
    """
    if psf.ndim == 3:  # what a cone has beyond a patch is haze, and would take seconds
        starts = [
            max(taps - len(taper), 0) // 2 for taps, taper in zip(psf.shape, tapers, strict=True)
        ]
        psf = psf[tuple(slice(start, -start or None) for start in starts)]
    size = [fast_length(2 * taps - 1, real=True) for taps in psf.shape]
    axes = range(psf.ndim)
    lags = np.fft.irfftn(abs(np.fft.rfftn(psf.astype(float), size, axes)) ** 2, size, axes)
    for axis, (taper, taps) in enumerate(zip(tapers, psf.shape, strict=True)):
        lags = _onto_patch(lags.swapaxes(axis, -1), taper, taps).swapaxes(axis, -1)
    return np.maximum(np.fft.rfftn(lags).real, 1e-14)


def _onto_patch(lags: np.ndarray, taper: np.ndarray, taps: int) -> np.ndarray:
    """Wraps the last axis onto a patch, each lag weighted by the taper's overlap with itself."""
    side = len(taper)
    ahead = np.arange(min(taps, side))
    overlap = np.array([taper[lag:] @ taper[: side - lag] for lag in ahead]) / (taper @ taper)
    wrapped = np.zeros((*lags.shape[:-1], side))
    wrapped[..., ahead] = overlap * lags[..., ahead]
    wrapped[..., -ahead[1:]] += overlap[1:] * lags[..., -ahead[1:]]
    return wrapped


def direction_terms(turn: np.ndarray) -> list[np.ndarray]:
    """Terms that let a scene's spectrum vary with the direction. `turn` is twice its angle."""
    return [wave(k * turn) for k in (1, 2) for wave in (np.cos, np.sin)]
