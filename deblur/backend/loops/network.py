"""The layers of a network. `Backend` states their contracts.

The lanes of a vector are channels. A 3 by 3 convolution is done on squares of 4 by 4 pixels, with a
quarter of the multiplications, by Winograd's minimal filtering: Lavin and Gray (2016), "Fast
algorithms for convolutional neural networks".
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Lanes, Memory
from deblur.backend.loops.flow import Tasks, Variable, steps, when
from deblur.backend.loops.simd import REGISTERS, larger, smaller, where

# The squares that a task takes at once, and the outputs. Their sums fill the registers.
GROUP, _STRIP = (8, 48) if REGISTERS == 32 else (6, 16)
_LEAST_STRIP = 16  # for outputs that are no multiple of that
_LINE = 16  # numbers in a line of the cache
SKEW = _LINE  # numbers between the 36 planes, so that they do not compete for one line of the cache

# The polynomial of a filter's three taps, at 0, 1, -1, 2, -2 and infinity.
_AT_POINTS = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)
AT_SQUARE = np.kron(_AT_POINTS, _AT_POINTS).astype(np.float32)


def transformed(weights: np.ndarray) -> np.ndarray:
    """The weights (3, 3, inputs, outputs), in the order in which `_multiply` reads them."""
    inputs, outputs = weights.shape[2:]
    strip = _LEAST_STRIP if outputs % _STRIP else _STRIP
    strips = (AT_SQUARE @ weights.reshape(9, -1)).reshape(36, inputs, -1, strip)
    return strips.swapaxes(1, 2)


def _multiply(left: Memory, right: Memory, sizes: Any, strip: int, out: Memory) -> None:
    """out = left @ right, for the rows of a group. `sizes` are those of `right`."""
    inputs, outputs = sizes
    for column in steps(0, outputs, strip):
        places = range(0, strip, out.lanes)
        sums = [{at: Variable(out.zero()) for at in places} for _ in range(GROUP)]
        for k in steps(0, inputs):
            taps = {at: right.vector(column * inputs + k * strip + at) for at in places}
            for row, own in enumerate(sums):
                for at in places:
                    own[at] += left[row * inputs + k] * taps[at]
        for row, own in enumerate(sums):
            for at in places:
                out[row * outputs + column + at] = own[at]


def _spread(d: list[Any]) -> list[Any]:
    """Six neighbours, as the six factors that the transformed weights multiply."""
    a, b, c, e = d[4] - 4 * d[2], d[3] - 4 * d[1], d[4] - d[2], d[3] - d[1]
    return [4 * (d[0] - d[2]) + c, a + b, a - b, c + 2 * e, c - 2 * e, d[5] - d[3] - 4 * e]


def gathered(m: list[Any]) -> list[Any]:
    """The four outputs that six products make."""
    a, b, c, d = m[1] + m[2], m[1] - m[2], m[3] + m[4], m[3] - m[4]
    return [m[0] + a + c, b + 2 * d, a + 4 * c, b + 8 * d + m[5]]


def on_both_axes(transform: Callable[[list[Any]], list[Any]], rows: list[list[Any]]) -> list[Any]:
    """The rows of the result."""
    columns = [transform(list(column)) for column in zip(*map(transform, rows), strict=True)]
    return list(zip(*columns, strict=True))


def _wrapped(start: Any, length: Any) -> list[Any]:
    """The six pixels from `start` - 1 on, along a periodic axis."""
    before, after = where(start > 0, start, length) - 1, where(start + 4 < length, start + 4, 0)
    return [before, *(start + k for k in range(4)), after]


def spread_square(x: Memory, square: Any, shape: Any, floor: Any, out: Memory, plane: Any) -> None:
    """Transform a square and the pixels around it, into 36 planes of `out`."""
    height, width, inputs = shape
    across, down = width // 4, height // 4
    member, top, left = square // across // down, square // across % down, square % across
    rows = [(member * height + y) * width * inputs for y in _wrapped(4 * top, height)]
    columns = [column * inputs for column in _wrapped(4 * left, width)]
    for c in steps(0, inputs, x.lanes):
        pixels = [[larger(x.vector(row + at + c), floor) for at in columns] for row in rows]
        for i, factors in enumerate(on_both_axes(_spread, pixels)):
            for j, factor in enumerate(factors):
                out[(6 * i + j) * plane + c] = factor


def _gather_square(
    products: Memory, plane: Any, sizes: Any, bias: Memory, adds: Any, out: Memory
) -> None:
    width, outputs = sizes
    for c in steps(0, outputs, out.lanes):
        points = [[products.vector((6 * i + j) * plane + c) for j in range(6)] for i in range(6)]
        for i, pixels in enumerate(on_both_axes(gathered, points)):
            for j, pixel in enumerate(pixels):
                at = (i * width + j) * outputs + c
                out[at] = where(adds, out.vector(at), 0) + (pixel + bias.vector(c))


def _fetch(features: Memory, corner: Any, width: Any, channels: Any, part: Any) -> None:
    """Ask for a sixth of one of a group's rows, so that it arrives during the multiplications."""
    start = (corner + part // 6 * width) * channels
    for at in steps(part % 6 * _LINE, (4 * GROUP + 1) * channels, 6 * _LINE):
        features.prefetch(start + at)


@kernel
def filter_features(
    tasks: Tasks, x: Memory, weights: Memory, bias: Memory, out: Memory, height: int,
    width: int, inputs: int, outputs: Any, floor: float, adds: bool,
) -> None:  # fmt: skip
    """A task is a group of squares, which are counted along the rows of all members."""
    across, down, squares = width // 4, height // 4, x.size // (16 * inputs)
    plane_in, plane_out = GROUP * inputs + SKEW, GROUP * outputs + SKEW
    factors, products = x.scratch(36, plane_in), x.scratch(36, plane_out)

    def corner_of(square: Any) -> Any:
        return 4 * (square // across * width + square % across)

    for task in tasks:
        start = task * GROUP
        count = smaller(squares - start, GROUP)
        for n in steps(0, count):
            to = factors.after(n * inputs)
            spread_square(x, start + n, (height, width, inputs), floor, to, plane_in)
        following = corner_of(start + GROUP)
        for point in steps(0, 36):
            _fetch(x, following - width, width, inputs, point)
            with when(point < 24):
                _fetch(out, corner_of(start), width, outputs, point)
            left, right = factors.after((point, 0)), weights.after(point * inputs * outputs)
            for strip in sorted({_STRIP, _LEAST_STRIP}):
                with when(where(outputs % _STRIP == 0, _STRIP, _LEAST_STRIP) == strip):
                    _multiply(left, right, (inputs, outputs), strip, products.after((point, 0)))
        for n in steps(0, count):
            offsets = bias.after((start + n) // (across * down) * outputs)
            own, to = products.after(n * outputs), out.after(corner_of(start + n) * outputs)
            _gather_square(own, plane_out, (width, outputs), offsets, adds, to)


@kernel
def regroup(
    tasks: Tasks, planes: Memory, features: Memory, count: int, height: int, width: int,
    channels: int, packs: Any,
) -> None:  # fmt: skip
    """A task is a row of `features`, whose members have `height` rows of `width` pixels."""
    for row in tasks:
        member, y = row // height, row % height
        for plane in steps(0, count):
            upper = 4 * width * ((member * count + plane) * height + y)
            for column in steps(0, width):
                at, to = upper + 2 * column, (row * width + column) * channels + 4 * plane
                with when(packs):
                    features[to] = planes[Lanes(at, 2)]
                    features[to + 2] = planes[Lanes(at + 2 * width, 2)]
                with when(~packs):
                    planes[at] = features[Lanes(to, 2)]
                    planes[at + 2 * width] = features[Lanes(to + 2, 2)]
