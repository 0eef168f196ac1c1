"""What the roughness of small blocks says of the noise: a bound, and its course with brightness."""

import math
import operator
from functools import reduce

import numpy as np

from deblur.backend import Array, backend_of

_BLOCKS = 1 << 14  # of 3 by 3 pixels; each gives one brightness and one sample of the noise
_BINS = 10  # of the brightness from 0 to 1, narrower toward black
_LEAST_IN_BIN = 30
_SIGMA_PER_MEAN = math.sqrt(math.pi / 2)  # of a normal variable's magnitude
_TEXTURED = 1.3  # blocks this many times rougher than the white noise show the scene
_OVER_SCENE = 1.5  # tuned; a bin shows noise if it is so many times rougher than texture can be
_UNEVEN = 2.5  # the least ratio of variances that is worth weights
_SQUARE = 8  # pixels
_SMOOTHEST = 0.1  # of the squares
_OVER_SMOOTHEST = 1.4  # white noise's σ, over what the roughest of those shows of it
_QUIETEST = 0.1  # of the mean variance


def variance_line(patches: Array, usable: Array, white: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """For each member, a and b such that the variance is a + b · brightness times its mean.

    `patches` are (members, patches, *shape), with a contrast of 1.
    """
    line = np.tile([1.0, 0.0], (len(patches), 1))
    if patches.ndim < 4 or min(patches.shape[-2:]) < 3:
        return line
    counts, brightness, roughness, spread = _binned(patches, usable)
    shows_noise = roughness >= _OVER_SCENE * _roughness_of_scene(psf) * spread
    for member, enough in enumerate((counts >= _LEAST_IN_BIN) & shows_noise):
        count = counts[member, enough]
        level = brightness[member, enough] / count
        variance = (_SIGMA_PER_MEAN * roughness[member, enough] / count) ** 2
        if len(count) < 3 or variance.max() < _UNEVEN * variance.min() or variance.min() <= 0:
            continue
        mean = np.average(variance, weights=count)
        slope, start = np.polyfit(level, variance / mean, 1, w=count**0.25 * mean / variance)
        ends = np.maximum(start + slope * level[[0, -1]], _QUIETEST)
        if ends.max() > _UNEVEN * ends.min() and mean < (_TEXTURED * white[member]) ** 2:
            line[member] = start, slope
    return line


def most_noise(patches: Array, usable: Array) -> np.ndarray:
    """For each member, the σ of the smoothest squares. White noise would be in those too."""
    backend, members = backend_of(patches), len(patches)
    if patches.ndim < 4 or min(patches.shape[-2:]) < _SQUARE:
        return np.full(members, np.inf)
    xp = backend.xp
    data, whole = squares_of(patches, _SQUARE), squares_of(usable, _SQUARE).all(axis=-1)
    bends = xp.diff(xp.diff(data.reshape(members, -1, _SQUARE, _SQUARE), 2, axis=2), 2, axis=3) / 6
    return _OVER_SMOOTHEST * np.sqrt(quantile_of((bends**2).mean(axis=(2, 3)), whole, _SMOOTHEST))


def quantile_of(values: Array, counts: Array, share: float) -> np.ndarray:
    """For each row, of those values that count; infinite if none does."""
    backend, rows = backend_of(values), len(values)
    xp, values, counts = backend.xp, values.reshape(rows, -1), counts.reshape(rows, -1)
    rank = (share * backend.sums(counts)[:, None]).astype(int)
    found = xp.take_along_axis(xp.sort(xp.where(counts, values, np.inf), axis=1), rank, 1)
    return backend.to_host(found)[:, 0]


def squares_of(x: Array, side: int) -> Array:
    """The whole squares in each plane: (members, squares, pixels)."""
    rows, columns = (n // side for n in x.shape[-2:])
    cut = x[..., : rows * side, : columns * side].reshape(len(x), -1, side, columns, side)
    return cut.swapaxes(2, 3).reshape(len(x), -1, side * side)


def _roughness_of_scene(psf: np.ndarray) -> float:
    """What the finest texture keeps of its roughness under this PSF, over its spread."""
    taps = np.pad(psf.reshape(-1, *psf.shape[-2:]), [(0, 0), (2, 2), (2, 2)])
    return float(np.linalg.norm(np.diff(np.diff(taps, 2, 1), 2, 2)) / (6 * np.linalg.norm(psf)))


def _binned(patches: Array, usable: Array) -> np.ndarray:
    """For each member and bin: the blocks, and their sums of brightness, roughness and spread."""
    backend, members = backend_of(patches), len(patches)
    xp, (height, width) = backend.xp, patches.shape[-2:]
    step = max(3, math.ceil(math.sqrt(patches[0].size / _BLOCKS)))

    def thirds(x: Array, axis: int) -> list[Array]:
        rest, length = (slice(None),) * (-1 - axis), (height, width)[axis]
        return [x[(..., slice(at, length - 2 + at, step), *rest)] for at in range(3)]

    def bend(x: Array, axis: int) -> Array:
        before, here, after = thirds(x, axis)
        return before - 2 * here + after

    noise = abs(bend(bend(patches, -2), -1)) / 6
    level: Array = sum(thirds(sum(thirds(patches, -2)), -1)) / 9
    spread = abs(thirds(thirds(patches, -2)[1], -1)[1] - level) * (9 / 8) ** 0.5
    whole = reduce(operator.and_, thirds(reduce(operator.and_, thirds(usable, -2)), -1))
    bins = (_BINS * xp.sqrt(level.clip(0, 0.999))).astype(int).reshape(members, -1)
    bins = (bins + _BINS * xp.arange(members)[:, None]).ravel()
    sums = [
        xp.bincount(bins, (whole * one).ravel(), members * _BINS)
        for one in (1.0, level, noise, spread)
    ]
    return backend.to_host(xp.stack(sums)).reshape(4, members, _BINS)
