"""A lens that softens toward its corners, from how fast the spectra fall all over the frame.

A ground that is out of focus is soft too, and often lies round the subject. So the softness must
follow one smooth law, and grow toward every corner.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from deblur.backend import backend_of
from deblur.estimate.canvas import patches_of
from deblur.estimate.pyramid import Level
from deblur.estimate.spots import squares_of
from deblur.psf.models import gaussian
from deblur.psf.stacking import centred
from deblur.sensor.periodogram import hann, tapered_spectra

_SQUARES, _PATCH, _LARGEST = 40, 48, 144  # how many; and in pixels, their least and most side
_RINGS = np.arange(3, 18)  # of a patch's spectrum
_LEAST_FALL = 4  # of the logarithm, over those rings; a flatter spectrum is only noise
# What a spectrum is compared with: a scene's slope, a blur's variance, and a floor of noise.
_SLOPES, _VARIANCES = np.array([1.9, 2.3, 2.7]), np.r_[-0.6, -0.3, np.linspace(0, 3.2, 25) ** 2]
_FLOORS, _SHARED = np.r_[0, np.geomspace(1e-5, 0.3, 22)], 0.2  # and the variance that smooths it
_OWN, _LEAST = 0.2, 0.04  # variances: that a sharp photograph shows, and of the narrowest Gaussian
_POWERS = 2, 4  # of the distance, by which the variance may grow
_QUANTILE = 0.4  # a scene is often softer than its lens, but never sharper
_INNER, _OUTER = 0.4, 0.6  # distances
# Tuned on photographs with and without a simulated lens.
_LEAST_MEASURED, _LEAST_GROWTH = 24, 0.2  # and the variance that each corner must add
_BETTER, _MOST_SHARPER = 0.8, 0.05  # of an even blur's loss; and a share of the measurements


class Lens(NamedTuple):
    """Its PSF is a Gaussian. These are variances in pixels², and two are added in a corner."""

    middle: float
    along: float  # the way from the centre
    across: float
    power: int

    @property
    def widths(self) -> tuple[float, float]:
        """The σ in the centre, and the mean one in a corner."""
        return math.sqrt(self.middle), math.sqrt(self.middle + (self.along + self.across) / 2)

    def kernels(self, places: np.ndarray) -> np.ndarray:
        """(places, height, width). See `places_in`."""
        growth = np.hypot(*places.T)[:, None] ** self.power * [self.along, self.across]
        angles = np.degrees(np.arctan2(-places[:, 0], places[:, 1])).tolist()
        sigmas = np.sqrt(self.middle + growth).tolist()
        psfs = [gaussian(a, sigma_y=b, angle=t) for (a, b), t in zip(sigmas, angles, strict=True)]
        shape = np.max([one.shape for one in psfs], axis=0)
        return np.array([centred(one / one.sum(), shape) for one in psfs])


def lens_in(level: Level) -> tuple[Lens, bool] | None:
    """With whether it is clear. The level stores light. None if too little of it has structure."""
    if min(level.shape) < 3 * _PATCH:
        return None
    variances, places, is_along = _measured(level)
    if len(variances) < _LEAST_MEASURED:
        return None
    distances, ones = np.hypot(*places.T), np.ones((len(variances), 1))

    def fitted(power: int) -> tuple[float, Lens, np.ndarray]:
        terms = np.c_[ones, distances[:, None] ** power * np.c_[is_along, ~is_along]]
        loss, factors = _quantile_fit(terms, variances)
        middle, along, across = factors.tolist()
        return loss, Lens(max(middle - _OWN, _LEAST), along, across, power), terms @ factors

    loss, lens, expected = min(map(fitted, _POWERS), key=lambda fit: fit[0])
    is_clear = loss < _BETTER * _quantile_fit(ones, variances)[0]
    is_clear &= np.mean(variances + _OWN < (expected + _OWN) / 2) < _MOST_SHARPER
    return lens, bool(is_clear and _grows_toward_every_corner(variances, places))


def _measured(level: Level) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A variance for each square and each of two ways; its place; and whether it is `along`."""
    side = int(np.clip(min(level.shape) // 5, _PATCH, _LARGEST))
    squares, places = squares_of(level, side, _SQUARES)
    backend, shape = backend_of(squares.stored), (_PATCH, _PATCH)
    patches = patches_of(squares.stored, shape).reshape(-1, len(places), *shape)
    power = (abs(tapered_spectra(patches, [hann(_PATCH)] * 2)) ** 2).mean(axis=0)
    logs = np.log(backend.to_host(power) + 1e-14).reshape(len(places), 1, -1)

    frequencies = np.add.outer(fft.fftfreq(_PATCH), 1j * fft.rfftfreq(_PATCH)).ravel()
    angles = np.angle(frequencies) - np.angle(places @ [1, 1j])[:, None]
    is_along = np.cos(2 * angles) > 0
    ways, rings = np.stack([~is_along, is_along], axis=1), np.rint(abs(frequencies) * _PATCH)
    in_ring = (rings[:, None] == _RINGS).astype(float)
    profiles = ((ways * logs) @ in_ring / (ways @ in_ring)).reshape(-1, len(_RINGS))

    is_whole = backend.to_host(squares.missing.mean(axis=(1, 2))) < 0.02
    counts = (profiles[:, 0] - profiles[:, -1] > _LEAST_FALL) & is_whole.repeat(2)
    is_second = np.arange(len(counts)) % 2 == 1
    return _variances_of(profiles[counts]), places.repeat(2, axis=0)[counts], is_second[counts]


def _variances_of(profiles: np.ndarray) -> np.ndarray:
    """Of the Gaussians that best explain these logarithms of power, ring by ring."""
    squared = (2 * np.pi * _RINGS / _PATCH) ** 2
    variances, slopes, floors = (one[..., None] for one in np.ix_(_VARIANCES, _SLOPES, _FLOORS))
    scenes = (_RINGS / _RINGS[0]) ** -slopes * np.exp(-variances * squared)
    models = np.log(scenes + floors * np.exp(-_SHARED * squared))
    return np.array(
        [_VARIANCES[(models - one).var(axis=-1).min(axis=(1, 2)).argmin()] for one in profiles]
    )


def _quantile_fit(terms: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """Its loss, and its factors, none of which is negative (Koenker and Bassett, 1978)."""
    count, unknowns = terms.shape
    costs = np.repeat([0, _QUANTILE, 1 - _QUANTILE], [unknowns, count, count])
    best = optimize.linprog(costs, A_eq=np.c_[terms, np.eye(count), -np.eye(count)], b_eq=values)
    return best.fun, best.x[:unknowns]


def _grows_toward_every_corner(variances: np.ndarray, places: np.ndarray) -> bool:
    distances, quarters = np.hypot(*places.T), (places > 0) @ [2, 1]
    inner = variances[distances < _INNER]
    corners = [variances[(distances > _OUTER) & (quarters == n)] for n in range(4)]
    if min(map(len, [inner, *corners])) < 2:
        return False
    return bool(
        min(np.quantile(one, _QUANTILE) for one in corners) > np.median(inner) + _LEAST_GROWTH
    )
