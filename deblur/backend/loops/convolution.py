"""Boundary padding, its fold-back, and direct convolution. `Backend` states the contracts."""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.simd import load, store, zeros
from deblur.backend.tables import REACH

TILE_HEIGHT, TILE_WIDTH = 64, 512
_PITCH = TILE_WIDTH + REACH + 16
_NARROW, _WIDE = 32, 256  # bytes: one register, and eight


@helper
def _gather(
    x: Any, table: Any, member: int, z: int, y: int, left: int, width: int, out: Any, at: int
) -> None:
    """Write `width` entries of row (z, y) of the remapped picture, from column `left` on."""
    starts, sources, factors, (d, h, w), (depth, height, _), (plain, plain_end, shift) = table
    lanes, right = _NARROW // x.itemsize, left + width
    begin = min(max(plain, left), right)
    end = begin + max(min(plain_end, right) - begin, 0) // lanes * lanes
    at -= left
    for i in range(width):
        out[np.uintp(at + left + i)] = 0
    for a in range(starts[z], starts[z + 1]):
        for b in range(starts[depth + y], starts[depth + y + 1]):
            factor = factors[a] * factors[b]
            row = ((member * d + sources[a]) * h + sources[b]) * w
            for i in range(begin, end, lanes):
                entries = load(x, row + shift + i, _NARROW)
                store(out, at + i, load(out, at + i, _NARROW) + factor * entries)
            for edge, edge_end in ((left, begin), (end, right)):
                for i in range(edge, edge_end):
                    for c in range(starts[depth + height + i], starts[depth + height + i + 1]):
                        out[at + i] += factor * factors[c] * x[row + sources[c]]


@kernel
def remap(first: int, last: int, x: Any, table: Any, out: Any) -> None:
    """A task is one row of the output."""
    depth, height, width = table[4]
    for row in range(first, last):
        plane = row // height
        _gather(x, table, plane // depth, plane % depth, row % height, 0, width, out, row * width)


@helper
def _add_taps(
    tile: Any, at: int, offsets: Any, weights: Any, begin: int, end: int, row: Any, width: int
) -> None:
    for i in range(0, width, _WIDE // tile.itemsize):
        sums = zeros(tile, _WIDE)
        for tap in range(np.uintp(begin), np.uintp(end)):
            sums += weights[tap] * load(tile, at + i + offsets[tap], _WIDE)
        store(row, i, sums)


@kernel
def convolve(first: int, last: int, x: Any, table: Any, stencil: Any, out: Any, shape: Any) -> None:
    """A task is one tile of the output, whose padded input is staged in the cache."""
    groups, places, weights = stencil
    depth, height, width = shape
    across, down = -(-width // TILE_WIDTH), -(-height // TILE_HEIGHT)
    tile = np.zeros((TILE_HEIGHT + REACH) * _PITCH, x.dtype)
    row = np.empty(TILE_WIDTH, x.dtype)
    offsets = np.empty(len(weights), np.intp)
    for tap in range(len(weights)):
        offsets[tap] = places[tap, 0] * _PITCH + places[tap, 1]
    for task in range(first, last):
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        member, z = plane // depth, plane % depth
        columns, rows = min(TILE_WIDTH, width - left), min(TILE_HEIGHT, height - top)
        for g in range(len(groups)):
            dz, dy, dx, tall, wide = (
                groups[g, 0],
                groups[g, 1],
                groups[g, 2],
                groups[g, 3],
                groups[g, 4],
            )
            for y in range(rows + tall - 1):
                span = columns + wide - 1
                _gather(x, table, member, z + dz, top + dy + y, left + dx, span, tile, y * _PITCH)
            for y in range(rows):
                _add_taps(
                    tile, y * _PITCH, offsets, weights, groups[g, 5], groups[g, 6], row, columns
                )
                at = (plane * height + top + y) * width + left
                for i in range(columns):
                    out[np.uintp(at + i)] = row[i] if g == 0 else out[np.uintp(at + i)] + row[i]
