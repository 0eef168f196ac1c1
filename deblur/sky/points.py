"""Turns each fitted source that is about as narrow as a star into one exact point.

So stars end round and at the target's width, however bright they are, wherever they lie between
pixels, and under a PSF that is a little wrong.
"""

import math

from deblur.backend import Array, backend_of
from deblur.sky.filters import filtered, highest, ramp, smoothed
from deblur.sky.optics import SPLINE_VARIANCE, Optics

_REACH = 0.8  # in FWHM; of the square whose light belongs to a source
# Tuned; a source's own σ along its long axis, in FWHM. At the first it is 17% wider than a star.
_POINT, _RESOLVED = 0.26, 0.33
_SOFTER, _LEAST_SOFTER = 0.6, 1.9  # tuned; in FWHM, and in pixels
_MOST_STEP = 0.4  # pixels
_SMALL = 1e-20


def drawn(sources: Array, pull: Array, optics: Optics) -> Array:
    """Points at the target's width. The fit breaks wider sources into dots, so they stay softer."""
    points, others = _points_among(sources, pull, optics)
    softer = optics.aiming_at(max(optics.target, _SOFTER * optics.fwhm, _LEAST_SOFTER))
    return filtered(points, optics.narrowed_target) + filtered(others, softer.narrowed_target)


def _points_among(sources: Array, pull: Array, optics: Optics) -> tuple[Array, Array]:
    """And what is left."""
    backend, (_, channels, height, width) = backend_of(sources), sources.shape
    xp, fwhm, reach = backend.xp, optics.fwhm, math.ceil(_REACH * optics.fwhm)
    total = smoothed(sources.sum(axis=1), fwhm / 5)
    member, y, x = xp.nonzero((total == highest(total, reach)) & (total > 0))
    if len(member) == 0:
        return xp.zeros_like(sources), sources

    # Stamps are (sources, channels, rows, columns).
    offsets = xp.arange(-reach, reach + 1)
    down, across = offsets[:, None], offsets
    planes = (member[:, None] * channels + xp.arange(channels))[..., None, None]
    rows, columns = y.reshape(-1, 1, 1, 1) + down, x.reshape(-1, 1, 1, 1) + across
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    index = (planes * height + rows.clip(0, height - 1)) * width + columns.clip(0, width - 1)

    def scattered(stamps: Array) -> Array:
        return xp.bincount(index.ravel(), stamps.ravel(), sources.size).astype(sources.dtype)

    stamps = sources.ravel()[index] * inside
    taken = ramp(_long_axis(stamps, down, across) / fwhm, _RESOLVED, _POINT) * (stamps > 0)
    stamps = stamps * taken / xp.maximum(scattered(taken)[index], 1)  # where two stamps overlap
    flux = stamps.sum(axis=(2, 3), keepdims=True)
    point, pulls = 1, pull.ravel()[index]
    for axis, at in ((2, down), (3, across)):
        # A step of Gauss-Newton leads to the least-squares centre, which noise moves the least.
        slope = _mean(stamps, xp.gradient(pulls, axis=axis))
        steepness = xp.broadcast_to(optics.steepness(axis - 1, sources)[0, 0], (height, width))
        step = slope / (flux * steepness[y, x].reshape(-1, 1, 1, 1) + _SMALL)
        point = point * _spline(at - _mean(stamps, at) - step.clip(-_MOST_STEP, _MOST_STEP))
    point = point * inside / ((point * inside).sum(axis=(2, 3), keepdims=True) + _SMALL)
    points, used = (scattered(one).reshape(sources.shape) for one in (flux * point, stamps))
    return points, (sources - used).clip(0)


def _mean(stamps: Array, values: Array) -> Array:
    flux = stamps.sum(axis=(2, 3), keepdims=True)
    return (stamps * values).sum(axis=(2, 3), keepdims=True) / (flux + _SMALL)


def _long_axis(stamps: Array, down: Array, across: Array) -> Array:
    """The σ of each source, beyond the spline's. Each channel is measured about its own centre."""
    xp, flux = backend_of(stamps).xp, stamps.sum(axis=(1, 2, 3), keepdims=True) + _SMALL
    dy, dx = (at - _mean(stamps, at) for at in (down, across))
    yy, xx, xy = (
        (stamps * product).sum(axis=(1, 2, 3), keepdims=True) / flux
        for product in (dy * dy, dx * dx, dy * dx)
    )
    return xp.sqrt(((yy + xx) / 2 + xp.hypot((yy - xx) / 2, xy) - SPLINE_VARIANCE).clip(0))


def _spline(distance: Array) -> Array:
    """The quadratic B-spline."""
    return ((1.5 - abs(distance)).clip(0) ** 2 - 3 * (0.5 - abs(distance)).clip(0) ** 2) / 2
