"""The kernels that find bad pixels and fill them in. `backend/flaws.py` has their contracts.

Arrays are flat, and a task is one row of the output.
"""

import math
from itertools import product
from typing import Any

from deblur.backend.flaws import WINDOW
from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Lanes, Memory
from deblur.backend.loops.flow import Tasks, Variable, along, lanes, steps, when
from deblur.backend.loops.simd import larger, smaller, total, where

_MIDDLE = WINDOW // 2
_ROOM = 64  # for a window, in whole vectors


def _ranked(values: Memory, count: int, rank: int) -> Any:
    """The value that would lie at `rank`, if they were sorted. Those past `count` are infinite."""
    found = Variable(values.zero(0) - math.inf)
    for k in steps(0, count):
        vectors = (values.vector(at) for at in range(0, count, values.lanes))
        below = total(sum((vector < values[k] for vector in vectors), values.zero()))
        found.set(where(below <= rank, larger(found, values[k]), found))
    return found


def _mirrored(place: Any, length: Any) -> Any:
    return length - 1 - abs(length - 1 - abs(place))


class _Window:
    """Looks at the square around one pixel after another."""

    def __init__(self, surprise: Memory, height: Any, width: Any) -> None:
        self.surprise, self.height, self.width = surprise, height, width
        self.values, self.twists = surprise.scratch(_ROOM), surprise.scratch(_ROOM)
        for at in steps(0, _ROOM):
            self.values[at] = self.twists[at] = math.inf

    def look(self, plane: Memory, y: Any, column: Any) -> tuple[Any, Any, Any]:
        """The median, the tercile of the mixed differences, and the surprise."""
        values, inner = self.values, WINDOW - 1
        for i in steps(0, WINDOW):
            row = plane.after(_mirrored(y + i - _MIDDLE, self.height) * self.width)
            for j in steps(0, WINDOW):
                values[i * WINDOW + j] = row[_mirrored(column + j - _MIDDLE, self.width)]
        for k in steps(0, inner**2):
            own = values.after(k + k // inner)
            self.twists[k] = abs((own[WINDOW + 1] - own[1]) - (own[WINDOW] - own[0]))
        median, surprise = _ranked(values, WINDOW**2, WINDOW**2 // 2), Variable(values.zero(0))
        for k in steps(0, WINDOW**2):
            surprise += (values[k] - median) * self.surprise[k]
        return median, _ranked(self.twists, inner**2, inner**2 // 3), surprise


def _flag_suspects(row: Memory, up: Any, down: Any, width: Any, gate: Any, out: Memory) -> None:
    """Beyond the border, the picture stays as it is."""
    for i in along(width, 1, row):
        is_inside = isinstance(i, Lanes)
        left, right = (i - 1, i + 1) if is_inside else (larger(i - 1, 0), smaller(i + 1, width - 1))
        out[i] = abs(4 * row[i] - row[i + up] - row[i + down] - row[left] - row[right]) > gate


@kernel
def tally_marks(
    tasks: Tasks, runs: int, x: Memory, out: Memory, height: int, width: int, run: int,
    limits: Memory, surprise: Memory, grains: float, abruptness: float,
) -> None:  # fmt: skip
    window, flags = _Window(surprise, height, width), x.scratch(width)
    for row in tasks:
        number, y, here = row // height, row % height, x.after(row * width)
        up, down = where(y > 0, -width, 0), where(y < height - 1, width, 0)
        _flag_suspects(here, up, down, width, limits[2 * number], flags)
        for n in steps(0, runs):
            begin, end, flagged = n * run, smaller((n + 1) * run, width), Variable(x.zero())
            for i in lanes(begin, end, x):
                flagged += flags[i]
            suspects, (marks, squares, medians) = total(flagged), map(Variable, [x.zero(0)] * 3)
            for column in steps(begin, where(suspects > 0, end, begin)):
                with when(flags[column] > 0):
                    median, grain, own = window.look(x.after((row - y) * width), y, column)
                    rise = here[column] - median
                    is_high = abs(rise) > larger(limits[2 * number + 1], grains * grain)
                    with when(is_high & (own * rise > abruptness * rise * rise)):
                        marks += 1
                        squares += own * own
                        medians += median
            for k, value in enumerate((suspects, marks, squares, medians)):
                out[k * (out.size // 4) + row * runs + n] = value


@kernel
def scale_light(
    tasks: Tasks, width: int, x: Memory, out: Memory, levels: Memory, rows_each: int
) -> None:
    for row in tasks:
        black, contrast = (levels[2 * (row // rows_each) + k] for k in range(2))
        for i in lanes(row * width, (row + 1) * width, x):
            out[i] = where(abs(x[i]) < math.inf, (x[i] - black) / contrast, math.nan)


@kernel
def halve(
    tasks: Tasks, half_width: int, x: Memory, out: Memory, depth: int, height: int,
    width: int, half_depth: int, half_height: int,
) -> None:  # fmt: skip
    """A block that juts out repeats the last row, which leaves its mean as it is."""
    sums, counts = (x.scratch(width + 2 * x.lanes) for _ in range(2))
    for row in tasks:
        plane, y = row // half_height, row % half_height
        member, z = plane // half_depth, plane % half_depth
        planes = [member * depth + smaller(2 * z + k, depth - 1) for k in (0, 1)]
        lines = [smaller(2 * y + k, height - 1) for k in (0, 1)]
        rows = [x.after((plane * height + line) * width) for plane, line in product(planes, lines)]
        for i in lanes(0, width, x):
            sums[i] = sum(where(own[i] == own[i], own[i], 0) for own in rows)
            counts[i] = sum((own[i] == own[i] for own in rows), x.zero())
        for i in lanes(0, half_width, x):
            pairs = [one.vector(2 * i.start, 2) for one in (sums, counts)]
            light, count = (pair[::2] + pair[1::2] for pair in pairs)
            out[row * half_width + i] = light / count


def _between(place: Any, length: Any) -> list[tuple[Any, float]]:
    """The two nearest pixels of the halved axis, and their shares."""
    other = smaller(larger(place // 2 + 2 * (place & 1) - 1, 0), (length - 1) // 2)
    return [(place // 2, 0.75), (other, 0.25)]


@kernel
def fill_from(
    tasks: Tasks, width: int, halved: Memory, out: Memory, depth: int, height: int
) -> None:
    half_depth, half_height, half_width = ((n + 1) // 2 for n in (depth, height, width))
    for row in tasks:
        member, z, y = row // height // depth, row // height % depth, row % height
        rows = [
            (halved.after(((member * half_depth + a) * half_height + b) * half_width), p * q)
            for (a, p), (b, q) in product(_between(z, depth), _between(y, height))
        ]
        own = out.after(row * width)
        for i in lanes(0, width, out):
            with when(total(where(own[i] == own[i], out.zero(), 1)) > 0):
                for column in steps(i.start, smaller(i.start + i.count, width)):
                    terms = product(rows, _between(column, width))
                    mean = sum(p * q * line[at] for (line, p), (at, q) in terms)
                    own[column] = where(own[column] == own[column], own[column], mean)
