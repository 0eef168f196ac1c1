"""How a stack's noise grows with its light, and the ground below which no light can lie.

A detector's variance is a line over the brightness (Janesick, 2007, "Photon transfer"). Small
squares of the slices give points on it, or above it where they show the scene's own detail.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.sensor.grain import squares_of
from deblur.sensor.noise import LEAST_NOISE
from deblur.sensor.observation import Observation
from deblur.sensor.quiet import sharing

_SQUARE = 8  # pixels
_MOST_SQUARES = 1 << 13  # of one patch
_EDGES = 0, 0.25, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99, 0.997, 1  # of the bins, as shares of squares
_LEAST_IN_BIN = 6
_SCATTER = 0.42  # of the variance that a square of white noise shows, over its mean
_OF_PHOTON = 0.1  # of its square: so rough can a few single photons make one
_UNSURE = 0.05  # of a bin's variance, however many squares it has
_TRIMMED = 4  # a square this many times rougher than is usual in its bin shows the scene
_BEYOND_CHANCE = 3  # in σ
_LEAST_DARK = 0.25  # in photons; the σ where there is no light at all
_MOST_PEDESTAL = 100  # of the contrast; beyond that, the noise is the same at every brightness
_SHARED = 1.3  # fine detail passes for noise that is shared by up to this factor
_OF_MISFIT = 0.25  # tuned
_WORST_PSF = 0.045  # the most error that is put down to the PSF, as a share of the contrast
_DARKEST, _DIM = 0.01, 0.25  # of the squares
_UNDER_HAZE = 2  # times the gap between those two: the ground lies so far below the darkest
# In σ. With the ground right at the empty parts, their noise could only add light to the scene, and
# a faint spot would lose a third of its own to that.
_UNDER_NOISE = 0.8
_DARKEST_SIGMAS = 2.3  # by which noise alone lowers the darkest squares


class Squares(NamedTuple):
    """In the order of their levels."""

    levels: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, patches: list[Observation]) -> "Squares":
        levels, variances = np.concatenate([_squares_in(patch) for patch in patches], axis=1)
        order = np.argsort(levels, kind="stable")
        return cls(levels[order], variances[order] * _sharing(patches[0]) ** 2)

    def bins(self, step: float) -> np.ndarray:
        """Rows of the level, the variance and its error. The bins narrow toward the bright end.

        `step` lies between the stored values.
        """
        total, found = len(self.levels), []
        cuts = np.rint(np.multiply(_EDGES, total)).astype(int)
        cuts = np.unique(
            [0, *cuts[(cuts >= _LEAST_IN_BIN) & (cuts <= total - _LEAST_IN_BIN)], total]
        )
        for levels, variances in zip(*(np.split(one, cuts[1:-1]) for one in self), strict=True):
            usual = np.median(variances[variances > 0]) if variances.any() else 0
            kept = variances <= _TRIMMED * usual + _OF_PHOTON * step**2
            variance = variances[kept].mean()
            error = variance * np.hypot(_SCATTER / kept.sum() ** 0.5, _UNSURE)
            found.append((levels[kept].mean(), variance, error))
        return np.array(found)


@dataclass(frozen=True)
class Photons:
    """In units of the contrast. The variance is `photon` · (value - `ground` + `pedestal`)."""

    ground: float
    photon: float
    pedestal: float

    @classmethod
    def of(
        cls,
        squares: Squares,
        pairs: np.ndarray,
        zero: float,
        step: float,
        *,
        ground: float | None,
        photon: float | None,
        sigma: float | None,
    ) -> "Photons":
        """What is not stated is measured. `zero` is a stored 0, and `step` a stored step.

        `pairs` are the means of neighbours from all over.
        A stated `sigma` holds at the ground; and everywhere, unless `photon` is stated too.
        """
        bins = squares.bins(step)
        if photon is None:
            photon = _slope(bins) if sigma is None else 0
        level, variance, _ = bins[0]
        if ground is None:
            unlit = level - variance / photon if photon else zero
            ground = _ground(squares.levels, pairs, variance, max(unlit, zero))
        dark = variance - photon * (level - ground) if sigma is None else sigma**2
        dark = max(dark, (_LEAST_DARK * photon) ** 2, step**2 / 12, LEAST_NOISE**2)
        photon = max(photon, dark / _MOST_PEDESTAL)
        return cls(float(ground), float(photon), float(dark / photon))

    def allowing_for(self, misfit: float, light: float) -> "Photons":
        """A PSF's error acts like noise that grows with the light, whose mean this is.

        In a bright stack, it is the larger of the two. `misfit` is what its spectrum shows of it.
        """
        wanted = (_OF_MISFIT * misfit) ** 2 / max(light, LEAST_NOISE)
        photon = max(self.photon, min(wanted, _WORST_PSF**2))
        pedestal = max(self.pedestal * self.photon / photon, _LEAST_DARK**2 * photon)
        return Photons(self.ground, photon, pedestal)

    def variance_of(self, light: Array) -> Array:
        """Of light above the ground."""
        return self.photon * (light + self.pedestal)


def _squares_in(patch: Observation) -> np.ndarray:
    """The level and the variance of each that holds only real data; or else of all."""
    backend = backend_of(patch.data)
    data, usable = patch.data[0], (patch.weights[0] > 0) & (patch.clipped[0] == 0)
    if data.ndim < 3 or min(data.shape[-2:]) < _SQUARE:  # too thin for squares, so runs must do
        length = min(data.size, _SQUARE**2)
        data, usable = (
            a.ravel()[: a.size // length * length].reshape(-1, length) for a in (data, usable)
        )
    else:
        data, usable = (squares_of(a, _SQUARE)[0] for a in (data, usable))
        data = data.reshape(-1, _SQUARE, _SQUARE)
    stride = len(data) // _MOST_SQUARES + 1
    data, whole = backend.to_host(data[::stride]), backend.to_host(usable[::stride]).all(axis=1)
    bends = data = data[whole if whole.any() else ~whole].astype(float)
    axes = tuple(range(1, data.ndim))
    for axis in axes:
        bends = np.diff(bends, 2, axis) / 6**0.5 if data.shape[axis] > 2 else 0 * bends
    return np.array([data.mean(axis=axes), (bends**2).mean(axis=axes)])


def _sharing(patch: Observation) -> float:
    """How many times stronger the noise is than it looks, in a stack that was resampled."""
    if patch.data.ndim < 4:
        return 1
    planes = 1, -1, *patch.space[-2:]
    usable = (patch.weights > 0) & (patch.clipped == 0)
    factor = sharing(patch.data.reshape(planes), usable.reshape(planes)).item()
    return factor if factor > _SHARED else 1


def _slope(bins: np.ndarray) -> float:
    """Of the line from the darkest bin through those others that the scene does not lift."""
    brighter = bins[bins[:, 0] > bins[0, 0]]
    light, variance, _ = (brighter - bins[0]).T
    errors = np.maximum(np.hypot(brighter[:, 2], bins[0, 2]), LEAST_NOISE**2)
    steepest = ((variance + _BEYOND_CHANCE * errors) / light).min(initial=np.inf)
    weights = light / errors**2 * (variance - _BEYOND_CHANCE * errors <= steepest * light)
    return max(float(weights @ variance / (weights @ light)), 0) if weights.any() else 0


def _ground(levels: np.ndarray, pairs: np.ndarray, variance: float, unlit: float) -> float:
    """Below the empty parts; and the less of a stack is empty, the deeper it lies under haze.

    It is no lower than `unlit`, unless the stack itself is.
    """
    darkest, dim = np.quantile(levels, [_DARKEST, _DIM])
    sigma = np.sqrt(variance)
    empty = min(darkest + _DARKEST_SIGMAS * sigma / _SQUARE, dim)
    # Dark gaps may be narrower than a square.
    empty = min(empty, np.quantile(pairs, _DARKEST) + _DARKEST_SIGMAS * sigma / 2**0.5)
    ground = empty - _UNDER_HAZE * (dim - empty) - _UNDER_NOISE * sigma
    return float(ground if darkest < unlit else max(ground, unlit))
