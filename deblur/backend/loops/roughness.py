"""The kernels of the penalty on roughness. `backend/roughness.py` has their contracts.

Arrays are flat, and a task is one row. A `line` says what to add to a pixel's place to reach its
neighbours along one axis: two back, one back, one on and two on. Places are unsigned, so that the
loops vectorize, and the sums wrap around.
"""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel


@helper
def _line(place: int, length: int, stride: int) -> Any:
    """On a periodic axis."""
    return (
        np.uintp(((place - 2) % length - place) * stride),
        np.uintp(((place - 1) % length - place) * stride),
        np.uintp(((place + 1) % length - place) * stride),
        np.uintp(((place + 2) % length - place) * stride),
    )


@helper
def _lines_of(row: int, width: int, depth: int, height: int) -> Any:
    """Along x, away from the row's ends; along y; and along z."""
    down = _line(row % height, height, width)
    return _line(2, 5, 1), down, _line(row // height % depth, depth, height * width)


@helper
def _bend(x: Any, before: Any, i: Any, after: Any) -> Any:
    return (x[before] - x[i]) + (x[after] - x[i])


@helper
def _twist(x: Any, i: Any, one: Any, other: Any) -> Any:
    """The mixed difference over the square that these two steps span."""
    return (x[i + one + other] - x[i + one]) - (x[i + other] - x[i])


@helper
def _stiffen_at(i: Any, lines: Any, arrays: Any, squares: Any, rounding: Any, strength: Any) -> Any:
    (a, b, c), (sa, sb, sc), (x, slopes, bends, on_slopes, on_bends) = lines, squares, arrays
    slope = sa * (x[i + a[2]] - x[i]) ** 2 + sb * (x[i + b[2]] - x[i]) ** 2
    slope += sc * (x[i + c[2]] - x[i]) ** 2
    bend = (sa * _bend(x, i + a[1], i, i + a[2])) ** 2 + (sb * _bend(x, i + b[1], i, i + b[2])) ** 2
    bend += (sc * _bend(x, i + c[1], i, i + c[2])) ** 2
    twist = sa * sb * _twist(x, i, a[2], b[2]) ** 2 + sa * sc * _twist(x, i, a[2], c[2]) ** 2
    twist += sb * sc * _twist(x, i, b[2], c[2]) ** 2
    share = strength / np.sqrt(slopes[i] * slope + bends[i] * (bend + twist + twist) + rounding**2)
    on_slopes[i], on_bends[i] = share * slopes[i], share * bends[i]


@kernel
def stiffen(
    first: int, last: int, width: int, x: Any, slopes: Any, bends: Any, out: Any, depth: int,
    height: int, along_x: float, along_y: float, along_z: float, rounding: float, strength: float,
) -> None:  # fmt: skip
    arrays, squares = (x, slopes, bends, out, out[len(x) :]), (along_x, along_y, along_z)
    for row in range(first, last):
        start, lines = row * width, _lines_of(row, width, depth, height)
        for i in range(np.uintp(start + 1), np.uintp(start + width - 1)):
            _stiffen_at(i, lines, arrays, squares, rounding, strength)
        for place in (0, width - 1):
            wrapped = _line(place, width, 1), lines[1], lines[2]
            _stiffen_at(np.uintp(start + place), wrapped, arrays, squares, rounding, strength)


@helper
def _along(x: Any, v: Any, w: Any, i: Any, line: Any, square: Any) -> Any:
    """The gradient of the terms along one axis, and half the bound on their curvature."""
    before, after = i + line[1], i + line[2]
    middle = w[i] * _bend(x, before, i, after)
    bends = w[before] * _bend(x, i + line[0], before, i) - middle
    bends += w[after] * _bend(x, i, after, i + line[3]) - middle
    slopes = v[i] * (x[i] - x[after]) + v[before] * (x[i] - x[before])
    weight = square * (w[before] + w[i] + w[i] + w[after])
    return square * (slopes + square * bends), square * (v[i] + v[before] + weight + weight)


@helper
def _across(x: Any, w: Any, i: Any, one: Any, other: Any, square: Any) -> Any:
    """Likewise for the mixed terms of two axes: those of the four squares around a pixel."""
    a, b, c, d = w[i], w[i + one[1]], w[i + other[1]], w[i + one[1] + other[1]]
    twists = a * _twist(x, i, one[2], other[2]) + b * _twist(x, i, one[1], other[2])
    twists += c * _twist(x, i, one[2], other[1]) + d * _twist(x, i, one[1], other[1])
    twice = square + square
    return twice * twists, (twice + twice) * (a + b + c + d)


@helper
def _restrain_at(i: Any, lines: Any, arrays: Any, squares: Any) -> Any:
    (a, b, c), (sa, sb, sc), (x, v, w, coverage, excess) = lines, squares, arrays
    xx, yy, zz = _along(x, v, w, i, a, sa), _along(x, v, w, i, b, sb), _along(x, v, w, i, c, sc)
    xy, xz = _across(x, w, i, a, b, sa * sb), _across(x, w, i, a, c, sa * sc)
    yz = _across(x, w, i, b, c, sb * sc)
    gradient = xx[0] + yy[0] + zz[0] + xy[0] + xz[0] + yz[0]
    half = xx[1] + yy[1] + zz[1] + xy[1] + xz[1] + yz[1]
    excess[i] = (excess[i] - gradient) / (coverage[i] + x[i] * (half + half))


@kernel
def restrain(
    first: int, last: int, width: int, x: Any, stiffness: Any, coverage: Any, excess: Any,
    depth: int, height: int, along_x: float, along_y: float, along_z: float,
) -> None:  # fmt: skip
    arrays = x, stiffness, stiffness[len(x) :], coverage, excess
    squares = along_x, along_y, along_z
    for row in range(first, last):
        start, lines = row * width, _lines_of(row, width, depth, height)
        for i in range(np.uintp(start + 2), np.uintp(start + max(width - 2, 2))):
            _restrain_at(i, lines, arrays, squares)
        for end in range(min(width, 4)):
            place = (end - 2) % width
            wrapped = _line(place, width, 1), lines[1], lines[2]
            _restrain_at(np.uintp(start + place), wrapped, arrays, squares)
