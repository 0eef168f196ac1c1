"""Inner products and linear combinations of long vectors. `Backend` states the contracts.

A task is one span of one member. Both kernels fill most registers with sums; a group of rows that
is not full repeats its last row, which costs nothing while memory is the limit.
"""

from collections.abc import Iterator
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Tasks, Variable, lanes, steps, when
from deblur.backend.loops.simd import REGISTERS, smaller, total

SPAN = 1 << 14
LEFT_ROWS, RIGHT_ROWS = 4, 3 * REGISTERS // 16  # that are taken at once
_DOT_PIECE = 512  # short enough to sum in float32, and for the right rows to stay in the cache
_SUM_PIECE = 256
_WIDE = 4  # vectors of one combination that are summed at once

Span = tuple[Any, Any]  # where it begins and ends


def _spans(tasks: Tasks, n: int) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Each task, its member, and where its span begins and ends."""
    spans = (n + SPAN - 1) // SPAN
    for task in tasks:
        member, start = task // spans, task % spans * SPAN
        yield task, member, member * n + start, member * n + smaller(start + SPAN, n)


def _rows_from(array: Memory, first: Any, count: int) -> list[Memory]:
    return [array.after((smaller(first + k, array.shape[0] - 1), 0)) for k in range(count)]


def _add_dots(left: Memory, right: Memory, count: int, span: Span, task: Any, out: Memory) -> None:
    """Over a short span, with `count` right rows at a time."""
    for i in steps(0, left.shape[0], LEFT_ROWS):
        for j in steps(0, right.shape[0], count):
            lefts, rights = _rows_from(left, i, LEFT_ROWS), _rows_from(right, j, count)
            sums = [[Variable(left.zero()) for _ in rights] for _ in lefts]
            for at in lanes(*span, left):
                values = [row[at] for row in rights]
                for row, own in zip(lefts, sums, strict=True):
                    row.prefetch(at + _DOT_PIECE)
                    for k, value in enumerate(values):
                        own[k] += row[at] * value
            for a, own in enumerate(sums):
                for b, one in enumerate(own):
                    out[task, i + a, j + b] += total(one)


@kernel
def project(tasks: Tasks, left: Memory, right: Memory, n: int, out: Memory) -> None:
    """`out[task]` gets the task's share. It has room for whole groups of rows and columns."""
    for task, _, begin, end in _spans(tasks, n):
        with when(right.shape[0] == 1):
            for piece in steps(begin, end, _DOT_PIECE):
                _add_dots(left, right, 1, (piece, smaller(piece + _DOT_PIECE, end)), task, out)
        with when(right.shape[0] > 1):
            for piece in steps(begin, end, _DOT_PIECE):
                span = piece, smaller(piece + _DOT_PIECE, end)
                _add_dots(left, right, RIGHT_ROWS, span, task, out)


def _hold_sums(rows: Memory, weights: Memory, count: Any, span: Span, held: Memory) -> None:
    """Over a short span, for `count` combinations."""
    for j in steps(0, count, RIGHT_ROWS):
        columns = [smaller(j + k, count - 1) for k in range(RIGHT_ROWS)]
        for at in lanes(*span, rows, _WIDE):
            sums = [Variable(rows.zero(_WIDE)) for _ in columns]
            for i in steps(0, rows.shape[0]):
                rows.prefetch((i, at + _SUM_PIECE))
                for k, column in enumerate(columns):
                    sums[k] += weights[i * count + column] * rows[i, at]
            for k, one in enumerate(sums):
                held[(j + k) * _SUM_PIECE + at.start - span[0]] = one


def _hold_sum(rows: Memory, weights: Memory, span: Span, held: Memory) -> None:
    """The same for a single combination, which is bound by memory, and so reads along the rows."""
    count = rows.shape[0]
    for at in lanes(*span, rows):
        held[at - span[0]] = 0
    for i in steps(0, count, 3):
        factors = [weights[smaller(i + k, count - 1)] * (i + k < count) for k in range(3)]
        terms = list(zip(factors, _rows_from(rows, i, 3), strict=True))
        for at in lanes(*span, rows):
            held[at - span[0]] = sum((f * row[at] for f, row in terms), held[at - span[0]])


@kernel
def combine(tasks: Tasks, rows: Memory, weights: Memory, n: int, out: Memory) -> None:
    """Each piece is held back until all of it is summed, so `out` may be among the rows."""
    count = out.shape[0]
    step = _SUM_PIECE + 15 * _SUM_PIECE * (count == 1)
    held = rows.scratch((count + RIGHT_ROWS) * step)
    for _, member, begin, end in _spans(tasks, n):
        own = weights.after((member, 0, 0))
        for piece in steps(begin, end, step):
            span = piece, smaller(piece + step, end)
            with when(count == 1):
                _hold_sum(rows, own, span, held)
            with when(count > 1):
                _hold_sums(rows, own, count, span, held)
            for j in steps(0, count):
                for at in lanes(*span, rows):
                    out[j, at] = held[j * step - piece + at]
