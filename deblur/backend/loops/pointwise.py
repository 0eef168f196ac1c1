"""Kernels that treat each pixel alone or with its neighbours. `backend/pointwise.py` has their
contracts.

Arrays are flat, and a task is one row of `width` pixels. Each run of `rows_each` rows shares one
tolerance, pedestal, factor or threshold.
"""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.power import power


@helper
def _span(first: int, last: int, width: int) -> range:
    return range(np.uintp(first * width), np.uintp(last * width))  # unsigned, so that it vectorizes


@helper
def _faded(weight: Any, gap: Any, tolerance: Any, one: Any) -> Any:
    """The weight that is left to a datum which misses the model by `gap`."""
    return weight / max(one, weight * (gap / tolerance) ** 2)


@helper
def _gap_to(datum: Any, model: Any, bound: Any, zero: Any) -> Any:
    """A datum that is only a bound does not object to a model beyond it."""
    gap = datum - model
    return zero if ((bound > 0) & (gap < zero)) | ((bound < 0) & (gap > zero)) else gap


@kernel
def fit_data(
    first: int, last: int, width: int, model: Any, data: Any, weights: Any, bounds: Any, state: Any,
    tolerances: Any, rows_each: int, penalty: float, relaxation: float,
) -> None:  # fmt: skip
    zero, one = model.dtype.type(0), model.dtype.type(1)
    for row in range(first, last):
        tolerance = tolerances[row // rows_each]
        for i in _span(row, row + 1, width):
            v = relaxation * model[i] + state[i]
            faded = _faded(weights[i], data[i] - model[i], tolerance, one)
            weight = weights[i] if bounds[i] else faded
            u = v + weight * _gap_to(data[i], v, bounds[i], zero) / (weight + penalty)
            state[i], model[i] = v - relaxation * u, u + u - v


@kernel
def misfit(
    first: int, last: int, width: int, model: Any, data: Any, weights: Any, bounds: Any,
    tolerances: Any, rows_each: int,
) -> None:  # fmt: skip
    zero, one = model.dtype.type(0), model.dtype.type(1)
    for row in range(first, last):
        tolerance = tolerances[row // rows_each]
        for i in _span(row, row + 1, width):
            gap = _gap_to(data[i], model[i], bounds[i], zero)
            model[i] = gap * _faded(weights[i], gap, tolerance, one)


@kernel
def excess_ratio(
    first: int, last: int, width: int, model: Any, data: Any, weights: Any, bounds: Any,
    pedestals: Any, rows_each: int,
) -> None:  # fmt: skip
    zero = model.dtype.type(0)
    for row in range(first, last):
        pedestal = pedestals[row // rows_each]
        for i in _span(row, row + 1, width):
            level = max(model[i], zero)
            model[i] = weights[i] * _gap_to(data[i], level, bounds[i], zero) / (level + pedestal)


@kernel
def multiply_update(
    first: int, last: int, width: int, x: Any, ahead: Any, excess: Any, scale: Any,
    momentum: float, least: float,
) -> None:  # fmt: skip
    zero, one = x.dtype.type(0), x.dtype.type(1)
    for i in _span(first, last, width):
        new = ahead[i] * max(one + excess[i] * scale[i], zero)
        ahead[i], x[i] = max(new + momentum * (new - x[i]), least * new), new


@kernel
def overshoot_update(
    first: int, last: int, width: int, x: Any, ahead: Any, excess: Any, momentum: float,
    extra: float, least: float,
) -> None:  # fmt: skip
    quarter, one, four = x.dtype.type(0.25), x.dtype.type(1), x.dtype.type(4)
    for i in _span(first, last, width):
        new = max(ahead[i] * min(max(one + excess[i], quarter), four), least)
        beyond = new + momentum * (new - x[i]) + extra * (new - ahead[i])
        ahead[i], x[i] = max(beyond, quarter * new), new


@kernel
def multiply_spectra(
    first: int, last: int, width: int, pairs: Any, factors: Any, rows_each: int, sign: float
) -> None:
    """A complex number is a pair of real ones."""
    for row in range(first, last):
        own, by = pairs[2 * width * row :], factors[2 * width * (row % rows_each) :]
        for i in range(width):
            a, b, c, d = own[2 * i], own[2 * i + 1], by[2 * i], sign * by[2 * i + 1]
            own[2 * i], own[2 * i + 1] = a * c - b * d, a * d + b * c


@helper
def _neighbour(row: int, axis: int, step: int, depth: int, height: int) -> int:
    """The row one step along y (axis 1) or z (axis 2), on a periodic grid."""
    stride, length = (1, height) if axis == 1 else (height, depth)
    place = row // stride % length
    return row + ((place + step) % length - place) * stride


@kernel
def shrink_gradient(
    first: int, last: int, width: int, x: Any, state: Any, target: Any, depth: int, height: int,
    axes: int, channels: int, relaxation: float, threshold: float, easing: float,
) -> None:  # fmt: skip
    """A task is one row in all channels."""
    one, rows = x.dtype.type(1), depth * height
    slope, steepness, factor = np.empty((3, width), x.dtype)
    for task in range(first, last):
        top = task // rows * channels * rows + task % rows
        steepness.fill(0)
        factor.fill(0)
        for row in range(top, top + channels * rows, rows):
            here = x[row * width : (row + 1) * width]
            for axis in range(axes):
                there = (
                    here[1:] if axis == 0 else x[_neighbour(row, axis, 1, depth, height) * width :]
                )
                for i in range(width - (axis == 0)):
                    slope[i] = there[i] - here[i]
                if axis == 0:
                    slope[width - 1] = here[0] - here[width - 1]
                v = state[axis * len(x) + row * width :]
                for i in range(width):
                    v[i] += relaxation * slope[i]
                    steepness[i] += slope[i] * slope[i]
                    factor[i] += v[i] * v[i]
        for i in range(width):
            length = np.sqrt(factor[i]) * (one + easing * np.sqrt(steepness[i]))
            factor[i] = one - threshold / max(length, threshold)
        for row in range(top, top + channels * rows, rows):
            for axis in range(axes):
                v, out = state[axis * len(x) + row * width :], target[axis * len(x) + row * width :]
                for i in range(width):
                    z = factor[i] * v[i]
                    out[i], v[i] = z + z - v[i], v[i] - relaxation * z


@kernel
def gradient_adjoint(
    first: int, last: int, width: int, field: Any, out: Any, depth: int, height: int, axes: int,
    factors: Any, rows_each: int,
) -> None:  # fmt: skip
    for row in range(first, last):
        factor, sums, here = factors[row // rows_each], out[row * width :], field[row * width :]
        sums[0] = factor * (here[width - 1] - here[0])
        later_sums, later = sums[1:], here[1:]
        for i in range(width - 1):
            later_sums[i] = factor * (here[i] - later[i])
        for axis in range(1, axes):
            here = field[axis * len(out) + row * width :]
            before = field[axis * len(out) + _neighbour(row, axis, -1, depth, height) * width :]
            for i in range(width):
                sums[i] += factor * (before[i] - here[i])


@kernel
def strong_edges(
    first: int, last: int, width: int, x: Any, out: Any, height: int, threshold: float
) -> None:
    for row in range(first, last):
        here, below = x[row * width :], x[_neighbour(row, 1, 1, 1, height) * width :]
        across, down, right = out[row * width :], out[len(x) + row * width :], here[1:]
        for i in range(width - 1):
            across[i] = right[i] - here[i]
        across[width - 1] = here[0] - here[width - 1]
        for i in range(width):
            dx, dy = across[i], below[i] - here[i]
            strong = dx * dx + dy * dy >= threshold
            across[i], down[i] = dx * strong, dy * strong


@helper
def _ranked(ranks: Any, value: Any) -> Any:
    """The two lowest and the two highest values so far."""
    lowest, low, high, highest = ranks
    low, high = min(low, max(lowest, value)), max(high, min(highest, value))
    return min(lowest, value), low, high, max(highest, value)


@helper
def _despiked(above: Any, here: Any, below: Any, left: Any, i: Any, right: Any, limits: Any) -> Any:
    a, b = here[left], here[right]
    ranks = min(a, b), max(a, b), min(a, b), max(a, b)
    ranks = _ranked(_ranked(_ranked(ranks, above[left]), above[i]), above[right])
    _, low, high, _ = _ranked(_ranked(_ranked(ranks, below[left]), below[i]), below[right])
    (threshold, widths, half), value = limits, here[i]
    spike = max(value - high, low - value) > threshold + widths * (high - low)
    return half * (low + high) if spike else value


@kernel
def remove_spikes(
    first: int, last: int, width: int, x: Any, out: Any, height: int, thresholds: Any,
    rows_each: int, widths: float,
) -> None:  # fmt: skip
    one, end = np.uintp(1), np.uintp(width - 1)
    for row in range(first, last):
        y, limits = row % height, (thresholds[row // rows_each], widths, x.dtype.type(0.5))
        above = x[(row - 1 if y > 0 else row + 1) * width :]
        below = x[(row + 1 if y < height - 1 else row - 1) * width :]
        here, clean = x[row * width :], out[row * width :]
        clean[0] = _despiked(above, here, below, one, one - one, one, limits)
        for i in range(one, end):
            clean[i] = _despiked(above, here, below, i - one, i, i + one, limits)
        clean[end] = _despiked(above, here, below, end - one, end, end - one, limits)


@kernel
def bend(first: int, last: int, width: int, x: Any, out: Any, curves: Any, rows_each: int) -> None:
    for row in range(first, last):
        origin, knee, exponent, scale, shift = curves[5 * (row // rows_each) :][:5]
        steepness = exponent * knee ** (exponent - x.dtype.type(1))
        for i in _span(row, row + 1, width):
            above = max(x[i] - origin, knee)
            out[i] = scale * (power(above, exponent) + steepness * (x[i] - origin - above)) + shift
