"""Cuts a Dask array into other blocks, which may overlap.

Dask's `overlap` and `rechunk` can do the same, but in several layers, under which its scheduler
keeps most of the picture in memory. With this one layer it keeps a band of blocks.
"""

import itertools
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from deblur.backend import Array, backend_of
from deblur.windows import Shape, Window

Spans = list[list[slice]]  # along each axis, where each block lies in the picture


def spans_of(chunks: tuple[Shape, ...]) -> Spans:
    edges = (itertools.accumulate(sides, initial=0) for sides in chunks)
    return [[slice(*ends) for ends in itertools.pairwise(axis)] for axis in edges]


def chunks_of(spans: Spans) -> tuple[Shape, ...]:
    return tuple(tuple(span.stop - span.start for span in axis) for axis in spans)


def recut(array: Any, old: Spans, new: Spans) -> Any:
    """The array whose blocks lie at `new`. Where blocks at `old` overlap, they are added."""
    name, chunks = f"recut-{tokenize(array.name, old, new)}", chunks_of(new)
    overlaps = [[_overlaps(a, span) for span in b] for a, b in zip(old, new, strict=True)]
    tasks: dict[Any, Any] = {}
    for index in np.ndindex(*map(len, new)):
        pieces, places = [], []
        for sides in itertools.product(*(overlaps[axis][i] for axis, i in enumerate(index))):
            block, within, place = zip(*sides, strict=True)
            pieces.append((f"piece-{name}", *index, *block))
            places.append(place)
            tasks[pieces[-1]] = partial(_piece, within), (array.name, *block)
        shape = tuple(chunks[axis][i] for axis, i in enumerate(index))
        tasks[name, *index] = partial(_sum, shape, places), pieces
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[array])
    return da.Array(graph, name, chunks, meta=array._meta)


def _overlaps(old: list[slice], span: slice) -> list[tuple[int, slice, slice]]:
    """Each old block that meets `span`, with their common part in the block and in the span."""
    found = []
    for i, block in enumerate(old):
        begin, end = max(block.start, span.start), min(block.stop, span.stop)
        is_empty_chunk = span.start == span.stop  # which Dask has, and which needs a block too
        if begin < end or (is_empty_chunk and begin == end):
            in_block = slice(begin - block.start, end - block.start)
            found.append((i, in_block, slice(begin - span.start, end - span.start)))
    return found


def _piece(within: Window, block: Array) -> Array:
    return block[within].copy()  # a view would keep the whole block alive


def _sum(shape: Shape, places: list[Window], pieces: list[Array]) -> Array:
    backend = backend_of(pieces[0])
    with backend.active():
        total = backend.xp.zeros(shape, pieces[0].dtype)
        for place, piece in zip(places, pieces, strict=True):
            total[place] += piece
    return total
