"""The periodogram of a picture's patches, gathered into bins."""

import math
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.kept import kept
from deblur.sensor.periodogram import hann, periodogram, tapered_response
from deblur.windows import Shape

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

    shape: Shape  # of a patch
    values: Array  # on the device, with a row for each member

    @classmethod
    def of(cls, patches: Array) -> "Power":
        """For (members, patches, *shape) samples of pictures in which white is 1."""
        shape = patches.shape[2:]
        return cls(shape, periodogram(patches, [hann(n) for n in shape], _chosen(shape)))

    def response(self, psf: np.ndarray) -> np.ndarray:
        """|K|² at each frequency."""
        return _binning(psf, self.shape).response

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """Each member's sum, with a weight for each frequency."""
        backend = backend_of(self.values)
        return backend.to_host(backend.sums(self.values * backend.asarray(weights)))

    def binned(self, psf: np.ndarray) -> tuple[Bins, np.ndarray]:
        """The bins for this PSF, and each member's mean power in them."""
        (_, which, bins), members = _binning(psf, self.shape), len(self.values)
        backend, count = backend_of(self.values), len(bins.sizes)
        if count == 0:
            return bins, np.empty((members, 0))
        places = backend.asarray((which + count * np.arange(members)[:, None]).ravel())
        sums = backend.to_host(backend.xp.bincount(places, self.values.ravel()))
        return bins, np.maximum(sums.reshape(members, -1) / bins.sizes, 1e-20)


class _Binning(NamedTuple):
    response: np.ndarray  # |K|² at each frequency
    which: np.ndarray  # its bin
    bins: Bins


@kept
def _chosen(shape: Shape) -> np.ndarray:
    """The entries of the half spectrum that are used."""
    chosen = np.arange(1, math.prod(shape[:-1]) * (shape[-1] // 2 + 1))
    if len(chosen) > _MOST_FREQUENCIES:
        return np.sort(np.random.default_rng(0).choice(chosen, _MOST_FREQUENCIES, replace=False))
    return chosen


@kept
def _binning(psf: np.ndarray, shape: Shape) -> _Binning:
    """A sector is one of directions; in a stack, of the angle from the plane of a slice."""
    axes, chosen = (
        np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])),
        _chosen(shape),
    )
    radii = np.sqrt(sum(frequencies**2 for frequencies in axes))
    radius, along_first_axis = (x.ravel()[chosen] for x in np.broadcast_arrays(radii, axes[0]))
    angle = np.arcsin((along_first_axis / radius).clip(-1, 1))
    sector = np.rint(angle / np.pi * _SECTORS) % _SECTORS
    response = tapered_response(psf, [hann(n) for n in shape]).ravel()[chosen]
    which, sizes = _binned(radius, sector, response)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(which, values, len(sizes)) / sizes

    turn = 2 * np.pi * mean(sector) / _SECTORS
    return _Binning(
        response, which, Bins(sizes, np.exp(mean(np.log(radius))), turn, mean(response))
    )


def _binned(
    radius: np.ndarray, sector: np.ndarray, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each frequency's bin, and each bin's size."""
    half_octave, octave_of_response = np.floor(2 * np.log2(radius)), np.floor(np.log2(response))
    keys = ((100 * half_octave + octave_of_response) * _SECTORS + sector).astype(int)
    keys -= keys.min(initial=0)
    sizes = np.bincount(keys)
    return (np.cumsum(sizes > 0) - 1)[keys], sizes[sizes > 0]
