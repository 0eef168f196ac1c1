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
def _shrink_block(rows: Any, at: int, slope: float, block: Any, sums: Any) -> None:
    """Add the blocks whose transformed rows start at `at`, shrunk and weighted, to `sums`.

    A row of either array holds nine vectors: eight frequencies, then the sum of the weights.
    """
    lanes = _BYTES // rows.itemsize
    kept = zeros(rows, _BYTES) + 1.5
    for u in range(8):
        column = _dct(_eight(rows, at + u * lanes, 9 * lanes))
        for v in range(8):
            gain = smaller(column[v] * column[v] * slope + (u + v == 0), 1.0)  # the mean stays
            kept += gain
            store(block, (8 * u + v) * lanes, gain * column[v])
    weight = 1.0 / (kept * kept)
    for u in range(8):
        column = _inverse_dct(_eight(block, 8 * u * lanes, lanes))
        for y in range(8):
            _add(sums, at + (9 * y + u) * lanes, weight * column[y])
    for y in range(8):
        _add(sums, at + (9 * y + 8) * lanes, weight)


@kernel
def shrink_blocks(first: int, last: int, x: Any, thresholds: Any, out: Any) -> None:
    """A task is one tile of one plane."""
    _, height, width = x.shape
    across, down = -(-width // TILE_WIDTH), -(-height // TILE_HEIGHT)
    lanes = _BYTES // x.itemsize
    tile, totals, weights = np.zeros((3, _ROWS * _PITCH), x.dtype)
    rows, sums = np.empty((2, _ROWS * 9 * lanes), x.dtype)
    block = np.empty(64 * lanes, x.dtype)
    for task in range(first, last):
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        wide, tall = min(TILE_WIDTH, width - left), min(TILE_HEIGHT, height - top)
        for y in range(tall + 14):
            source, at = x[plane, (top + y - 7) % height], (left - 7) % width
            for i in range(wide + 14):
                tile[np.uintp(y * _PITCH + i)] = source[np.uintp(at)]
                at = at + 1 if at + 1 < width else 0
        totals.fill(0)
        weights.fill(0)
        for i in range(0, wide + 7, lanes):
            for y in range(tall + 14):
                row = _dct(_eight(tile, y * _PITCH + i, 1))
                for u in range(8):
                    store(rows, (9 * y + u) * lanes, row[u])
            sums.fill(0)
            for y in range(tall + 7):
                _shrink_block(rows, 9 * y * lanes, 1 / thresholds[plane] ** 2, block, sums)
            for y in range(7, tall + 7):
                row = _inverse_dct(_eight(sums, 9 * y * lanes, lanes))
                for j in range(8):
                    store(sums, (9 * y + j) * lanes, row[j])
            for j in range(8):
                for y in range(7, tall + 7):
                    _add(totals, y * _PITCH + i + j, load(sums, (9 * y + j) * lanes, _BYTES))
                    _add(weights, y * _PITCH + i + j, load(sums, (9 * y + 8) * lanes, _BYTES))
        for y in range(tall):
            target, at = out[plane, top + y, left:], (y + 7) * _PITCH + 7
            for i in range(wide):
                target[i] = totals[np.uintp(at + i)] / weights[np.uintp(at + i)]
