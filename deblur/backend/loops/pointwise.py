"""Kernels that treat each pixel alone or with its neighbours. `backend/pointwise.py` has their
contracts.

Arrays are flat, and a task is one row of `width` pixels. Each run of `rows_each` rows shares one
tolerance, pedestal, factor or threshold.
"""

from collections.abc import Iterator
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Lanes, Memory
from deblur.backend.loops.butterflies import Complex
from deblur.backend.loops.flow import Tasks, Variable, along, lanes, steps, when, wrapping
from deblur.backend.loops.power import power
from deblur.backend.loops.simd import call, larger, smaller, where, zero_like


def _pixels(row: Any, width: Any, like: Memory) -> Iterator[Lanes]:
    return lanes(row * width, (row + 1) * width, like)


def _faded(weight: Any, gap: Any, tolerance: Any) -> Any:
    """The weight that is left to a datum which misses the model by `gap`."""
    ratio = gap / tolerance
    return weight / larger(1, weight * ratio * ratio)


def _gap_to(datum: Any, model: Any, bound: Any) -> Any:
    """A datum that is only a bound does not object to a model beyond it."""
    gap = datum - model
    return where(bound * gap < 0, 0, gap)


@kernel
def fit_data(
    tasks: Tasks, width: int, model: Memory, data: Memory, weights: Memory, bounds: Memory,
    state: Memory, tolerances: Memory, rows_each: int, penalty: float, relaxation: float,
) -> None:  # fmt: skip
    for row in tasks:
        tolerance = tolerances[row // rows_each]
        for i in _pixels(row, width, model):
            v = relaxation * model[i] + state[i]
            faded = _faded(weights[i], data[i] - model[i], tolerance)
            weight = where(bounds[i] == 0, faded, weights[i])
            u = v + weight * _gap_to(data[i], v, bounds[i]) / (weight + penalty)
            state[i], model[i] = v - relaxation * u, u + u - v


@kernel
def misfit(
    tasks: Tasks, width: int, model: Memory, data: Memory, weights: Memory, bounds: Memory,
    tolerances: Memory, rows_each: int,
) -> None:  # fmt: skip
    for row in tasks:
        tolerance = tolerances[row // rows_each]
        for i in _pixels(row, width, model):
            gap = _gap_to(data[i], model[i], bounds[i])
            model[i] = gap * _faded(weights[i], gap, tolerance)


@kernel
def excess_ratio(
    tasks: Tasks, width: int, model: Memory, data: Memory, weights: Memory, bounds: Memory,
    pedestals: Memory, rows_each: int,
) -> None:  # fmt: skip
    for row in tasks:
        pedestal = pedestals[row // rows_each]
        for i in _pixels(row, width, model):
            level = larger(model[i], 0)
            model[i] = weights[i] * _gap_to(data[i], level, bounds[i]) / (level + pedestal)


@kernel
def multiply_update(
    tasks: Tasks, width: int, x: Memory, ahead: Memory, excess: Memory, scale: Memory,
    momentum: float, least: float,
) -> None:  # fmt: skip
    for row in tasks:
        for i in _pixels(row, width, x):
            new = ahead[i] * larger(1 + excess[i] * scale[i], 0)
            ahead[i], x[i] = larger(new + momentum * (new - x[i]), least * new), new


@kernel
def overshoot_update(
    tasks: Tasks, width: int, x: Memory, ahead: Memory, excess: Memory, momentum: float,
    extra: float, least: float,
) -> None:  # fmt: skip
    for row in tasks:
        for i in _pixels(row, width, x):
            new = larger(ahead[i] * smaller(larger(1 + excess[i], 0.25), 4), least)
            beyond = new + momentum * (new - x[i]) + extra * (new - ahead[i])
            ahead[i], x[i] = larger(beyond, 0.25 * new), new


@kernel
def multiply_spectra(
    tasks: Tasks, width: int, pairs: Memory, factors: Memory, rows_each: int, sign: float
) -> None:
    """A complex number is a pair of real ones."""
    for row in tasks:
        own, by = pairs.after(2 * width * row), factors.after(2 * width * (row % rows_each))
        for i in lanes(0, 2 * width, pairs, wide=2):
            factor = Complex.of(by[i])
            own[i] = (Complex.of(own[i]) * Complex(factor.real, sign * factor.imag)).pairs()


@kernel
def solve_spectra(
    tasks: Tasks, width: int, data: Memory, pull: Memory, transfer: Memory, inverse: Memory,
    rows: int, channels: int, psfs: int, own_members: int, own_channels: int,
) -> None:  # fmt: skip
    for row in tasks:
        member, channel, y = row // rows // channels, row // rows % channels, row % rows
        plane = member % own_members * own_channels + channel % own_channels
        factors = inverse.after((plane * rows + y) * width)
        responses = transfer.after(2 * (channel % psfs * rows + y) * width)
        for i in lanes(0, width, data):
            both = i.doubled()
            at, response = 2 * row * width + both, Complex.of(responses[both])
            scene = Complex.of(data[at]) * Complex(response.real, -response.imag)
            scene = (scene + Complex.of(pull[at])).scaled(factors[i])
            pull[at], data[at] = scene.pairs(), (scene * response).pairs()


def _between_rows(row: Any, by: int, depth: Any, height: Any, width: Any) -> tuple[Any, Any]:
    """What to add to a place to go `by` along y, and along z, on a periodic grid."""
    down, deeper = wrapping(row % height, by, height), wrapping(row // height % depth, by, depth)
    return down * width, deeper * height * width


@kernel
def shrink_gradient(
    tasks: Tasks, width: int, x: Memory, state: Memory, target: Memory, depth: int,
    height: int, axes: Any, channels: int, relaxation: float, threshold: float, easing: float,
) -> None:  # fmt: skip
    """A task is one row in all channels."""
    rows = depth * height
    for task in tasks:
        top = task // rows * channels * rows + task % rows
        onward = _between_rows(top, 1, depth, height, width)
        for column in along(width, 1, x):
            steepness, length = (Variable(zero_like(x[column])) for _ in range(2))
            for row in steps(top, top + channels * rows, rows):
                i = row * width + column
                for axis, step in enumerate((wrapping(column, 1, width), *onward)):
                    with when(axis < axes):
                        slope = x[i + step] - x[i]
                        state[i + axis * x.size] = v = state[i + axis * x.size] + relaxation * slope
                        steepness += slope * slope
                        length += v * v
            eased = call("sqrt", length) * (1 + easing * call("sqrt", steepness))
            factor = 1 - threshold / larger(eased, threshold)
            for row in steps(top, top + channels * rows, rows):
                for axis in steps(0, axes):
                    i = axis * x.size + row * width + column
                    v, z = state[i], factor * state[i]
                    target[i], state[i] = z + z - v, v - relaxation * z


@kernel
def gradient_adjoint(
    tasks: Tasks, width: int, field: Memory, out: Memory, depth: int, height: int,
    axes: Any, factors: Memory, rows_each: int,
) -> None:  # fmt: skip
    for row in tasks:
        factor, back = factors[row // rows_each], _between_rows(row, -1, depth, height, width)
        for column in along(width, 1, out):
            i = row * width + column
            sums = Variable(field[i + wrapping(column, -1, width)] - field[i])
            for axis, step in enumerate(back, start=1):
                with when(axis < axes):
                    sums += field[i + axis * out.size + step] - field[i + axis * out.size]
            out[i] = factor * sums


@kernel
def strong_edges(
    tasks: Tasks, width: int, x: Memory, out: Memory, height: int, threshold: float
) -> None:
    for row in tasks:
        down = wrapping(row % height, 1, height) * width
        for column in along(width, 1, x):
            i = row * width + column
            dx, dy = x[i + wrapping(column, 1, width)] - x[i], x[i + down] - x[i]
            strong = dx * dx + dy * dy >= threshold
            out[i], out[i + x.size] = where(strong, dx, 0), where(strong, dy, 0)


def _mirrored_steps(place: Any, length: Any) -> tuple[Any, Any]:
    """To the neighbours before and after. At an end, both lie inward."""
    if isinstance(place, Lanes):
        return -1, 1
    return where(place > 0, -1, 1), where(place < length - 1, 1, -1)


def _inner_range(values: list[Any]) -> tuple[Any, Any]:
    """The second lowest and the second highest."""
    lowest = high = smaller(values[0], values[1])
    highest = low = larger(values[0], values[1])
    for value in values[2:]:
        low, high = smaller(low, larger(lowest, value)), larger(high, smaller(highest, value))
        lowest, highest = smaller(lowest, value), larger(highest, value)
    return low, high


@kernel
def remove_spikes(
    tasks: Tasks, width: int, x: Memory, out: Memory, height: int, thresholds: Memory,
    rows_each: int, widths: float,
) -> None:  # fmt: skip
    for row in tasks:
        threshold = thresholds[row // rows_each]
        up, down = (step * width for step in _mirrored_steps(row % height, height))
        for column in along(width, 1, x):
            i, (left, right) = row * width + column, _mirrored_steps(column, width)
            ring = left, right, up + left, up, up + right, down + left, down, down + right
            low, high = _inner_range([x[i + step] for step in ring])
            is_spike = larger(x[i] - high, low - x[i]) > threshold + widths * (high - low)
            out[i] = where(is_spike, 0.5 * (low + high), x[i])


@kernel
def bend(tasks: Tasks, width: int, x: Memory, out: Memory, curves: Memory, rows_each: int) -> None:
    for row in tasks:
        origin, knee, exponent, scale, shift = (
            curves[5 * (row // rows_each) + k] for k in range(5)
        )
        steepness = exponent * power(knee, exponent - 1)
        for i in _pixels(row, width, x):
            above = larger(x[i] - origin, knee)
            out[i] = scale * (power(above, exponent) + steepness * (x[i] - origin - above)) + shift


@kernel
def mix_colours(
    tasks: Tasks, width: int, x: Memory, out: Memory, rows: int, matrix: Memory
) -> None:
    """A task is one row in all three channels."""
    factors, plane = [[matrix[3 * i + j] for j in range(3)] for i in range(3)], rows * width
    for task in tasks:
        for i in _pixels(task + 2 * (task // rows * rows), width, x):
            red, green, blue = (x[i + c * plane] for c in range(3))
            for c, (a, b, d) in enumerate(factors):
                out[i + c * plane] = a * red + b * green + d * blue


@kernel
def take_step(
    tasks: Tasks, width: int, x: Memory, step: Memory, planes: Memory, rows: int, channels: int,
    units: Memory, darkest: float, brightest: float,
) -> None:  # fmt: skip
    for row in tasks:
        member, channel, y = row // rows // channels, row // rows % channels, row % rows
        own, unit = planes.after((member * (2 + 2 * channels) * rows + y) * width), units[member]
        of_scene, of_step = (own.after((2 * channel + k) * rows * width) for k in (2, 3))
        for column in lanes(0, width, x):
            i = row * width + column
            x[i] = moved = x[i] + step[i]
            of_scene[column], of_step[column] = moved / unit, step[i] / unit
            with when(channel == 0):
                own[column] = smaller(larger(moved, darkest), brightest)
