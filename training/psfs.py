"""Random PSFs, and the ways in which an estimate of one is a little wrong."""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from training.scenes import log_uniform

_POINTS = 600  # along a path


def random_psf(rng: Generator) -> np.ndarray:
    kind = rng.choice(4, p=[0.56, 0.1, 0.15, 0.19])
    psf = (_shake, _line, disk, soft)[kind](rng)
    return psf / psf.sum()


def _drawn(rng: Generator, path: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The trace of a point that moves along `path`, through a lens that may be soft."""
    path = path - np.average(path, axis=0, weights=light)
    reach = int(abs(path).max()) + 3
    rows, columns = (
        np.clip(1 - abs(np.arange(-reach, reach + 1) - p[:, None]), 0, 1) for p in path.T
    )
    psf = (light[:, None] * rows).T @ columns
    return ndimage.gaussian_filter(psf, rng.choice([0, rng.uniform(0.3, 1)], p=[0.6, 0.4]))


def _shake(rng: Generator) -> np.ndarray:
    length = log_uniform(rng, 5, 36) if rng.random() < 0.68 else rng.uniform(30, 100)
    jolts = rng.standard_normal((_POINTS, 2))
    speed = ndimage.gaussian_filter1d(jolts, log_uniform(rng, 12, 120), axis=0)
    path = np.cumsum(speed + rng.uniform(0, 0.8) * speed.std() * rng.standard_normal(2), axis=0)
    light = np.exp(rng.uniform(0, 0.7) * np.sin(rng.uniform(0, 6) + np.linspace(0, 9, _POINTS)))
    return _drawn(rng, path * length / np.ptp(path, axis=0).max(), light)


def _line(rng: Generator) -> np.ndarray:
    length = log_uniform(rng, 4, 45)
    if rng.random() < 0.5:  # as people type one
        line = np.eye(int(length) | 1)
        return np.rot90(
            line if rng.random() < 0.5 else line.sum(axis=0, keepdims=True), int(rng.integers(2))
        )
    angle = rng.uniform(0, np.pi)
    path = np.linspace(0, length, _POINTS)[:, None] * [np.sin(angle), np.cos(angle)]
    return _drawn(rng, path, np.ones(_POINTS))


def _radii(rng: Generator, reach: int, oval: float) -> np.ndarray:
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    angle, stretch = rng.uniform(0, np.pi), rng.choice([1, rng.uniform(1, oval)])
    return np.hypot(
        x * np.cos(angle) + y * np.sin(angle), stretch * (y * np.cos(angle) - x * np.sin(angle))
    )


def disk(rng: Generator) -> np.ndarray:
    radius = log_uniform(rng, 1.3, 9) if rng.random() < 0.85 else rng.uniform(9, 25)
    radii = _radii(rng, int(radius) + 2, 1.3)
    return (0.5 + (radius - radii) / rng.choice([0.01, 1, 1.5])).clip(0, 1)


def soft(rng: Generator) -> np.ndarray:
    """A Gaussian, which may have a halo."""
    width, halo = log_uniform(rng, 0.45, 5), rng.choice([0, log_uniform(rng, 0.01, 0.5)])
    radii = _radii(rng, int((7 if halo else 3.5) * width) + 1, 2) / width
    return np.exp(-(radii**2) / 2) + halo * np.exp(-(radii**2) / 14)


def misjudged(rng: Generator, psf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The PSF on a larger frame, and an estimate of it that gives a picture in the same place."""
    psf, harm = np.pad(psf, 2), log_uniform(rng, 0.15, 1.3)
    slip = min(0.05, 0.7 / len(psf)) * harm * rng.standard_normal((2, 2))  # as when a camera turns
    centre = np.array(psf.shape) // 2
    guess = ndimage.affine_transform(psf, np.eye(2) + slip, -slip @ centre, order=3).clip(0)
    soft = ndimage.gaussian_filter(guess, 0.8)
    guess = (guess + harm * rng.uniform(-0.5, 0.7) * (soft - guess)).clip(0)
    for width in (0.5, 2.5):
        error = ndimage.gaussian_filter(rng.standard_normal(psf.shape), width)
        guess *= np.exp(harm * rng.uniform(0, 0.22) * error / error.std())
    if rng.random() < 0.5:  # its faint parts are lost
        guess *= guess > harm * rng.uniform(0, 0.1) * guess.max()
    if rng.random() < 0.5:  # or it has gained specks
        specks = rng.random(psf.shape) ** 30
        guess += harm * rng.uniform(0, 0.08) * guess.sum() * specks / specks.sum()
    guess /= guess.sum()
    return _aligned(psf, guess), guess


def _aligned(psf: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The PSF, moved to where it best matches the guess. No method could undo that shift."""
    slopes = np.stack(
        [one.ravel() for one in np.gradient(ndimage.gaussian_filter(psf, 1.5))], axis=1
    )
    gap = ndimage.gaussian_filter(psf - guess, 1.5).ravel()
    shift = np.linalg.lstsq(slopes, gap)[0].clip(-1, 1)
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(psf), shift)).real
