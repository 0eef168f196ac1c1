"""A cheap look at a result: does it explain the picture, does it ring, and does it keep its range?

Each tile makes a `Tally` of a few of its parts, and `check` judges a picture by its tallies.
"""

import itertools
import math
import operator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of, for_figures, gathered, per_member
from deblur.methods.base import Outcome
from deblur.operators.blur import Blur
from deblur.sensor.grain import squares_of
from deblur.sensor.inpainting import near
from deblur.sensor.levels import GLARE
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sensor.sensor import Sensor
from deblur.windows import Shape, Window

_SIDE = 96  # of a part; a tile has up to 2 by 2 of them
_SLICES = 8  # of a stack, likewise
_NEAR_GLARE = 25  # the side of a square
_NEAR_CLIPPED = 3  # likewise. A wider rim would hide the misfit of a wrong PSF
_BLOCK = 8  # pixels; ringing is measured in squares of this side
_FLAT = 1 / 3  # of the blocks count as the flat ones
_POINTS = 1 << 14  # at which the range is read
_MEDIAN_SQUARE = 0.455  # of a normal variable


class Tally(NamedTuple):
    """Mean squares, in units of the contrast, for each member."""

    residual: np.ndarray
    misfit: np.ndarray  # the part of the residual that neighbours share, beyond the noise's
    columns: np.ndarray  # the part that whole columns share, beyond chance
    rows: np.ndarray
    ringing: np.ndarray
    below: np.ndarray  # how far the result lies under black
    above: np.ndarray
    negative: np.ndarray  # and under zero, where the picture has no negative values


class _Samples(NamedTuple):
    """Of a tile. Each is (members, channels, ...)."""

    data: Array
    weights: Array
    clipped: Array
    scene: Array
    misses: Array | None = None


def tally(seen: Observation, outcome: Outcome, sensor: Sensor, white: np.ndarray) -> Tally:
    """A scene that keeps a blur on purpose must explain the data with that blur added."""
    if outcome.target is not None:
        seen = replace(seen, data=Blur(outcome.target, seen.space) @ seen.data)
    parts, device = _parts(seen.space, seen.taps), backend_of(seen.data)
    in_parts, at_points = _sampled(seen, outcome, parts)
    figures = _local_figures(in_parts, seen, parts) + _beyond_range(at_points, sensor)
    found = backend_of(figures[0]).fetch(*figures)
    residual, smooth, columns, rows, ringing, below, above, negative = found
    misfit = np.maximum(smooth - np.mean(white**2, axis=1) / 4, 0)
    if len(seen.space) == 3 and outcome.misses is None and parts[0][0].start < seen.taps[0] // 2:
        misfit[:] = 0  # haze from beyond the end slices reaches every slice, and is not in `scene`
    if outcome.misses is not None:
        below = negative  # the picture's black is haze, which the scene lies under
        # A lone bead is glare, whose error spreads through the whole stack.
        peaks = device.to_host(device.maxima(seen.data))
        misfit /= np.where(peaks > GLARE, peaks, 1) ** 2
    return Tally(residual, misfit, columns, rows, ringing, below, above, negative)


def _sampled(seen: Observation, outcome: Outcome, parts: list[Window]) -> tuple[_Samples, _Samples]:
    """Where they are best measured: the parts, whose scene has a margin; and points all over."""
    whole, ndim = _Samples(seen.data, seen.weights, seen.clipped, outcome.image), len(seen.space)
    step = math.ceil((math.prod(seen.space) / _POINTS) ** (1 / ndim))
    views = [_view_of(x, parts) for x in whole[:3]]
    views.append(_view_of(outcome.image, _with_margins(parts, seen.taps)))
    views.append(None if outcome.misses is None else _view_of(outcome.misses, parts))
    views += [x[(..., *[slice(None, None, step)] * ndim)] for x in whole[:4]]
    moved = gathered(views, for_figures(backend_of(seen.data), len(seen.data)))
    in_parts = (
        x if x is None else x.reshape(*x.shape[:2], -1, *x.shape[-ndim:]) for x in moved[:5]
    )
    return _Samples(*in_parts), _Samples(*moved[5:])


def _view_of(x: Array, parts: list[Window]) -> Array:
    """With an axis along which the parts lie for each axis of space, and then those of a part."""
    first, steps = x[(..., *parts[0])], x.strides[2:]
    gaps = [far.start - near.start for near, far in zip(parts[0], parts[-1], strict=True)]
    shape = *x.shape[:2], *(2 if gap else 1 for gap in gaps), *first.shape[2:]
    strides = *x.strides[:2], *map(operator.mul, gaps, steps), *steps
    return backend_of(x).xp.lib.stride_tricks.as_strided(first, shape, strides)


def _with_margins(parts: list[Window], taps: Shape) -> list[Window]:
    reach = [min(n // 2, span.start) for n, span in zip(taps, parts[0], strict=True)]
    return [
        tuple(slice(span.start - r, span.stop + r) for span, r in zip(part, reach, strict=True))
        for part in parts
    ]


def _parts(space: Shape, taps: Shape) -> list[Window]:
    """Away from the border, so that the scene in the picture explains all of their data."""
    spans = []
    for axis, (n, width) in enumerate(zip(space, taps, strict=True), start=-len(space)):
        margin = min(width // 2, (n - 1) // 3)
        room = n - 2 * margin
        side = min(room, _SLICES if axis == -3 else _SIDE)
        places = (0.25, 0.75) if room >= 2 * side and axis > -3 else (0.5,)
        if len(places) == 1 and axis > -3:
            side = room
        starts = [margin + int(place * room - side / 2) for place in places]
        spans.append([slice(start, start + side) for start in starts])
    return list(itertools.product(*spans))


def _local_figures(samples: _Samples, seen: Observation, parts: list[Window]) -> list[Array]:
    (data, weights, clipped, scene, misses), backend = samples, backend_of(samples.data)
    xp, sides = backend.xp, zip(scene.shape[3:], data.shape[3:], strict=True)
    inner = (..., *(slice((wide - n) // 2, (wide + n) // 2) for wide, n in sides))
    used = (weights > 0) & (clipped == 0)
    # How bright a clipped light was is not known, and JPEG frays its rim in every colour.
    if backend.any(lit := clipped == AT_LEAST):
        used &= ~near(lit.any(axis=1, keepdims=True), _NEAR_CLIPPED)
    if backend.any(glare := data > GLARE):  # a small error in such a light would swamp all else
        used &= ~near(glare, _NEAR_GLARE)
    if misses is None:
        misses = _blurred(scene, seen, _with_margins(parts, seen.taps))[inner] - data
    residual = misses * used
    if weights.dtype != bool:
        residual *= xp.sqrt(weights)
    planes = residual.reshape(len(scene), -1, *(1, *residual.shape[3:])[-2:])
    power = (planes**2).mean(axis=(1, 2, 3))
    if min(planes.shape[2:]) < _BLOCK:
        return [power, *[xp.zeros_like(power)] * 4]
    smooth = (_pairs(_pairs(planes).swapaxes(2, 3)) ** 2).mean(axis=(1, 2, 3))
    columns, rows = (_shared_along(planes, axis, power) for axis in (2, 3))
    return [power, smooth, columns, rows, _ringing(scene[inner], data, used)]


def _blurred(scenes: Array, seen: Observation, windows: list[Window]) -> Array:
    """(members, channels, windows, *shape)."""
    psf, curve = seen.psf, seen.curve
    light = curve.light(scenes) if curve else scenes
    if psf.varies:
        each = [psf.within(window).blurred(light[:, :, n]) for n, window in enumerate(windows)]
        blurred = backend_of(scenes).xp.stack(each, axis=2)
    else:
        blurred = psf.blurred(light)
    return curve.stored(blurred) if curve else blurred


def _shared_along(planes: Array, axis: int, power: Array) -> Array:
    """From the typical step between lines, so that neither ripples nor a few long edges count."""
    xp = backend_of(planes).xp
    steps = (xp.diff(planes.mean(axis=axis)) ** 2).reshape(len(planes), -1)
    typical = xp.sort(steps, axis=1)[:, steps.shape[1] // 2] / (2 * _MEDIAN_SQUARE)
    return (typical - power / planes.shape[axis]).clip(0)


def _ringing(scene: Array, data: Array, used: Array) -> Array:
    """The variance that the flattest blocks of the data have gained."""
    xp = backend_of(scene).xp
    before, after = (squares_of(one, _BLOCK).var(axis=-1) for one in (data, scene))
    counts = squares_of(used, _BLOCK).all(axis=-1)
    ranked = xp.sort(xp.where(counts, before, np.inf), axis=1)
    rank = (_FLAT * counts.sum(axis=1, keepdims=True)).astype(int)
    flat = counts & (before <= xp.take_along_axis(ranked, rank, 1))
    gained = xp.sqrt((after - before).clip(0))
    return ((gained * flat).sum(axis=1) / xp.maximum(flat.sum(axis=1), 1)) ** 2


def _pairs(x: Array) -> Array:
    """The means of pairs along the last axis."""
    return (x[..., :-1:2] + x[..., 1::2]) / 2


def _beyond_range(points: _Samples, sensor: Sensor) -> list[Array]:
    (data, weights, clipped, values, _), levels = points, sensor.levels
    used = (weights > 0) & (clipped == 0) & (data > -1) & (data < 2)
    is_positive = (levels.black >= 0) & ~levels.has_trend & np.isinf(sensor.clipping.floor)
    zero = np.where(is_positive, -levels.black / levels.contrast, -1e6)
    beyond = -values, values - 1, per_member(zero, values) - values
    return [backend_of(data).sums((one.clip(0) * used) ** 2) / data[0].size for one in beyond]
