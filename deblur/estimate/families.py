"""Gaussian, disk and line PSFs, fitted to the picture's spectrum by Whittle's likelihood."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from deblur.backend import Array, backend_of
from deblur.psf.spec import from_spec
from deblur.sensor import whittle
from deblur.sensor.periodogram import direction_terms, hann, periodogram, tapered_response

_BAND = (0.015, 0.5)  # cycles per pixel; below it a patch holds too few waves
_FREQUENCIES = 6000  # that are drawn from it; each fit takes time in proportion
_SIDE = 256  # of a patch, at least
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


class Fit(NamedTuple):
    loss: float  # the negative log-likelihood of one frequency; lower is better
    model: str


def _half_overlapping(length: int, side: int) -> np.ndarray:
    return np.linspace(0, length - side, 1 + round(2 * (length / side - 1)), dtype=int)


class Likelihood:
    """How well a PSF explains a picture, for the best power-law scene and white noise."""

    def __init__(self, image: Array, bound: int) -> None:
        shape = [min(n, max(_SIDE, 3 * bound)) for n in image.shape]
        tops, lefts = map(_half_overlapping, image.shape, shape)
        patches = backend_of(image).xp.stack(
            [image[y : y + shape[0], x : x + shape[1]] for y in tops for x in lefts]
        )
        self.tapers, self.bound = [hann(n) for n in shape], min(bound, min(shape) // 3)
        y, x = np.broadcast_arrays(*np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])))
        power = backend_of(patches).to_host(
            periodogram(patches[None], self.tapers, np.arange(y.size))
        )
        self.whole = power.reshape(y.shape) + 1e-20
        radius = np.hypot(y, x).ravel()
        # Low frequencies are few, but tell the most, so they are drawn more often.
        odds = ((radius > _BAND[0]) & (radius < _BAND[1])) / np.maximum(radius, 0.1)
        draws = np.random.default_rng(0).random(len(odds))
        self.chosen = np.flatnonzero(draws < odds * _FREQUENCIES / odds.sum())
        self.power = self.whole.ravel()[self.chosen][None]
        self.floor = np.quantile(self.power, 0.1, axis=1)
        log_frequency = np.log(radius[self.chosen] / 0.1)
        directions = direction_terms(2 * np.arctan2(y, x).ravel()[self.chosen])
        self.terms = np.array([np.ones_like(log_frequency), log_frequency, *directions])

    def loss(self, psf: np.ndarray) -> float:
        response = tapered_response(psf, self.tapers).ravel()[self.chosen]
        shares = np.full(len(response), 1 / len(response))
        problem = whittle.Problem(self.power, shares, response, self.terms, _LOW, _HIGH)
        start = whittle.first_guess(problem, self.floor, _LOG_LEAK, _USUAL_SLOPE)
        return float(whittle.fit(problem, start, _TOLERANCE).loss[0])

    def fit(self, model: str) -> Fit:
        return Fit(self.loss(from_spec(model)), model)

    def gaussian(self) -> Fit:
        return self._along("gaussian:sigma={:.3g}", 0.4, self.bound / 4, 1.4)

    def disk(self) -> Fit:
        return self._along("disk:radius={:.3g}", 1.2, min(self.bound / 2, 40), 1.08)

    def motion(self, guesses: Sequence[tuple[float, float]] = ()) -> Fit:
        def line(at: Sequence[float]) -> Fit:
            length, angle = np.clip(at[0], 1, 2 * self.bound + 1), at[1] % 180
            return self.fit(f"motion:length={length:.4g},angle={angle:.4g}")

        start = min([*guesses, *self._likely_lines()], key=line)
        simplex = start + np.array([[0, 0], [0.6, 0], [0, 35 / max(start[0], 3)]])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3, "maxfev": 40}
        found = optimize.minimize(
            lambda at: line(at).loss, start, method="Nelder-Mead", options=options
        )
        return line(found.x)

    def _likely_lines(self) -> list[tuple[float, float]]:
        """A line's zeros make a dip in the cepstrum, at its own length and angle."""
        shape = [len(taper) for taper in self.tapers]
        cepstrum = fft.irfft2(np.log(self.whole), shape)
        y, x = np.ix_(*(fft.fftfreq(n, 1 / n) for n in shape))
        lengths, angles = np.hypot(y, x), np.degrees(np.arctan2(-y, x))
        allowed = (lengths >= 3) & (lengths <= max(self.bound, 3)) & (angles >= 0) & (angles < 180)
        depth = cepstrum * np.sqrt(lengths) * allowed
        dips = np.where(depth == ndimage.minimum_filter(depth, 3, mode="wrap"), depth, 0)
        return [(lengths.flat[i], angles.flat[i]) for i in np.argsort(dips, axis=None)[:5]]

    def _along(self, pattern: str, least: float, most: float, ratio: float) -> Fit:
        """Scan one parameter, then refine it between the best one's neighbours."""
        count = np.log(max(most / least, 1)) / np.log(ratio) + 1
        values = least * ratio ** np.arange(count)
        best = min(values, key=lambda value: self.fit(pattern.format(value)))
        found = optimize.minimize_scalar(
            lambda value: self.fit(pattern.format(value)).loss,
            bounds=(best / ratio, best * ratio),
            options={"xatol": best / 150},
        )
        return self.fit(pattern.format(found.x))
