"""Boundary padding, its fold-back, and direct convolution. `Backend` states the contracts."""

from typing import Any

import numpy as np

from deblur.backend.loops import helper, kernel
from deblur.backend.loops.simd import load, store, zeros
from deblur.backend.tables import REACH

TILE_HEIGHT, TILE_WIDTH = 64, 512
_PITCH = TILE_WIDTH + REACH + 16
_NARROW, _WIDE = 32, 128  # bytes: one register, and four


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
    tile: Any, at: int, offsets: Any, weights: Any, count: int, rows: Any, width: int
) -> None:
    """Two rows of sums at once, which halves the loads for a dense PSF."""
    for i in range(0, width, _WIDE // tile.itemsize):
        upper = lower = zeros(tile, _WIDE)
        for tap in range(np.uintp(count)):
            values = load(tile, at + i + offsets[tap], _WIDE)
            upper, lower = upper + weights[tap, 0] * values, lower + weights[tap, 1] * values
        store(rows, i, upper)
        store(rows, TILE_WIDTH + i, lower)


@helper
def _pair_up(stencil: Any, group: int, offsets: Any, weights: Any) -> int:
    """Merge a group's taps with the same taps one row down. Both are in the order of the tile."""
    groups, places, taps = stencil
    upper = lower = groups[group, 5]
    end, count = groups[group, 6], 0
    while lower < end:
        below = (places[lower, 0] + 1) * _PITCH + places[lower, 1]
        above = places[upper, 0] * _PITCH + places[upper, 1] if upper < end else below + 1
        offsets[count] = min(above, below)
        weights[count, 0] = taps[upper] if above <= below else 0
        weights[count, 1] = taps[lower] if below <= above else 0
        upper, lower, count = upper + (above <= below), lower + (below <= above), count + 1
    return count


@kernel
def convolve(first: int, last: int, x: Any, table: Any, stencil: Any, out: Any, shape: Any) -> None:
    """A task is one tile of the output, whose padded input is staged in the cache."""
    groups, (depth, height, width) = stencil[0], shape
    across, down = -(-width // TILE_WIDTH), -(-height // TILE_HEIGHT)
    tile = np.zeros((TILE_HEIGHT + REACH) * _PITCH, x.dtype)
    sums = np.empty(2 * TILE_WIDTH, x.dtype)
    offsets, weights = np.empty(2 * REACH**2, np.intp), np.empty((2 * REACH**2, 2), x.dtype)
    for task in range(first, last):
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        member, z = plane // depth, plane % depth
        columns, rows = min(TILE_WIDTH, width - left), min(TILE_HEIGHT, height - top)
        for g in range(len(groups)):
            z0, y0, x0 = z + groups[g, 0], top + groups[g, 1], left + groups[g, 2]
            for y in range(rows + groups[g, 3] - 1):
                _gather(
                    x, table, member, z0, y0 + y, x0, columns + groups[g, 4] - 1, tile, y * _PITCH
                )
            count = _pair_up(stencil, g, offsets, weights)
            for y in range(rows):
                if y % 2 == 0:
                    _add_taps(tile, y * _PITCH, offsets, weights, count, sums, columns)
                at = np.uintp((plane * height + top + y) * width + left)
                own = np.uintp(y % 2 * TILE_WIDTH)
                for i in range(np.uintp(columns)):
                    out[at + i] = sums[own + i] if g == 0 else out[at + i] + sums[own + i]


@helper
def _stage(x: Any, row: int, factor: Any, weights: Any, left: int, count: int, out: Any) -> None:
    """Write `count` weighted entries of a periodic row of `x`, from column `left` on."""
    done, width = 0, len(weights)
    while done < count:
        first = (left + done) % width
        length = min(count - done, width - first)
        source, own, target = np.uintp(row + first), np.uintp(first), np.uintp(done)
        for i in range(np.uintp(length)):
            out[target + i] = factor * weights[own + i] * x[source + i]
        done += length


@helper
def _add_cell(x: Any, cells: Any, cell: Any, part: Any, plane: int, room: Any, out: Any) -> None:
    """To the `part` of a plane, which is no larger than a tile: top, left, rows, columns."""
    groups, firsts, rows_before, columns_before = cells[0], cells[3], cells[6], cells[7]
    (i, j), (top, left, rows, columns), (tile, sums, offsets, weights) = cell, part, room
    height, width, after = rows_before.shape[1], columns_before.shape[1], cells[9][j]
    number = i * len(columns_before) + j
    for g in range(firsts[number], firsts[number + 1]):
        y0, x0 = top + groups[g, 1] - cells[10], left + groups[g, 2] - cells[11]
        for y in range(rows + groups[g, 3] - 1):
            line, wide = (y0 + y) % height, columns + groups[g, 4] - 1
            row, staged = plane + line * width, tile[y * _PITCH :]
            _stage(x, row, rows_before[i, line], columns_before[j], x0, wide, staged)
        count = _pair_up(cells[:3], g, offsets, weights)
        for y in range(rows):
            if y % 2 == 0:
                _add_taps(tile, y * _PITCH, offsets, weights, count, sums, columns)
            at, own = np.uintp(plane + (top + y) * width + left), np.uintp(y % 2 * TILE_WIDTH)
            factor = cells[8][i, top + y]
            for k in range(np.uintp(columns)):
                out[at + k] += factor * after[np.uintp(left) + k] * sums[own + k]


@kernel
def convolve_cells(first: int, last: int, x: Any, cells: Any, out: Any) -> None:
    """A task is a band of one member's lines, to which each cell in it adds its part."""
    row_runs, column_runs, height, width = cells[4], cells[5], cells[6].shape[1], cells[7].shape[1]
    tile = np.zeros((TILE_HEIGHT + REACH) * _PITCH, x.dtype)
    sums = np.empty(2 * TILE_WIDTH, x.dtype)
    room = tile, sums, np.empty(2 * REACH**2, np.intp), np.empty((2 * REACH**2, 2), x.dtype)
    bands = -(-height // TILE_HEIGHT)
    for task in range(first, last):
        plane, begin = task // bands * height * width, task % bands * TILE_HEIGHT
        end = min(begin + TILE_HEIGHT, height)
        for at in range(np.uintp(plane + begin * width), np.uintp(plane + end * width)):
            out[at] = 0
        for a in range(len(row_runs)):
            top = max(begin, row_runs[a, 1])
            rows = min(end, row_runs[a, 2]) - top
            for b in range(len(column_runs) if rows > 0 else 0):
                cell, right = (row_runs[a, 0], column_runs[b, 0]), column_runs[b, 2]
                for left in range(column_runs[b, 1], right, TILE_WIDTH):
                    part = top, left, rows, min(TILE_WIDTH, right - left)
                    _add_cell(x, cells, cell, part, plane, room, out)
