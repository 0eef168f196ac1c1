"""How much harm a wrong kernel does, as a Wiener filter on a usual scene would suffer it."""

import numpy as np
from scipy import fft, ndimage

from deblur.estimate.kernels import likeness
from deblur.psf.measured import resampled

# The scene's spectrum is this power of the Laplacian's, and its noise has this level.
_SLOPE, _FLATTEST, _NOISE = -1.3, 0.003, 0.04
_TOLERATED = 0.01  # the right kernel leaves an error of about 0.2


def relative_harm(guess: np.ndarray, truth: np.ndarray, zoom: float = 1) -> float:
    """1 if the guess is as wrong as no blur at all. It is on pixels `zoom` times smaller."""
    sides = np.maximum(guess.shape, zoom * np.array(truth.shape))
    grid = tuple(2 * fft.next_fast_len(int(side) + 8) for side in sides)
    right, guessed = _transfer(truth, grid, zoom), _transfer(guess, grid, 1)
    own, of_none = (_harm(one, right, grid) + _TOLERATED for one in (guessed, guessed**0))
    return own / of_none


def _harm(guess: np.ndarray, truth: np.ndarray, grid: tuple[int, ...]) -> float:
    down, across = (4 * np.sin(np.pi * waves) ** 2 for waves in _frequencies(grid))
    power = (down[:, None] + across + _FLATTEST) ** _SLOPE
    response = ndimage.uniform_filter(abs(truth) ** 2, 3, mode=["wrap", "mirror"])
    stress = power / (response + _NOISE / power + _FLATTEST)
    truth = truth * _best_shift(stress * guess * truth.conj(), grid)  # which no picture shows
    guessed, right = (one * power / (abs(one) ** 2 * power + _NOISE) for one in (guess, truth))
    return float(((abs(truth) ** 2 * power + _NOISE) * abs(guessed - right) ** 2).mean())


def _best_shift(match: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """From the half spectrum of a correlation, the factors that shift to its peak."""
    whole = np.unravel_index(fft.irfft2(match, grid).argmax(), grid)
    down, across = (
        np.exp(2j * np.pi * np.outer(shift + np.linspace(-0.7, 0.7, 29), waves))
        for shift, waves in zip(whole, _frequencies(grid), strict=True)
    )
    heights = (down @ match @ (across * np.where(np.arange(match.shape[1]), 2, 1)).T).real
    i, j = np.unravel_index(heights.argmax(), heights.shape)
    return np.outer(down[i], across[j]).conj()


def _transfer(kernel: np.ndarray, grid: tuple[int, ...], zoom: float) -> np.ndarray:
    down, across = (
        np.exp(-2j * np.pi * zoom * np.outer(waves, np.arange(taps) - taps // 2))
        for waves, taps in zip(_frequencies(grid), kernel.shape, strict=True)
    )
    return down @ kernel @ across.T


def _frequencies(grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return fft.fftfreq(grid[0]), fft.rfftfreq(grid[1])


def unlikeness(guess: np.ndarray, truth: np.ndarray, zoom: float = 1) -> float:
    """0 for the right shape. Unlike the harm, it rewards a long kernel that is partly right."""
    return 1 - likeness(guess, resampled(truth, [zoom] * 2))
