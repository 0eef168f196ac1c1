"""A Gaussian PSF, fitted to the picture's spectrum by Whittle's likelihood."""

import math

import numpy as np
from scipy import fft, optimize

from deblur.backend import Array, backend_of
from deblur.estimate.canvas import patches_of
from deblur.psf.models import gaussian
from deblur.sensor import whittle
from deblur.sensor.periodogram import direction_terms, hann, periodogram, tapered_response

_BAND = (0.015, 0.5)  # cycles per pixel; below it a patch holds too few waves
_NARROWEST, _WIDEST, _TRIES = 0.35, 6, 8  # pixels, of σ; and how many are tried between
_FREQUENCIES = 3000  # that are drawn from it; each fit takes time in proportion
_SIDE = 192  # of a patch, at most
_LOG_LEAK = math.log(1e-4)  # no real PSF has zeros deeper than this
_USUAL_SLOPE = -2.6  # of a sharp scene's spectrum
_TOLERANCE = 2e-5  # of the loss; far below the differences that decide between PSFs
# The bounds on the parameters of `whittle`. The scene is a plain power law here, and the leak is
# fixed: if they were free, they would explain the blur away.
_LOW, _HIGH = np.transpose(
    [
        (-np.inf, np.inf),  # log σ²
        (_LOG_LEAK, _LOG_LEAK),
        (-np.inf, np.inf),  # the scene's level
        (-3.6, -1.5),  # its slope, within what sharp photographs show
        *[(-np.inf, np.inf)] * 4,  # the terms in the direction
    ]
)


def gaussian_width(pictures: Array, widest: float) -> float:
    """The σ that best explains (parts, height, width), for a power-law scene and white noise."""
    loss = _Likelihood(pictures)
    widths = np.geomspace(_NARROWEST, np.clip(widest, _NARROWEST + 0.1, _WIDEST), _TRIES)
    best, ratio = min(widths, key=loss), widths[1] / widths[0]
    bounds = best / ratio, best * ratio
    return float(optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": best / 60}).x)


class _Likelihood:
    def __init__(self, pictures: Array) -> None:
        backend, shape = backend_of(pictures), [min(n, _SIDE) for n in pictures.shape[1:]]
        self._tapers = [hann(n) for n in shape]
        y, x = np.broadcast_arrays(*np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])))
        radius = np.hypot(y, x).ravel()
        # Low frequencies are few, but tell the most, so they are drawn more often.
        odds = ((radius > _BAND[0]) & (radius < _BAND[1])) / np.maximum(radius, 0.1)
        draws = np.random.default_rng(0).random(len(odds))
        self._chosen = np.flatnonzero(draws < odds * _FREQUENCIES / odds.sum())
        power = periodogram(patches_of(pictures, shape)[None], self._tapers, self._chosen)
        self._power = backend.to_host(power) + 1e-20
        self._floor = np.quantile(self._power, 0.1, axis=1)
        log_frequency = np.log(radius[self._chosen] / 0.1)
        directions = direction_terms(2 * np.arctan2(y, x).ravel()[self._chosen])
        self._terms = np.array([np.ones_like(log_frequency), log_frequency, *directions])

    def __call__(self, sigma: float) -> float:
        """The negative log-likelihood of one frequency."""
        response = tapered_response(gaussian(sigma), self._tapers).ravel()[self._chosen]
        shares = np.full(len(response), 1 / len(response))
        problem = whittle.Problem(self._power, shares, response, self._terms, _LOW, _HIGH)
        start = whittle.first_guess(problem, self._floor, _LOG_LEAK, _USUAL_SLOPE)
        return float(whittle.fit(problem, start, _TOLERANCE).loss[0])
