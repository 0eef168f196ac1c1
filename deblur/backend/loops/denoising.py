"""Shrinkage of the DCT of every 8 by 8 block. `Backend` states the contract.

The lanes of a vector are neighbouring blocks. Each row is transformed once for all the blocks that
share it, and so is its way back; only the transform down the columns is done for every block.
"""

import math
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Tasks, Variable, along, lanes, steps, wrapping
from deblur.backend.loops.simd import smaller, where

TILE_HEIGHT, TILE_WIDTH = 136, 153  # with the 7 blocks that reach in, a whole number of vectors
_PITCH = TILE_WIDTH + 23
_ROWS = TILE_HEIGHT + 14
C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))


def _dct(x: list[Any]) -> list[Any]:
    s0, s1, s2, s3 = (x[k] + x[7 - k] for k in range(4))
    d0, d1, d2, d3 = (x[k] - x[7 - k] for k in range(4))
    a, b, c, d = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    return [
        C4 * (a + b),
        C1 * d0 + C3 * d1 + C5 * d2 + C7 * d3,
        C2 * c + C6 * d,
        C3 * d0 - C7 * d1 - C1 * d2 - C5 * d3,
        C4 * (a - b),
        C5 * d0 - C1 * d1 + C7 * d2 + C3 * d3,
        C6 * c - C2 * d,
        C7 * d0 - C5 * d1 + C3 * d2 - C1 * d3,
    ]


def _inverse_dct(x: list[Any]) -> list[Any]:
    a, b = C4 * (x[0] + x[4]), C4 * (x[0] - x[4])
    c, d = C2 * x[2] + C6 * x[6], C6 * x[2] - C2 * x[6]
    s0, s1, s2, s3 = a + c, b + d, b - d, a - c
    d0 = C1 * x[1] + C3 * x[3] + C5 * x[5] + C7 * x[7]
    d1 = C3 * x[1] - C7 * x[3] - C1 * x[5] - C5 * x[7]
    d2 = C5 * x[1] - C1 * x[3] + C7 * x[5] + C3 * x[7]
    d3 = C7 * x[1] - C5 * x[3] + C3 * x[5] - C1 * x[7]
    return [s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0]


def _shrink_block(rows: Memory, top: Any, slope: Any, block: Memory, sums: Memory) -> None:
    """Add the blocks whose transformed rows start at `top`, shrunk and weighted, to `sums`.

    A row of either array holds nine vectors: eight frequencies, then the sum of the weights.
    """
    kept = Variable(rows.zero() + 1.5)
    for u in steps(0, 8):
        coefficients = _dct([rows.vector((top + y, u, 0)) for y in range(8)])
        gains = [smaller(c * c * slope, 1) for c in coefficients]
        gains[0] = where(u == 0, 1, gains[0])  # the mean stays
        kept += sum(gains[1:], gains[0])
        shrunk = [gain * c for gain, c in zip(gains, coefficients, strict=True)]
        for y, value in enumerate(_inverse_dct(shrunk)):
            block[y, u, 0] = value
    weight = 1 / (kept * kept)
    for y in steps(0, 8):
        for u in range(8):
            sums[top + y, u, 0] = sums.vector((top + y, u, 0)) + weight * block.vector((y, u, 0))
        sums[top + y, 8, 0] = sums.vector((top + y, 8, 0)) + weight


@kernel
def shrink_blocks(tasks: Tasks, x: Memory, thresholds: Memory, out: Memory) -> None:
    """A task is one tile of one plane."""
    _, height, width = x.shape
    across, down = (width + TILE_WIDTH - 1) // TILE_WIDTH, (height + TILE_HEIGHT - 1) // TILE_HEIGHT
    tile, totals, weights = (x.scratch(_ROWS, _PITCH) for _ in range(3))
    rows, sums = (x.scratch(_ROWS, 9, x.lanes) for _ in range(2))
    block = x.scratch(8, 8, x.lanes)
    for task in tasks:
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        wide, tall = smaller(width - left, TILE_WIDTH), smaller(height - top, TILE_HEIGHT)
        for y in steps(0, tall + 14):
            source = x.after((plane, (top + y - 7) % height, 0))
            for i in along(wide + 14, 7, x):
                tile[y, i] = source[i + left + wrapping(i + left, -7, width)]
        for at in steps(0, totals.size, x.lanes):
            totals[at] = weights[at] = x.zero()
        slope = 1 / (thresholds[plane] * thresholds[plane])
        for i in steps(0, wide + 7, x.lanes):
            for y in steps(0, tall + 14):
                for u, value in enumerate(_dct([tile.vector((y, i + j)) for j in range(8)])):
                    rows[y, u, 0] = value
            for at in steps(0, sums.size, x.lanes):
                sums[at] = x.zero()
            for y in steps(0, tall + 7):
                _shrink_block(rows, y, slope, block, sums)
            for y in steps(7, tall + 7):
                for j, value in enumerate(_inverse_dct([sums.vector((y, u, 0)) for u in range(8)])):
                    sums[y, j, 0] = value
            for j in steps(0, 8):
                for y in steps(7, tall + 7):
                    totals[y, i + j] = totals.vector((y, i + j)) + sums.vector((y, j, 0))
                    weights[y, i + j] = weights.vector((y, i + j)) + sums.vector((y, 8, 0))
        for y in steps(0, tall):
            for i in lanes(0, wide, x):
                out[plane, top + y, left + i] = totals[y + 7, i + 7] / weights[y + 7, i + 7]
