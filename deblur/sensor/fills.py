"""Fills: bars, frames and wedges of one value, which were added after the blur.

Their edges give them away. A flat part of the scene fades into the rest as the PSF has it, and a
fill ends in one step. A point of light can make such a step too, but only as wide as the PSF.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array, backend_of
from deblur.psf.placed import Psf
from deblur.sensor.lines import Lines

_FLAT = 12  # pixels before a step, where the fill's value is read; JPEG disturbs up to 8 of them
_EQUAL = 5  # of those must have that very value
_RISE = 2  # pixels that a step may take, since a picture may have been turned or resized
_ABRUPT = 0.75  # of an edge's height lies in its step
_DEEP = 0.3  # of that height is left, one PSF beyond the step
_LEAST_STEP = 0.04  # of the range
_LEAST_LEVELS = 2.5  # of grey; rounding makes smaller steps
_LEAST_EDGES = 6
_IN_LINE = 3  # steps at the same place in so many lines make a straight edge
_CONTACT = 0.2  # a fill that touches the border does so for this share of its own edge's length
_BOXED = 0.9  # any other is a box: it takes up this share of its bounds
_MOST_VALUES = 3  # in one channel
_ALLOWED_WEIGHT = 0.5  # of an abrupt edge that the PSF could have made, against a gradual one
_FORBIDDEN_WEIGHT = 2  # of one that it could not


class Edges(NamedTuple):
    """A verdict on each of some edges of flat regions."""

    votes: np.ndarray  # above 0 for a fill, below for the scene, and 0 where nothing happens
    margins: np.ndarray  # pixels between the flat region and the top of the step


class Reach(NamedTuple):
    """What the PSF does to an edge, along one axis."""

    steepest: float  # the share of a sharp edge's height that is left within `_RISE` pixels
    width: int

    @classmethod
    def along(cls, psf: np.ndarray, axis: int) -> "Reach":
        spread = np.moveaxis(psf, axis, 0).reshape(psf.shape[axis], -1).sum(axis=1)
        steepest = np.convolve(spread, np.ones(_RISE)).max()
        return cls(float(steepest), int(np.ptp(np.flatnonzero(spread > 0.02 * spread.max()))) + 1)

    def offsets(self) -> np.ndarray:
        """Where a profile is read, from the last flat pixel on: near it, and one PSF further."""
        return np.r_[: _FLAT + _RISE, self.width + _RISE + np.array([1, _FLAT])]

    def judge(self, profiles: np.ndarray, span: np.ndarray | float) -> Edges:
        """From the distance to the flat value at `offsets`. `span` is the picture's range."""
        near, far = profiles[:, :-2], profiles[:, -2:]
        rises = near[:, _RISE:] - near[:, :-_RISE]
        start = (rises >= 0.9 * rises.max(axis=1, keepdims=True)).argmax(axis=1)
        step = rises.max(axis=1)
        height = np.where(np.arange(near.shape[1]) <= start[:, None] + 2 * _RISE, near, 0).max(1)
        is_abrupt = step >= max(_ABRUPT, min((1 + self.steepest) / 2, 0.9)) * height
        is_step = is_abrupt & (far.min(axis=1) > _DEEP * height)
        weight = np.where(step > 1.2 * self.steepest * span, _FORBIDDEN_WEIGHT, _ALLOWED_WEIGHT)
        votes = np.where(is_step, weight, -1.0) * (near.max(axis=1) > _LEAST_STEP * span)
        return Edges(votes, (near >= 0.9 * step[:, None]).argmax(axis=1) - 1)


def fill_values(lines: Lines, psf: Psf) -> np.ndarray:
    """The values that fills may have: (members, channels, any), padded with NaN."""
    backend, planes = backend_of(lines.rows), lines.rows.shape[:2]
    span = backend.to_host(_span(lines.rows)).ravel()
    if len(psf.taps) < 2:
        return np.empty((*planes, 0))
    reaches = (Reach.along(psf.typical.mean(axis=0), axis) for axis in (-1, -2))
    found = [
        _flat_before_steps(part, span, reach) for part, reach in zip(lines, reaches, strict=True)
    ]
    pairs, counts = np.unique(np.concatenate(found), axis=0, return_counts=True)
    values: list[list[float]] = [[] for _ in span]
    for at in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= _LEAST_EDGES)]:
        values[int(pairs[at, 0])].append(pairs[at, 1])
    most = min(max(map(len, values)), _MOST_VALUES)
    return np.array([[*own, *[np.nan] * most][:most] for own in values]).reshape(*planes, most)


def _span(lines: Array) -> Array:
    backend = backend_of(lines)
    low, high, xp = lines, lines, backend.xp
    if not backend.all(finite := xp.isfinite(lines)):
        low, high = xp.where(finite, lines, np.inf), xp.where(finite, lines, -np.inf)
    return backend.maxima(high, keep=2) - backend.minima(low, keep=2)


def _flat_before_steps(lines: Array, span: np.ndarray, reach: Reach) -> np.ndarray:
    """A row for each step that ends a flat run: the number of its plane, and the run's value.

    The run must come from the border, or end where those of other lines do.
    """
    backend, length = backend_of(lines), lines.shape[-1]
    xp, lines = backend.xp, lines.reshape(len(span), -1, length)
    first, last = [lines[..., :1]] * 2 * _RISE, [lines[..., -1:]] * 2 * _RISE
    padded = xp.concatenate([*first, lines, *last], axis=-1)
    with np.errstate(invalid="ignore"):
        rises = abs(padded[..., _RISE:] - padded[..., :-_RISE])
    beside = xp.maximum(rises[..., : -2 * _RISE], rises[..., 2 * _RISE :])
    least = backend.asarray(_LEAST_STEP * span[:, None, None], lines.dtype)
    is_step = rises[..., _RISE:-_RISE] > xp.maximum(3 * beside, least)
    found = [np.empty((0, 2))]
    if not backend.any(is_step):
        return found[0]
    grey_level = backend.minima(xp.where(rises > 0, rises, np.inf))[:, None, None]
    is_step &= rises[..., _RISE:-_RISE] > _LEAST_LEVELS * grey_level
    plane, line, after = (index[:, None] for index in xp.nonzero(is_step))

    for last_flat, way in ((after - _RISE, 1), (after, -1)):
        before = lines[plane, line, (last_flat - way * xp.arange(_FLAT)).clip(0, length - 1)]
        equals = (before[:, None] == before[:, :, None]).sum(axis=2)
        value = xp.take_along_axis(before, equals.argmax(axis=1)[:, None], 1)
        flat = xp.nonzero(equals.max(axis=1) >= _EQUAL)[0]
        if len(flat) == 0:
            continue
        places = (last_flat[flat] + way * backend.asarray(reach.offsets())).clip(0, length - 1)
        profiles = backend.to_host(lines[plane[flat], line[flat], places])
        planes, value = backend.to_host(plane[flat, 0]), backend.to_host(value[flat, 0])
        edges = reach.judge(_distances(profiles, value[:, None]), span[planes])
        if not (edges.votes > 0).any():
            continue
        outer = backend.to_host(lines[plane[flat, 0], line[flat, 0], 0 if way == 1 else -1])
        steps = np.column_stack([planes, value, backend.to_host(last_flat[flat, 0])])
        _, which, in_line = np.unique(steps, axis=0, return_inverse=True, return_counts=True)
        is_plausible = (outer == value) | (in_line[which.ravel()] >= _IN_LINE)
        found.append(steps[is_plausible & (edges.votes > 0), :2])
    return np.concatenate(found)


def fill_pixels(light: Array, values: np.ndarray, contrast: np.ndarray, psf: Psf) -> Array:
    """True on each region of one of these values, whose edges are those of a fill."""
    backend = backend_of(light)
    found = backend.xp.zeros(light.shape, bool)
    for member, channel, which in np.argwhere(np.isfinite(values)).tolist():
        picture, value = backend.to_host(light[member, channel]), values[member, channel, which]
        reaches = [Reach.along(psf.typical_of(channel), axis) for axis in (-2, -1)]
        for plane in np.ndindex(picture.shape[:-2]):
            regions = _fills_in(picture[plane], value, contrast[member, channel], reaches)
            found[(member, channel, *plane)] |= backend.asarray(regions)
    return found


def _fills_in(plane: np.ndarray, value: float, span: float, reaches: list[Reach]) -> np.ndarray:
    equal = plane == plane.dtype.type(value)
    labels, count = scipy.ndimage.label(equal)
    owners, verdicts = [], []
    for axis, reach in enumerate(reaches):
        for way in (1, -1):
            lines, flat, own = (a.swapaxes(axis, 1)[:, ::way] for a in (plane, equal, labels))
            line, last = _ends_of_runs(flat)
            places = (last[:, None] + reach.offsets()).clip(0, lines.shape[1] - 1)
            verdicts.append(reach.judge(_distances(lines[line[:, None], places], value), span))
            owners.append(own[line, last])
    owner, (votes, margins) = np.concatenate(owners), np.concatenate(verdicts, axis=1)
    is_fill = np.bincount(owner, votes, count + 1) > 0
    is_fill &= np.bincount(owner, votes > 0, count + 1) >= _LEAST_EDGES
    lengths = np.bincount(owner, minlength=count + 1)
    if is_fill.any():
        is_fill &= _is_shaped_like_a_fill(labels, is_fill, lengths, [r.width for r in reaches])
    margins = margins[is_fill[owner] & (votes > 0)]
    if len(margins) == 0:
        return np.zeros_like(equal)
    margin = int(np.quantile(margins, 0.85, method="lower"))
    return scipy.ndimage.maximum_filter(is_fill[labels], 2 * margin + 1)


def _is_shaped_like_a_fill(
    labels: np.ndarray, asked: np.ndarray, lengths: np.ndarray, psf: list[int]
) -> np.ndarray:
    """For each region, whose edge has this length. A clipped light can end abruptly too."""
    rim = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    verdicts = np.bincount(rim, minlength=len(asked)) > _CONTACT * lengths
    boxes = scipy.ndimage.find_objects(labels)
    for label in np.flatnonzero(asked & ~verdicts):
        own = labels[boxes[label - 1]] == label
        verdicts[label] = own.mean() > _BOXED and np.greater(own.shape, 2 * np.array(psf)).any()
    return verdicts


def _ends_of_runs(flat: np.ndarray) -> tuple[np.ndarray, ...]:
    """The last pixel of each run along the rows, if it is three long or comes from the border."""
    line, last = np.divmod(np.flatnonzero(flat[:, :-1] > flat[:, 1:]), flat.shape[1] - 1)
    is_run = flat[line, (last - 1).clip(0)] & flat[line, (last - 2).clip(0)]
    return line[is_run], last[is_run]


def _distances(profiles: np.ndarray, value: np.ndarray | float) -> np.ndarray:
    """A pixel that is missing shows no edge."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(abs(profiles - value), posinf=0)
