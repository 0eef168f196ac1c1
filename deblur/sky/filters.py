"""Local means, extremes and sizes within planes."""

import math

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.blur import Blur
from deblur.psf.placed import Psf
from deblur.sensor.extremes import extreme
from deblur.variational.domain import Domain
from deblur.variational.varying import VaryingBlur

_REACH = 2.5  # of a Gaussian's taps, in σ
_GUARD = 0.25  # in σ; keeps the logarithm of a value near zero from dominating
_PER_GEOMETRIC_MEAN = 1.135  # white noise's σ, over that mean of its size plus the guard


def filtered(x: Array, taps: np.ndarray) -> Array:
    """`taps` holds one filter, or one for each channel, along its first axis."""
    if len(taps) == 1:
        return Blur(taps[0], x.shape[-2:]) @ x
    channels = [Blur(own, x.shape[-2:]) @ x[:, c] for c, own in enumerate(taps)]
    return backend_of(x).xp.stack(channels, axis=1)


def filtered_locally(x: Array, filters: Psf) -> Array:
    """Each pixel takes the filter of its own place, so a level ground stays level."""
    backend, reaches = backend_of(x), [taps // 2 for taps in filters.taps]  # whose sides are odd
    padded = backend.xp.pad(x, [(0, 0), (0, 0), *[(r, r) for r in reaches]], mode="symmetric")
    window = tuple(slice(-r, n + r) for r, n in zip(reaches, x.shape[2:], strict=True))
    flipped = filters.within(window).changed(lambda taps: taps[:, ::-1, ::-1])
    blur = VaryingBlur(flipped, Domain.around(padded.shape[2:], filters.taps, "periodic"), like=x)
    inside = (slice(r, r + n) for r, n in zip(reaches, x.shape[2:], strict=True))
    return backend.asarray(blur.adjoint(backend.asarray(padded))[(..., *inside)])


def _bell(sigma: float) -> np.ndarray:
    """A Gaussian's taps along one axis."""
    reach = math.ceil(_REACH * sigma)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return taps / taps.sum()


def smoothed(x: Array, sigma: float) -> Array:
    taps = _bell(sigma)
    return filtered(x, np.outer(taps, taps)[None])


def highest(x: Array, reach: float) -> Array:
    """The maximum of the square that reaches this far from each pixel."""
    return extreme(backend_of(x).xp.maximum, x, max(round(reach), 1), ndim=2)


def lowest(x: Array, reach: float) -> Array:
    return extreme(backend_of(x).xp.minimum, x, max(round(reach), 1), ndim=2)


def opened(x: Array, reach: float) -> Array:
    """Without the peaks and ridges that such a square does not fit into. Slopes and steps stay."""
    return highest(lowest(x, reach), reach)


def closed(x: Array, reach: float) -> Array:
    """Likewise, without pits and lanes."""
    return lowest(highest(x, reach), reach)


def usual_size(x: Array, least: Array | float, sigma: float) -> Array:
    """The local σ of values around zero, and at least `least`. A few far larger ones do little."""
    xp = backend_of(x).xp
    mean = xp.exp(smoothed(xp.log(abs(x) + _GUARD * least), sigma))
    return xp.maximum(_PER_GEOMETRIC_MEAN * mean, least)


def ramp(x: Array, start: float, end: float) -> Array:
    """0 at `start` and 1 at `end`, and level beyond them."""
    return ((x - start) / (end - start)).clip(0, 1)
