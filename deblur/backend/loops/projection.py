"""Inner products and linear combinations of long vectors. `Backend` states the contracts.

A task is one span of one member. Both kernels keep twelve sums in registers; a group of rows
that is not full repeats its last row, which costs nothing while memory is the limit.
"""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.simd import load, prefetch, store, total, zeros

SPAN = 1 << 14
_DOT_PIECE = 1024  # short enough to sum in float32, and for the right rows to stay in the cache
_SUM_PIECE = 256
_NARROW, _WIDE = 32, 128  # bytes: one register, and four


@helper
def _dots(left: Any, i: int, right: Any, j: int, begin: int, end: int, sums: Any) -> None:
    """Add the products of four left rows from `i` with three right rows from `j`."""
    top, pitch = len(left) - 1, left.shape[1]
    a, b, c, d = (
        i * pitch,
        min(i + 1, top) * pitch,
        min(i + 2, top) * pitch,
        min(i + 3, top) * pitch,
    )
    top, pitch = len(right) - 1, right.shape[1]
    p, q, r = j * pitch, min(j + 1, top) * pitch, min(j + 2, top) * pitch
    ap = aq = ar = bp = bq = br = cp = cq = cr = dp = dq = dr = zeros(left, _NARROW)
    ahead = (i + 4 + j // 3) * left.shape[1]
    for at in range(begin, end, _NARROW // left.itemsize):
        prefetch(left, ahead + at)
        u, v, w = (
            load(right, p + at, _NARROW),
            load(right, q + at, _NARROW),
            load(right, r + at, _NARROW),
        )
        x = load(left, a + at, _NARROW)
        ap, aq, ar = ap + x * u, aq + x * v, ar + x * w
        x = load(left, b + at, _NARROW)
        bp, bq, br = bp + x * u, bq + x * v, br + x * w
        x = load(left, c + at, _NARROW)
        cp, cq, cr = cp + x * u, cq + x * v, cr + x * w
        x = load(left, d + at, _NARROW)
        dp, dq, dr = dp + x * u, dq + x * v, dr + x * w
    _add_row(sums, i, j, ap, aq, ar)
    _add_row(sums, i + 1, j, bp, bq, br)
    _add_row(sums, i + 2, j, cp, cq, cr)
    _add_row(sums, i + 3, j, dp, dq, dr)


@helper
def _add_row(sums: Any, i: int, j: int, p: Any, q: Any, r: Any) -> None:
    sums[i, j] += total(p)
    sums[i, j + 1] += total(q)
    sums[i, j + 2] += total(r)


@kernel
def project(first: int, last: int, left: Any, right: Any, n: int, out: Any) -> None:
    """`out[task]` gets the task's share; it has three rows and two columns to spare."""
    spans, lanes = -(-n // SPAN), _NARROW // left.itemsize
    for task in range(first, last):
        begin = task // spans * n + task % spans * SPAN
        length = min(SPAN, n - task % spans * SPAN)
        end, sums = begin + length // lanes * lanes, out[task]
        for piece in range(begin, end, _DOT_PIECE):
            for i in range(0, len(left), 4):
                for j in range(0, len(right), 3):
                    _dots(left, i, right, j, piece, min(piece + _DOT_PIECE, end), sums)
        for at in range(end, begin + length):
            for i in range(len(left)):
                for j in range(len(right)):
                    sums[i, j] += left[i, at] * right[j, at]


@helper
def _sums(rows: Any, weights: Any, j: int, begin: int, length: int, held: Any) -> None:
    """Hold one piece of the three combinations from `j` on."""
    top, lanes = weights.shape[1] - 1, _WIDE // rows.itemsize
    j0, j1, j2 = np.uintp(j), np.uintp(min(j + 1, top)), np.uintp(min(j + 2, top))
    for at in range(0, length, lanes):
        p = q = r = zeros(rows, _WIDE)
        for i in range(len(rows)):
            place = i * rows.shape[1] + begin + at
            if j == 0:
                prefetch(rows, place + _SUM_PIECE)
                prefetch(rows, place + _SUM_PIECE + lanes // 2)
            x = load(rows, place, _WIDE)
            p, q, r = p + weights[i, j0] * x, q + weights[i, j1] * x, r + weights[i, j2] * x
        store(held, j * _SUM_PIECE + at, p)
        store(held, (j + 1) * _SUM_PIECE + at, q)
        store(held, (j + 2) * _SUM_PIECE + at, r)


@helper
def _sum(rows: Any, weights: Any, begin: int, length: int, held: Any) -> None:
    """The same for a single combination, which is bound by memory, and so reads along the rows."""
    top = len(rows) - 1
    for i in range(0, len(rows), 3):
        j, k = min(i + 1, top), min(i + 2, top)
        u, v, w = weights[i, 0], weights[j, 0] * (j > i), weights[k, 0] * (k > j)
        for at in range(0, length, _WIDE // rows.itemsize):
            sums = load(held, at, _WIDE) if i else zeros(rows, _WIDE)
            sums += u * load(rows, i * rows.shape[1] + begin + at, _WIDE)
            sums += v * load(rows, j * rows.shape[1] + begin + at, _WIDE)
            store(held, at, sums + w * load(rows, k * rows.shape[1] + begin + at, _WIDE))


@kernel
def combine(first: int, last: int, rows: Any, weights: Any, n: int, out: Any) -> None:
    """Each piece is held back until all of it is summed, so `out` may be among the rows."""
    spans, lanes = -(-n // SPAN), _WIDE // rows.itemsize
    step = _SUM_PIECE if len(out) > 1 else 16 * _SUM_PIECE
    held = np.empty((len(out) + 2) * step, rows.dtype)
    for task in range(first, last):
        begin = task // spans * n + task % spans * SPAN
        length = min(SPAN, n - task % spans * SPAN)
        end, own = begin + length // lanes * lanes, weights[task // spans]
        for piece in range(begin, end, step):
            size = min(step, end - piece)
            if len(out) == 1:
                _sum(rows, own, piece, size, held)
            for j in range(0, len(out) if len(out) > 1 else 0, 3):
                _sums(rows, own, j, piece, size, held)
            for j in range(len(out)):
                for at in range(0, size, lanes):
                    store(
                        out, j * out.shape[1] + piece + at, load(held, j * _SUM_PIECE + at, _WIDE)
                    )
        for at in range(end, begin + length):
            for j in range(len(out)):
                held[j] = 0
                for i in range(len(rows)):
                    held[j] += own[i, j] * rows[i, at]
            for j in range(len(out)):
                out[j, at] = held[j]
