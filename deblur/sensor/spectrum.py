"""The noise and the scene's spectrum in a blurred picture whose PSF is known.

The scene follows a power law with a bend and a few terms in the direction. Without those, the ε
term of the model in `whittle` would take up the scene's own shape too.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from deblur.backend import Array
from deblur.members import PerMember
from deblur.sensor import whittle
from deblur.sensor.periodogram import direction_terms, hann, periodogram, tapered_response

_LOWEST_FREQUENCY = 0.03  # cycles per pixel; below it a scene follows no power law
_MOST_FREQUENCIES = 1 << 15  # that cross to the host: about all those of one patch
_TELLING_FREQUENCY = 0.2  # tuned; the ε term counts as white noise of its power here
_SECTORS = 12  # of directions, which is enough for `direction_terms`
_USUAL_SLOPE = -2.5  # of the spectra of natural scenes, which lie between about -2 and -3
_USUAL_LEAK = -9  # log ε², for a PSF that is 1% wrong
_TOLERANCE = 1e-7  # of the loss, so that a picture gets the same noise alone and in a batch
# Each parameter's bounds, which are wider than any real picture needs.
_LOW, _HIGH = np.transpose(
    [
        (2 * math.log(1e-7), 5),  # log σ², from the rounding of float32 on
        (-20, -3),  # log ε²
        (-40, 15),  # log S at the telling frequency
        (-4.5, -1),  # its slope
        (-0.6, 0),  # its bend, which only ever steepens it
        *[(-1.5, 1.5)] * 4,  # the terms in the direction
    ]
)


class Bins(NamedTuple):
    """Frequencies, gathered where they have about the same radius, direction and |K|²."""

    sizes: np.ndarray
    frequency: np.ndarray
    response: np.ndarray  # |K|²


@dataclass(frozen=True)
class Spectrum(PerMember):
    """The fitted model, for each member."""

    sigma: np.ndarray
    noise: np.ndarray  # the white noise that is as harmful as σ and the ε term together
    leak: np.ndarray  # ε²
    scene: np.ndarray  # S: (members, bins)
    bins: Bins


class Power(NamedTuple):
    """The periodogram of some patches at the frequencies that are used. It needs no PSF."""

    tapers: list[np.ndarray]
    chosen: np.ndarray  # entries of the half spectrum
    radius: np.ndarray
    sector: np.ndarray  # of the direction; in a stack, of the angle from the plane of a slice
    values: np.ndarray  # with a row for each member

    @classmethod
    def of(cls, patches: Array) -> "Power":
        """For (members, patches, *shape) samples of pictures in which white is 1."""
        shape = patches.shape[2:]
        axes = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
        radii = np.sqrt(sum(frequencies**2 for frequencies in axes))
        chosen = np.flatnonzero(radii > _LOWEST_FREQUENCY)
        if len(chosen) > _MOST_FREQUENCIES:
            random = np.random.default_rng(0)
            chosen = np.sort(random.choice(chosen, _MOST_FREQUENCIES, replace=False))
        radius = radii.ravel()[chosen]
        along_first_axis = np.broadcast_to(axes[0], radii.shape).ravel()[chosen]
        angle = np.arcsin((along_first_axis / radius).clip(-1, 1))
        sector = np.rint(angle / np.pi * _SECTORS) % _SECTORS
        tapers = [hann(n) for n in shape]
        return cls(tapers, chosen, radius, sector, periodogram(patches, tapers, chosen))


def fit_spectrum(power: Power, psf: np.ndarray) -> Spectrum:
    radius, sector = power.radius, power.sector
    response = tapered_response(psf, power.tapers).ravel()[power.chosen]
    sizes, mean = _binned(radius, sector, response)

    log_frequency = mean @ np.log(radius / _TELLING_FREQUENCY)
    directions = direction_terms(mean @ sector * 2 * np.pi / _SECTORS)
    terms = np.array([np.ones(len(sizes)), log_frequency, log_frequency**2, *directions])
    bins = Bins(sizes, _TELLING_FREQUENCY * np.exp(log_frequency), mean @ response)
    parameters = _fitted(bins, terms, (mean @ power.values.T).T)

    variance, leak, telling = np.exp(parameters[:, : whittle.SLOPE].T)
    scene = np.exp(parameters[:, whittle.LEVEL :] @ terms)
    return Spectrum(np.sqrt(variance), np.sqrt(variance + leak * telling), leak, scene, bins)


def _binned(
    radius: np.ndarray, sector: np.ndarray, response: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """Each bin's size, and the matrix that takes the mean over each bin."""
    half_octave, octave_of_response = np.floor(2 * np.log2(radius)), np.floor(np.log2(response))
    keys = (100 * half_octave + octave_of_response) * _SECTORS + sector
    _, which, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    places, shape = (which, np.arange(len(keys))), (len(sizes), len(keys))
    return sizes, sparse.csr_array((1 / sizes[which], places), shape)


def _fitted(bins: Bins, terms: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The parameters for each member."""
    if len(bins.sizes) == 0:  # a picture of one pixel
        return np.tile(_LOW, (len(power), 1))
    power, shares = np.maximum(power, 1e-20), bins.sizes / bins.sizes.sum()
    problem = whittle.Problem(power, shares, bins.response, terms, _LOW, _HIGH)
    start = whittle.first_guess(problem, np.quantile(power, 0.1, axis=1), _USUAL_LEAK, _USUAL_SLOPE)
    return whittle.fit(problem, start, _TOLERANCE).parameters
