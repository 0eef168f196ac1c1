"""The power spectrum of tapered patches (Welch, 1967), and a PSF as that spectrum sees it."""

from functools import reduce

import numpy as np
from scipy import fft

from deblur.backend import Array, backend_of


def hann(n: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 2


def tapered_spectra(patches: Array, tapers: list[np.ndarray]) -> Array:
    """The half spectra of (members, patches, *shape), without their means."""
    backend, axes = backend_of(patches), tuple(range(2, patches.ndim))
    taper = reduce(np.multiply, np.ix_(*(t / np.linalg.norm(t) for t in tapers)))
    window = backend.asarray(taper, patches.dtype)
    mean = (patches * window).sum(axis=axes, keepdims=True) / float(taper.sum())
    return backend.rfft((patches - mean) * window, len(tapers))


def periodogram(patches: Array, tapers: list[np.ndarray], chosen: np.ndarray) -> Array:
    """The mean power of each member's patches at the chosen entries of the half spectrum."""
    spectra = tapered_spectra(patches, tapers).reshape(*patches.shape[:2], -1)
    power = (abs(spectra) ** 2).mean(axis=1)[:, backend_of(patches).asarray(chosen)]
    return power.astype(float)


def tapered_response(psf: np.ndarray, tapers: list[np.ndarray]) -> np.ndarray:
    """|K|² as a tapered periodogram sees it, with its zeros partly filled in.

    That is the spectrum of the PSF's autocorrelation, times the taper's own.
    """
    if psf.ndim == 3:  # what a cone has beyond a patch is haze, and would take seconds
        starts = [
            max(taps - len(taper), 0) // 2 for taps, taper in zip(psf.shape, tapers, strict=True)
        ]
        psf = psf[tuple(slice(start, -start or None) for start in starts)]
    size = [fft.next_fast_len(2 * taps - 1, real=True) for taps in psf.shape]
    lags = fft.irfftn(abs(fft.rfftn(psf.astype(float), size)) ** 2, size)
    for axis, (taper, taps) in enumerate(zip(tapers, psf.shape, strict=True)):
        lags = _onto_patch(lags.swapaxes(axis, -1), taper, taps).swapaxes(axis, -1)
    return np.maximum(fft.rfftn(lags).real, 1e-14)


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
