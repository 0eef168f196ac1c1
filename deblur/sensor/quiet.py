"""The noise where a picture is quietest. No PSF enters it, and no star can raise it."""

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.blur import Blur
from deblur.sensor.grain import quantile_of, squares_of

QUIET = 0.2  # of the squares
AROUND = 10  # pixels from a point, where its ground is read
SOME_POINTS = 0.3  # in place of `_STARRY`: enough to be worth a closer look for stars

_BEND = np.array([1.0, -2, 1])
_FINE = np.outer(_BEND, _BEND) / 6
_SQUARE = 16  # pixels
_OVER_QUIET = 1.08  # white noise's σ, over what the roughest of the quiet squares shows of it
_MOST_PER_MEDIAN = 2  # of the size of the noise; white noise has 1.5
_BINNINGS = 3  # halvings of the picture, through which shared noise is followed
_LEVELLING = 2.4  # with each of them, noise grows by less, and soon by less than this
_CHANCE = 1.1  # so much growth may be chance, or stars
_MOST_SHARED = 3.0  # if a scene hides where the growth ends
_LEAST_SAMPLE = 200  # pixels
_STARRY = 0.8  # of the third powers; a lone point gives 0.88, a line 0.6, and an edge 0


def roughness(planes: Array) -> Array:
    """It has the σ of white noise, and little of any blurred scene."""
    return Blur(_FINE, planes.shape[-2:]) @ planes


def quiet_noise(patches: Array, usable: Array) -> np.ndarray:
    """For each row of (rows, patches, height, width): the σ between pixels; 0 if none shows."""
    if min(patches.shape[-2:]) < _SQUARE:
        return np.zeros(len(patches))
    sizes = abs(squares_of(roughness(patches), _SQUARE))
    power = (sizes**2).mean(axis=-1)
    counts = squares_of(usable, _SQUARE).mean(axis=-1) > 0.9
    counts &= power > 1e-14  # the empty part of a stacked frame has no noise
    quiet = _OVER_QUIET * np.sqrt(_quantile(power, counts, QUIET))
    # Sharp points may lie in every square.
    usual = _quantile(sizes, backend_of(sizes).xp.repeat(counts, _SQUARE**2, axis=1), 0.5)
    return np.minimum(quiet, _MOST_PER_MEDIAN * usual)


def sharing(patches: Array, usable: Array) -> np.ndarray:
    """For each row, how many times stronger the noise is at a star's scale than between pixels.

    Neighbours share their noise in a picture that was resampled, stacked or demosaiced. It then
    grows as the pixels are binned, but unlike a scene it levels off.
    """
    sizes, usable = list[np.ndarray](), usable.astype(patches.dtype)
    while len(sizes) <= _BINNINGS and patches[0].size >= _LEAST_SAMPLE:
        sizes.append(_quantile(abs(roughness(patches)), usable > 0.9, 0.5))
        patches, usable = _binned(patches) / 2, _binned(usable) / 4
    if len(sizes) < 2:
        return np.ones(len(patches))
    growths = np.array(sizes[1:]) / np.where(np.array(sizes[:-1]) > 0, sizes[:-1], np.inf)
    shared, slows = growths[0].clip(None, _MOST_SHARED), np.ones(len(patches), bool)
    for done in range(1, len(growths)):
        slows &= growths[done] < growths[done - 1]
        ends = slows & (growths[done] < _LEVELLING)
        shared = np.where(ends, growths[: done + 1].prod(axis=0), shared)
        slows &= ~ends
    return np.where(shared > _CHANCE, shared, 1)


def _binned(x: Array) -> Array:
    """The sums of 2 by 2 pixels."""
    x = x[..., :-1:2, :] + x[..., 1::2, :]
    return x[..., :-1:2] + x[..., 1::2]


def _quantile(values: Array, counts: Array, share: float) -> np.ndarray:
    """Of each row's values that count; 0 if none does."""
    return np.nan_to_num(quantile_of(values, counts, share).astype(float), posinf=0)


def has_bright_points(patches: Array, least: float = _STARRY) -> np.ndarray:
    """For each row: whether what stands out most does so only upward, as no edge does."""
    if patches.ndim != 4 or min(patches.shape[-2:]) < 2 * _SQUARE:
        return np.zeros(len(patches), bool)
    backend = backend_of(patches)
    x, lag = backend.asarray(patches[..., ::2, ::2]), AROUND // 2
    before, here, after = slice(None, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    ground = x[..., before, here] + x[..., after, here] + x[..., here, before] + x[..., here, after]
    gaps = (x[..., here, here] - ground / 4).clip(-1e6, 1e6)
    cubes = gaps * gaps * gaps
    return backend.to_host(backend.sums(cubes) > least * backend.sums(abs(cubes)))
