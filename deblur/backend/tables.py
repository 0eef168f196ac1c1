"""The small tables that steer the convolution kernels, on either device."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

REACH = 32  # the most rows or columns that one group of taps spans; also in kernels/convolution.cu

Shape3 = tuple[int, int, int]

_ONE_PIXEL = sparse.csr_array(np.ones((1, 1)))


def as_volume(shape: Sequence[int]) -> Shape3:
    """Kernels see lines and pictures as volumes of depth 1."""
    depth, height, width = (1, 1, *shape)[-3:]
    return int(depth), int(height), int(width)


def planes_for_each(response: tuple[int, ...], shape: tuple[int, ...], axis: int) -> int:
    """How many pictures in a row share a response; 0 if it is broadcast in another way.

    A picture has the axes from `axis` on, which counts from the end.
    """
    if response[axis:] != shape[axis:]:
        return 0
    own, batch = (1,) * (len(shape) - len(response)) + response[:axis], shape[:axis]
    varying = [at for at, n in enumerate(own) if n > 1] or [0]
    span = slice(varying[0], varying[-1] + 1)
    is_regular = math.prod(own) == 1 or own[span] == batch[span]
    return math.prod(batch[span.stop :]) if is_regular else 0


class Remap(NamedTuple):
    """One sparse matrix for each of three axes, stacked in compressed rows.

    Padding by any boundary rule is such a map, and so is its transpose, the fold-back.
    """

    starts: Any
    sources: Any
    factors: Any
    source_shape: Shape3
    shape: Shape3
    plain: Shape3  # (begin, end, shift): these columns are plain copies, of column + shift

    @classmethod
    def of(cls, matrices: Sequence[Any], dtype: Any) -> "Remap":
        axes = [m.tocsr() for m in (_ONE_PIXEL, _ONE_PIXEL, *matrices)[-3:]]
        counts = np.concatenate([[0], *(np.diff(m.indptr) for m in axes)])
        return cls(
            np.cumsum(counts, dtype=np.int64),
            np.concatenate([m.indices for m in axes]).astype(np.int64),
            np.concatenate([m.data for m in axes]).astype(dtype),
            as_volume([m.shape[1] for m in axes]),
            as_volume([m.shape[0] for m in axes]),
            _longest_copy(axes[-1]),
        )


def _longest_copy(matrix: Any) -> Shape3:
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    rows = rows[matrix.data[matrix.indptr[rows]] == 1]
    if rows.size == 0:
        return 0, 0, 0
    shifts = matrix.indices[matrix.indptr[rows]] - rows
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(shifts) != 0)) + 1
    ends = np.concatenate([[0], breaks, [len(rows)]])
    run = np.argmax(np.diff(ends))
    return int(rows[ends[run]]), int(rows[ends[run + 1] - 1]) + 1, int(shifts[ends[run]])


class Stencil(NamedTuple):
    """The non-zero taps of a correlation, in groups that each fit one staged tile."""

    groups: Any  # a row for each: its corner z, y, x; its height and width; its range of taps
    places: Any  # a row for each tap: y and x from its group's corner
    weights: Any

    @classmethod
    def of(cls, taps: np.ndarray, dtype: Any) -> "Stencil":
        volume = taps.reshape(as_volume(taps.shape))
        where = np.argwhere(volume) if volume.any() else np.zeros((1, 3), np.int64)
        cells = np.ravel_multi_index(tuple((where // (1, REACH, REACH)).T), volume.shape)
        order = np.argsort(cells, kind="stable")
        where = where[order]
        _, begins, counts = np.unique(cells[order], return_index=True, return_counts=True)
        corners = np.minimum.reduceat(where, begins)
        extents = np.maximum.reduceat(where, begins) - corners + 1
        return cls(
            np.column_stack([corners, extents[:, 1:], begins, begins + counts]).astype(
                np.int32, order="C"
            ),
            (where - np.repeat(corners, counts, axis=0))[:, 1:].astype(np.int32, order="C"),
            volume[tuple(where.T)].astype(dtype),
        )


class Cells(NamedTuple):
    """A correlation for each cell of a periodic plane, with weights before it and after it.

    A cell's weights are those of its row times those of its column.
    """

    groups: Any  # these three are a `Stencil` with a plane for each cell, row by row
    places: Any
    taps: Any
    firsts: Any  # where each cell's groups begin, and where the last end
    row_runs: Any  # a row for each: a row of cells; the first line that it adds to, and the end
    column_runs: Any
    rows_before: Any  # (rows, height)
    columns_before: Any  # (columns, width)
    rows_after: Any
    columns_after: Any
    origin_y: int  # the tap that lies on the pixel itself
    origin_x: int

    @classmethod
    def of(
        cls,
        taps: np.ndarray,
        origin: Sequence[int],
        before: Sequence[np.ndarray],
        after: Sequence[np.ndarray],
        dtype: Any,
    ) -> "Cells":
        """`taps` is (rows, columns, height, width). The others have an entry for each axis."""
        planes = taps.reshape(-1, *taps.shape[2:])
        groups, places, weights = Stencil.of(planes, dtype)
        firsts = np.searchsorted(groups[:, 0], np.arange(len(planes) + 1)).astype(np.int32)
        row_runs, column_runs = map(_runs, after)
        shares: list[Any] = [np.array(one, dtype, order="C") for one in (*before, *after)]
        return cls._make([groups, places, weights, firsts, row_runs, column_runs, *shares, *origin])


def _runs(weights: np.ndarray) -> np.ndarray:
    cells, ends = np.nonzero(np.diff(weights != 0, prepend=False, append=False))
    return np.column_stack([cells[::2], ends[::2], ends[1::2]]).astype(np.int32, order="C")
