"""Boundary padding, its fold-back, and direct convolution. `Backend` states the contracts."""

from collections.abc import Iterator
from typing import Any

from deblur.backend.loops import kernel
from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Tasks, Variable, as_long_as, lanes, steps, when
from deblur.backend.loops.simd import larger, smaller, where
from deblur.backend.tables import REACH, Cells, Remap, Stencil

TILE_HEIGHT, TILE_WIDTH = 64, 512
_PITCH = TILE_WIDTH + REACH + 16
_ROWS_AHEAD = 4  # that are fetched meanwhile
_WIDE = 4  # vectors of a row that are summed at once


def _gather(x: Memory, table: Remap, place: tuple[Any, ...], width: Any, out: Memory) -> None:
    """Write `width` entries of the remapped picture, from this member, z, y and column on."""
    starts, sources, factors, (d, h, w), (depth, height, _), (plain, plain_end, shift) = table
    member, z, y, left = place
    begin = smaller(larger(plain, left), left + width)
    end = larger(smaller(plain_end, left + width), begin)
    has_begun = Variable(0)
    for a in steps(starts[z], starts[z + 1]):
        for b in steps(starts[depth + y], starts[depth + y + 1]):
            factor, keeps = factors[a] * factors[b], has_begun > 0
            row = x.after(((member * d + sources[a]) * h + sources[b]) * w)
            for i in lanes(begin, end, x):
                row.prefetch(i + shift + _ROWS_AHEAD * w)
                out[i - left] = where(keeps, out[i - left], 0) + factor * row[i + shift]
            for other in steps(left, left + width - (end - begin)):
                column = where(other < begin, other, other + end - begin)
                entry, matrix_row = Variable(x.zero(0)), depth + height + column
                for c in steps(starts[matrix_row], starts[matrix_row + 1]):
                    entry += factors[c] * row[sources[c]]
                out[column - left] = where(keeps, out[column - left], 0) + factor * entry
            has_begun.set(1)
    with when(has_begun == 0):
        for i in lanes(0, width, x):
            out[i] = 0


@kernel
def remap(tasks: Tasks, x: Memory, table: Any, out: Memory) -> None:
    """A task is one row of the output."""
    table = Remap(*table)
    depth, height, width = table.shape
    for row in tasks:
        place = row // height // depth, row // height % depth, row % height, 0
        _gather(x, table, place, width, out.after(row * width))


class _Correlator:
    """Correlates a staged `tile` with one group of taps.

    It makes two rows of sums at once, which halves the loads for a dense PSF.
    """

    def __init__(self, stencil: Stencil, like: Memory) -> None:
        self.stencil, self.tile = stencil, like.scratch(TILE_HEIGHT + REACH + 1, _PITCH)
        self.sums, self.weights = like.scratch(2, TILE_WIDTH), like.scratch(2 * REACH**2, 2)
        self.offsets = like.scratch(2 * REACH**2, whole=True)

    def rows(self, group: Any, rows: Any, columns: Any) -> Iterator[tuple[Any, Memory]]:
        """Each row's number, and its sums."""
        tile, count = self.tile, self._pair_up(group)
        for y in steps(0, rows):
            with when(y % 2 == 0):
                for i in steps(0, columns, _WIDE * tile.lanes):
                    upper, lower = (Variable(tile.zero(_WIDE)) for _ in range(2))
                    for tap in steps(0, count):
                        values = tile.vector(y * _PITCH + i + self.offsets[tap], _WIDE)
                        upper += self.weights[tap, 0] * values
                        lower += self.weights[tap, 1] * values
                    self.sums[0, i], self.sums[1, i] = upper, lower
            yield y, self.sums.after((y % 2, 0))

    def _pair_up(self, group: Any) -> Any:
        """Merge the taps with the same taps one row down. Both are in the order of the tile."""
        groups, places, taps = self.stencil
        upper, lower, count = Variable(groups[group, 5]), Variable(groups[group, 5]), Variable(0)
        end = groups[group, 6]
        with as_long_as(lambda: lower < end):
            own = smaller(upper, end - 1)
            below = (places[lower, 0] + 1) * _PITCH + places[lower, 1]
            above = where(upper < end, places[own, 0] * _PITCH + places[own, 1], below + 1)
            self.offsets[count] = smaller(above, below)
            self.weights[count, 0] = where(above <= below, taps[own], 0)
            self.weights[count, 1] = where(below <= above, taps[lower], 0)
            upper += above <= below
            lower += below <= above
            count += 1
        return count


@kernel
def convolve(tasks: Tasks, x: Memory, table: Any, stencil: Any, out: Memory, shape: Any) -> None:
    """A task is one tile of the output, whose padded input is staged in the cache."""
    groups, (depth, height, width) = stencil[0], shape
    across, down = (width + TILE_WIDTH - 1) // TILE_WIDTH, (height + TILE_HEIGHT - 1) // TILE_HEIGHT
    correlator = _Correlator(Stencil(*stencil), x)
    for task in tasks:
        left, top = task % across * TILE_WIDTH, task // across % down * TILE_HEIGHT
        plane = task // (across * down)
        member, z = plane // depth, plane % depth
        columns, rows = smaller(width - left, TILE_WIDTH), smaller(height - top, TILE_HEIGHT)
        for g in steps(0, groups.shape[0]):
            z0, y0, x0 = z + groups[g, 0], top + groups[g, 1], left + groups[g, 2]
            for y in steps(0, rows + groups[g, 3] - 1):
                wide, staged = columns + groups[g, 4] - 1, correlator.tile.after((y, 0))
                _gather(x, Remap(*table), (member, z0, y0 + y, x0), wide, staged)
            for y, sums in correlator.rows(g, rows, columns):
                row = out.after((plane * height + top + y) * width + left)
                with when(g == 0):  # fresh memory that is read first would be mapped twice
                    for i in lanes(0, columns, x):
                        row.prefetch(i + _ROWS_AHEAD * width)
                        row[i] = sums[i]
                with when(g > 0):
                    for i in lanes(0, columns, x):
                        row[i] += sums[i]


def _stage(row: Memory, factor: Any, weights: Memory, width: Any, span: Any, out: Memory) -> None:
    """Write the weighted entries of a periodic row: from a first column on, so many."""
    (left, count), done = span, Variable(0)
    with as_long_as(lambda: done < count):
        first = (left + done) % width
        length = smaller(count - done, width - first)
        for i in lanes(0, length, row):
            out[done + i] = factor * weights[first + i] * row[first + i]
        done += length


def _add_cell(
    x: Memory, cells: Cells, cell: Any, part: Any, correlator: _Correlator, out: Memory
) -> None:
    """To the `part` of a plane, which is no larger than a tile: top, left, rows, columns."""
    (i, j), (top, left, rows, columns), groups = cell, part, cells.groups
    height, (cells_across, width) = cells.rows_before.shape[1], cells.columns_before.shape
    before, after = cells.columns_before.after((j, 0)), cells.columns_after.after((j, left))
    number = i * cells_across + j
    for g in steps(cells.firsts[number], cells.firsts[number + 1]):
        span = left + groups[g, 2] - cells.origin_x, columns + groups[g, 4] - 1
        for y in steps(0, rows + groups[g, 3] - 1):
            line = (top + groups[g, 1] - cells.origin_y + y) % height
            staged = correlator.tile.after((y, 0))
            _stage(x.after(line * width), cells.rows_before[i, line], before, width, span, staged)
        for y, sums in correlator.rows(g, rows, columns):
            row, factor = out.after((top + y) * width + left), cells.rows_after[i, top + y]
            for k in lanes(0, columns, x):
                row[k] += factor * after[k] * sums[k]


@kernel
def convolve_cells(tasks: Tasks, x: Memory, table: Any, out: Memory) -> None:
    """A task is a band of one member's lines, to which each cell in it adds its part."""
    cells, correlator = Cells(*table), _Correlator(Stencil(*table[:3]), x)
    row_runs, column_runs = cells.row_runs, cells.column_runs
    height, width = cells.rows_before.shape[1], cells.columns_before.shape[1]
    bands = (height + TILE_HEIGHT - 1) // TILE_HEIGHT
    for task in tasks:
        own, plane = (array.after(task // bands * height * width) for array in (x, out))
        begin = task % bands * TILE_HEIGHT
        end = smaller(begin + TILE_HEIGHT, height)
        for i in lanes(begin * width, end * width, x):
            plane[i] = 0
        for a in steps(0, row_runs.shape[0]):
            top = larger(begin, row_runs[a, 1])
            rows = smaller(end, row_runs[a, 2]) - top
            for b in steps(0, where(rows > 0, column_runs.shape[0], 0)):
                cell, right = (row_runs[a, 0], column_runs[b, 0]), column_runs[b, 2]
                for left in steps(column_runs[b, 1], right, TILE_WIDTH):
                    part = top, left, rows, smaller(right - left, TILE_WIDTH)
                    _add_cell(own, cells, cell, part, correlator, plane)
