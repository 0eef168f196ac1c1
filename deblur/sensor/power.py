"""The periodogram of a picture's patches, gathered into bins."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from deblur.backend import Array, backend_of
from deblur.sensor.periodogram import hann, periodogram, tapered_response

_MOST_FREQUENCIES = 256 * 129  # that are used: all those of the usual patch
_SECTORS = 12  # of directions, which is enough for `direction_terms`


class Bins(NamedTuple):
    """Frequencies, gathered where they have about the same radius, direction and |K|²."""

    sizes: np.ndarray
    frequency: np.ndarray
    turn: np.ndarray  # twice the direction's angle
    response: np.ndarray  # |K|²

    def only(self, chosen: np.ndarray) -> "Bins":
        return Bins(*(field[chosen] for field in self))


class Power(NamedTuple):
    """The periodogram of some patches at the frequencies that are used. It needs no PSF."""

    tapers: list[np.ndarray]
    chosen: np.ndarray  # entries of the half spectrum
    radius: np.ndarray
    sector: np.ndarray  # of the direction; in a stack, of the angle from the plane of a slice
    values: Array  # on the device, with a row for each member

    @classmethod
    def of(cls, patches: Array) -> "Power":
        """For (members, patches, *shape) samples of pictures in which white is 1."""
        shape = patches.shape[2:]
        axes = np.ix_(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]))
        radii = np.sqrt(sum(frequencies**2 for frequencies in axes))
        chosen = np.flatnonzero(radii > 0)
        if len(chosen) > _MOST_FREQUENCIES:
            random = np.random.default_rng(0)
            chosen = np.sort(random.choice(chosen, _MOST_FREQUENCIES, replace=False))
        radius = radii.ravel()[chosen]
        along_first_axis = np.broadcast_to(axes[0], radii.shape).ravel()[chosen]
        angle = np.arcsin((along_first_axis / radius).clip(-1, 1))
        sector = np.rint(angle / np.pi * _SECTORS) % _SECTORS
        tapers = [hann(n) for n in shape]
        return cls(tapers, chosen, radius, sector, periodogram(patches, tapers, chosen))

    def response(self, psf: np.ndarray) -> np.ndarray:
        """|K|² at each frequency."""
        return tapered_response(psf, self.tapers).ravel()[self.chosen]

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """Each member's sum, with a weight for each frequency."""
        backend = backend_of(self.values)
        return backend.to_host((self.values * backend.asarray(weights)).sum(axis=1))

    def binned(self, response: np.ndarray) -> tuple[Bins, np.ndarray]:
        """The bins for this `response`, and each member's mean power in them."""
        which, sizes = _binned(self.radius, self.sector, response)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(which, values, len(sizes)) / sizes

        turn = 2 * np.pi * mean(self.sector) / _SECTORS
        bins = Bins(sizes, np.exp(mean(np.log(self.radius))), turn, mean(response))
        backend, members = backend_of(self.values), len(self.values)
        places = backend.asarray((which + len(sizes) * np.arange(members)[:, None]).ravel())
        if len(sizes) == 0:
            return bins, np.empty((members, 0))
        sums = backend.to_host(backend.xp.bincount(places, self.values.ravel()))
        return bins, np.maximum(sums.reshape(members, -1) / sizes, 1e-20)


def _binned(
    radius: np.ndarray, sector: np.ndarray, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's bin, and each bin's size."""
    half_octave, octave_of_response = np.floor(2 * np.log2(radius)), np.floor(np.log2(response))
    keys = ((100 * half_octave + octave_of_response) * _SECTORS + sector).astype(int)
    keys -= keys.min(initial=0)
    sizes = np.bincount(keys)
    return (np.cumsum(sizes > 0) - 1)[keys], sizes[sizes > 0]
