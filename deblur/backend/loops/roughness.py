"""The kernels of the penalty on roughness. `backend/roughness.py` has their contracts.

Arrays are flat, and a task is one row. A `line` says what to add to a pixel's place to go so many
pixels along one axis of the periodic grid.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Tasks, along, wrapping
from deblur.backend.loops.simd import call

Line = dict[int, Any]


def _places(
    tasks: Tasks, shape: tuple[int, int, int], reach: int, like: Memory
) -> Iterator[tuple[Any, list[Line]]]:
    """Each pixel, with its lines along x, y and z."""

    def line(place: Any, length: int, stride: int) -> Line:
        return {by: wrapping(place, by, length) * stride for by in range(-reach, reach + 1)}

    depth, height, width = shape
    for row in tasks:
        down = line(row % height, height, width)
        deeper = line(row // height % depth, depth, height * width)
        for column in along(width, reach, like):
            yield row * width + column, [line(column, width, 1), down, deeper]


def _bend(x: Memory, before: Any, i: Any, after: Any) -> Any:
    return (x[before] - x[i]) + (x[after] - x[i])


def _twist(x: Memory, i: Any, one: Any, other: Any) -> Any:
    """The mixed difference over the square that these two steps span."""
    return (x[i + one + other] - x[i + one]) - (x[i + other] - x[i])


def _squared(x: Any) -> Any:
    return x * x


@kernel
def stiffen(
    tasks: Tasks, width: int, x: Memory, slopes: Memory, bends: Memory, out: Memory,
    depth: int, height: int, along_x: float, along_y: float, along_z: float, rounding: float,
    strength: float,
) -> None:  # fmt: skip
    for i, lines in _places(tasks, (depth, height, width), 1, x):
        axes = list(zip(lines, (along_x, along_y, along_z), strict=True))
        slope = sum(square * _squared(x[i + line[1]] - x[i]) for line, square in axes)
        bend = sum(_squared(s * _bend(x, i + line[-1], i, i + line[1])) for line, s in axes)
        for (one, s), (other, t) in combinations(axes, 2):
            bend += 2 * s * t * _squared(_twist(x, i, one[1], other[1]))
        share = strength / call("sqrt", slopes[i] * slope + bends[i] * bend + _squared(rounding))
        out[i], out[i + x.size] = share * slopes[i], share * bends[i]


def _along(x: Memory, v: Memory, w: Memory, i: Any, line: Line, square: Any) -> tuple[Any, Any]:
    """The gradient of the terms along one axis, and half the bound on their curvature."""
    before, after = i + line[-1], i + line[1]
    middle = w[i] * _bend(x, before, i, after)
    bends = w[before] * _bend(x, i + line[-2], before, i) - middle
    bends += w[after] * _bend(x, i, after, i + line[2]) - middle
    slopes = v[i] * (x[i] - x[after]) + v[before] * (x[i] - x[before])
    weight = square * (w[before] + 2 * w[i] + w[after])
    return square * (slopes + square * bends), square * (v[i] + v[before] + 2 * weight)


def _across(x: Memory, w: Memory, i: Any, one: Line, other: Line, square: Any) -> tuple[Any, Any]:
    """Likewise for the mixed terms of two axes: those of the four squares around a pixel."""
    ways = [(a, b) for a in (1, -1) for b in (1, -1)]
    weights = {(a, b): w[i + one[min(a, 0)] + other[min(b, 0)]] for a, b in ways}
    twists = sum(weights[a, b] * _twist(x, i, one[a], other[b]) for a, b in ways)
    return 2 * square * twists, 4 * square * sum(weights.values())


@kernel
def restrain(
    tasks: Tasks, width: int, x: Memory, stiffness: Memory, coverage: Memory,
    excess: Memory, depth: int, height: int, along_x: float, along_y: float, along_z: float,
) -> None:  # fmt: skip
    v, w = stiffness, stiffness.after(x.size)
    for i, lines in _places(tasks, (depth, height, width), 2, x):
        axes = list(zip(lines, (along_x, along_y, along_z), strict=True))
        terms = [_along(x, v, w, i, line, square) for line, square in axes]
        terms += [_across(x, w, i, a, b, s * t) for (a, s), (b, t) in combinations(axes, 2)]
        gradient, half = map(sum, zip(*terms, strict=True))
        excess[i] = (excess[i] - gradient) / (coverage[i] + 2 * x[i] * half)
