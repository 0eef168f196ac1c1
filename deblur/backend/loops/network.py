"""The layers of a network. `Backend` states their contracts.

The lanes of a vector are channels. A 3 by 3 convolution is done on squares of 4 by 4 pixels, with a
quarter of the multiplications, by Winograd's minimal filtering: Lavin and Gray (2016), "Fast
algorithms for convolutional neural networks".
"""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.simd import larger, load, prefetch, store, zeros

GROUP = 6  # squares that a task takes at once. Their sums fill the registers in `_multiply`
BYTES, LANES = 32, 8  # of float32
_COLUMNS = 2 * LANES  # that `_multiply` makes at once
_LINE = 16  # numbers in a line of the cache
SKEW = _LINE  # numbers between the 36 planes, so that they do not compete for one line of the cache

# The polynomial of a filter's three taps, at 0, 1, -1, 2, -2 and infinity.
_AT_POINTS = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
)
AT_SQUARE = np.kron(_AT_POINTS, _AT_POINTS).astype(np.float32)


def in_strips(matrices: np.ndarray) -> np.ndarray:
    """(..., inputs, outputs) in the order in which `_multiply` reads them."""
    strips = matrices.reshape(*matrices.shape[:-1], -1, _COLUMNS)
    return np.ascontiguousarray(strips.swapaxes(-3, -2)).reshape(-1)


def transformed(weights: np.ndarray) -> np.ndarray:
    """The weights (3, 3, inputs, outputs) for `filter_features`."""
    return in_strips((AT_SQUARE @ weights.reshape(9, -1)).reshape(36, *weights.shape[2:]))


@helper
def _multiply(left: Any, right: Any, inputs: int, outputs: int, out: Any) -> None:
    """out = left @ right, for the six rows of a group."""
    step = np.uintp(inputs)
    for column in range(0, outputs, _COLUMNS):
        a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = zeros(out, BYTES)
        for k in range(inputs):
            at = column * inputs + k * _COLUMNS
            a, b = load(right, at, BYTES), load(right, at + LANES, BYTES)
            i0 = np.uintp(k)  # unsigned, so that no index is tested for wrapping round
            i1, i2 = i0 + step, i0 + step + step
            i3, i4, i5 = i2 + step, i2 + step + step, i2 + step + step + step
            a0, b0 = a0 + a * left[i0], b0 + b * left[i0]
            a1, b1 = a1 + a * left[i1], b1 + b * left[i1]
            a2, b2 = a2 + a * left[i2], b2 + b * left[i2]
            a3, b3 = a3 + a * left[i3], b3 + b * left[i3]
            a4, b4 = a4 + a * left[i4], b4 + b * left[i4]
            a5, b5 = a5 + a * left[i5], b5 + b * left[i5]
        store_six(out, column, outputs, (a0, a1, a2, a3, a4, a5))
        store_six(out, column + LANES, outputs, (b0, b1, b2, b3, b4, b5))


@helper
def _load_six(array: Any, at: int, step: int) -> Any:
    return (
        load(array, at, BYTES),
        load(array, at + step, BYTES),
        load(array, at + 2 * step, BYTES),
        load(array, at + 3 * step, BYTES),
        load(array, at + 4 * step, BYTES),
        load(array, at + 5 * step, BYTES),
    )


@helper
def store_six(array: Any, at: int, step: int, vectors: Any) -> None:
    store(array, at, vectors[0])
    store(array, at + step, vectors[1])
    store(array, at + 2 * step, vectors[2])
    store(array, at + 3 * step, vectors[3])
    store(array, at + 4 * step, vectors[4])
    store(array, at + 5 * step, vectors[5])


@helper
def _spread(d: Any) -> Any:
    """Six neighbours, as the six factors that the transformed weights multiply."""
    a, b, c, e = d[4] - 4 * d[2], d[3] - 4 * d[1], d[4] - d[2], d[3] - d[1]
    return 4 * (d[0] - d[2]) + c, a + b, a - b, c + 2 * e, c - 2 * e, d[5] - d[3] - 4 * e


@helper
def gathered(m: Any) -> Any:
    """The four outputs that six products make."""
    a, b, c, d = m[1] + m[2], m[1] - m[2], m[3] + m[4], m[3] - m[4]
    return m[0] + a + c, b + 2 * d, a + 4 * c, b + 8 * d + m[5]


@helper
def _wrapped(start: int, length: int, step: int) -> Any:
    """Where the six pixels from `start` - 1 on lie, along a periodic axis."""
    before = start - 1 if start > 0 else length - 1
    after = start + 4 if start + 4 < length else 0
    at = start * step
    return before * step, at, at + step, at + 2 * step, at + 3 * step, after * step


@helper
def spread_square(
    x: Any, square: int, height: int, width: int, inputs: int, floor: Any, work: Any, out: Any,
    plane: int,
) -> None:  # fmt: skip
    """Transform a square and the pixels around it, into 36 planes of `out`."""
    row, left = divmod(square, width // 4)
    member, top = divmod(row, height // 4)
    rows, columns = _wrapped(4 * top, height, width * inputs), _wrapped(4 * left, width, inputs)
    for c in range(0, inputs, LANES):
        for i in range(6):
            at = member * height * width * inputs + rows[i] + c
            line = (
                larger(load(x, at + columns[0], BYTES), floor),
                larger(load(x, at + columns[1], BYTES), floor),
                larger(load(x, at + columns[2], BYTES), floor),
                larger(load(x, at + columns[3], BYTES), floor),
                larger(load(x, at + columns[4], BYTES), floor),
                larger(load(x, at + columns[5], BYTES), floor),
            )
            store_six(work, 6 * LANES * i, LANES, _spread(line))
        for j in range(6):
            store_six(out, j * plane + c, 6 * plane, _spread(_load_six(work, j * LANES, 48)))


@helper
def _put(out: Any, at: int, value: Any, adds: bool) -> None:
    store(out, at, load(out, at, BYTES) + value if adds else value)


@helper
def _gather_square(
    products: Any, plane: int, outputs: int, bias: Any, work: Any, out: Any, pitch: int, adds: bool
) -> None:
    for c in range(0, outputs, LANES):
        for j in range(6):
            column = gathered(_load_six(products, j * plane + c, 6 * plane))
            store(work, j * LANES, column[0])
            store(work, (j + 6) * LANES, column[1])
            store(work, (j + 12) * LANES, column[2])
            store(work, (j + 18) * LANES, column[3])
        offset = load(bias, c, BYTES)
        for i in range(4):
            line, at = gathered(_load_six(work, 6 * LANES * i, LANES)), i * pitch + c
            _put(out, at, line[0] + offset, adds)
            _put(out, at + outputs, line[1] + offset, adds)
            _put(out, at + 2 * outputs, line[2] + offset, adds)
            _put(out, at + 3 * outputs, line[3] + offset, adds)


@helper
def _fetch(features: Any, corner: int, width: int, channels: int, part: int) -> None:
    """Ask for a sixth of one of a group's rows, so that it arrives during the multiplications."""
    if part >= 0:
        length = 4 * GROUP // 6 * channels
        start = (corner + part // 6 * width) * channels + part % 6 * length
        for at in range(start, start + length, _LINE):
            prefetch(features, at)


@kernel
def filter_features(
    first: int, last: int, x: Any, weights: Any, bias: Any, out: Any, height: int, width: int,
    inputs: int, outputs: int, floor: float, adds: bool,
) -> None:  # fmt: skip
    """A task is a group of squares, which are counted along the rows of all members."""
    across, down = width // 4, height // 4
    squares = len(x) // (16 * inputs)
    plane_in, plane_out = GROUP * inputs + SKEW, GROUP * outputs + SKEW
    factors, products = np.zeros(36 * plane_in, x.dtype), np.empty(36 * plane_out, x.dtype)
    work = np.empty(36 * LANES, x.dtype)
    for task in range(first, last):
        group = range(task * GROUP, min((task + 1) * GROUP, squares))
        for n, square in enumerate(group):
            to = factors[n * inputs :]
            spread_square(x, square, height, width, inputs, floor, work, to, plane_in)
        row, left = divmod(group.stop, across)
        corner = 4 * (row * width + left)  # of the next group
        for point in range(36):
            _fetch(x, corner - width, width, inputs, point)
            _fetch(out, corner, width, outputs, point if point < 24 else -1)
            matrix = weights[point * inputs * outputs :]
            _multiply(
                factors[point * plane_in :], matrix, inputs, outputs, products[point * plane_out :]
            )
        for n, square in enumerate(group):
            corner = 4 * (square // across * width + square % across) * outputs
            offsets = bias[square // (across * down) * outputs :]
            _gather_square(
                products[n * outputs :], plane_out, outputs, offsets, work, out[corner:],
                width * outputs, adds,
            )  # fmt: skip


@kernel
def regroup(
    first: int, last: int, planes: Any, features: Any, count: int, height: int, width: int,
    channels: int, packs: bool,
) -> None:  # fmt: skip
    """A task is a row of `features`, whose members have `height` rows of `width` pixels."""
    for row in range(first, last):
        member, y = divmod(row, height)
        for line in range(2 * count):
            start = 2 * width * ((member * count + line // 2) * 2 * height + 2 * y + line % 2)
            for column in range(width):
                at, to = start + 2 * column, (row * width + column) * channels + 2 * line
                if packs:
                    store(features, to, load(planes, at, 8))
                else:
                    store(planes, at, load(features, to, 8))
