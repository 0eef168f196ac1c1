"""Shrinkage of the DCT of every 8 by 8 block. `Backend` states the contract.

The lanes of a vector are neighbouring blocks. Each row is transformed once for all the blocks that
share it, and so is its way back; only the transform down the columns is done for every block.
"""

import math
from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.simd import load, smaller, store, zeros

TILE_HEIGHT, TILE_WIDTH = 136, 153  # with the 7 blocks that reach in, a whole number of vectors
_PITCH = TILE_WIDTH + 23
_ROWS = TILE_HEIGHT + 14
_BYTES = 32
C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))


@helper
def _dct(x: Any) -> Any:
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    d0, d1, d2, d3 = x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]
    a, b, c, d = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    return (
        C4 * (a + b),
        C1 * d0 + C3 * d1 + C5 * d2 + C7 * d3,
        C2 * c + C6 * d,
        C3 * d0 - C7 * d1 - C1 * d2 - C5 * d3,
        C4 * (a - b),
        C5 * d0 - C1 * d1 + C7 * d2 + C3 * d3,
        C6 * c - C2 * d,
        C7 * d0 - C5 * d1 + C3 * d2 - C1 * d3,
    )


@helper
def _inverse_dct(x: Any) -> Any:
    a, b = C4 * (x[0] + x[4]), C4 * (x[0] - x[4])
    c, d = C2 * x[2] + C6 * x[6], C6 * x[2] - C2 * x[6]
    s0, s1, s2, s3 = a + c, b + d, b - d, a - c
    d0 = C1 * x[1] + C3 * x[3] + C5 * x[5] + C7 * x[7]
    d1 = C3 * x[1] - C7 * x[3] - C1 * x[5] - C5 * x[7]
    d2 = C5 * x[1] - C1 * x[3] + C7 * x[5] + C3 * x[7]
    d3 = C7 * x[1] - C5 * x[3] + C3 * x[5] - C1 * x[7]
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@helper
def _eight(array: Any, at: int, step: int) -> Any:
    return (
        load(array, at, _BYTES),
        load(array, at + step, _BYTES),
        load(array, at + 2 * step, _BYTES),
        load(array, at + 3 * step, _BYTES),
        load(array, at + 4 * step, _BYTES),
        load(array, at + 5 * step, _BYTES),
        load(array, at + 6 * step, _BYTES),
        load(array, at + 7 * step, _BYTES),
    )


@helper
def _add(array: Any, at: int, vector: Any) -> None:
    store(array, at, load(array, at, _BYTES) + vector)


@helper
def _put(array: Any, at: int, step: int, x: Any) -> None:
    store(array, at, x[0])
    store(array, at + step, x[1])
    store(array, at + 2 * step, x[2])
    store(array, at + 3 * step, x[3])
    store(array, at + 4 * step, x[4])
    store(array, at + 5 * step, x[5])
    store(array, at + 6 * step, x[6])
    store(array, at + 7 * step, x[7])


@helper
def _shrunk(c: Any, slope: Any, kept: Any) -> Any:
    gain = smaller(c * c * slope, 1.0)
    return gain * c, kept + gain


@helper
def _shrink_block(rows: Any, at: int, slope: Any, block: Any, sums: Any) -> None:
    """Add the blocks whose transformed rows start at `at`, shrunk and weighted, to `sums`.

    A row of either array holds nine vectors: eight frequencies, then the sum of the weights.
    """
    lanes = _BYTES // rows.itemsize
    even, odd = zeros(rows, _BYTES) + 1.5, zeros(rows, _BYTES)  # two sums, to halve the waiting
    for u in range(8):
        c = _dct(_eight(rows, at + u * lanes, 9 * lanes))
        c0, even = (c[0], even + 1.0) if u == 0 else _shrunk(c[0], slope, even)  # the mean stays
        c1, odd = _shrunk(c[1], slope, odd)
        c2, even = _shrunk(c[2], slope, even)
        c3, odd = _shrunk(c[3], slope, odd)
        c4, even = _shrunk(c[4], slope, even)
        c5, odd = _shrunk(c[5], slope, odd)
        c6, even = _shrunk(c[6], slope, even)
        c7, odd = _shrunk(c[7], slope, odd)
        _put(block, u * lanes, 8 * lanes, _inverse_dct((c0, c1, c2, c3, c4, c5, c6, c7)))
    weight = 1.0 / ((even + odd) * (even + odd))
    for y in range(8):
        for u in range(8):
            _add(sums, at + (9 * y + u) * lanes, weight * load(block, (8 * y + u) * lanes, _BYTES))
        _add(sums, at + (9 * y + 8) * lanes, weight)


@kernel
def shrink_blocks(first: int, last: int, x: Any, thresholds: Any, out: Any) -> None:
    """A task is one tile of one plane."""
    _, height, width = x.shape
    across, down = -(-width // TILE_WIDTH), -(-height // TILE_HEIGHT)
    lanes = _BYTES // x.itemsize
    tile, totals, weights = np.zeros((3, _ROWS * _PITCH), x.dtype)
    rows, sums, block = np.empty((3, _ROWS * 9 * lanes + 8), x.dtype)
    for task in range(first, last):
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        wide, tall = min(TILE_WIDTH, width - left), min(TILE_HEIGHT, height - top)
        for y in range(tall + 14):
            source, at = x[plane, (top + y - 7) % height], (left - 7) % width
            for i in range(wide + 14):
                tile[np.uintp(y * _PITCH + i)] = source[np.uintp(at)]
                at = at + 1 if at + 1 < width else 0
        slope = zeros(x, _BYTES) + 1 / thresholds[plane] ** 2
        totals.fill(0)
        weights.fill(0)
        for i in range(0, wide + 7, lanes):
            for y in range(tall + 14):
                _put(rows, 9 * y * lanes, lanes, _dct(_eight(tile, y * _PITCH + i, 1)))
            sums.fill(0)
            for y in range(tall + 7):
                _shrink_block(rows, 9 * y * lanes, slope, block, sums)
            for y in range(7, tall + 7):
                _put(sums, 9 * y * lanes, lanes, _inverse_dct(_eight(sums, 9 * y * lanes, lanes)))
            for j in range(8):
                for y in range(7, tall + 7):
                    _add(totals, y * _PITCH + i + j, load(sums, (9 * y + j) * lanes, _BYTES))
                    _add(weights, y * _PITCH + i + j, load(sums, (9 * y + 8) * lanes, _BYTES))
        for y in range(tall):
            target, at = out[plane, top + y, left:], (y + 7) * _PITCH + 7
            for i in range(wide):
                target[i] = totals[np.uintp(at + i)] / weights[np.uintp(at + i)]
