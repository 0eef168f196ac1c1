"""Runs a job on a Dask array: the same plan and the same tile function, as a graph.

Each picture is surveyed on a mosaic of a few of its parts, so that no pass over all the data is
needed. Only the first picture's survey is computed at once, for the report.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.backend import Array, backend_of, move, select, threads
from deblur.errors import DeblurWarning
from deblur.pipeline.job import Job
from deblur.pipeline.ledger import Ledger
from deblur.pipeline.recut import chunks_of, recut, spans_of
from deblur.pipeline.source import Source
from deblur.pipeline.tiles import Tiling

# The count and the side of the mosaic's parts along each axis. They enclose the survey's patches.
_MOSAIC = {1: [(9, 1 << 17)], 2: [(3, 768), (3, 768)], 3: [(1, 64), (2, 256), (2, 256)]}


@dataclass(frozen=True)
class Worker:
    """What a task needs. Each task picks its device where it runs."""

    job: Job
    tiling: Tiling
    device: str
    threads: int | None

    def plan(self, frames: Array, mask: Array | None) -> np.ndarray:
        with self._source(frames, mask) as source:
            boxed = np.empty((1,) * frames.ndim, object)
            boxed[(0,) * frames.ndim] = self.job.plans(source)[0]
            return boxed

    def restore(
        self, frames: Array, mask: Array | None, plan: np.ndarray, block_id: Any = ()
    ) -> Array:
        tile = self.tiling.tile(block_id[2:])
        local = tile._replace(window=(slice(None),) * len(tile.window), part=tile.inner)
        with self._source(frames, mask) as source:
            outcome = self.job.restore_tile(source, plan.item(), local).outcome
        for text in outcome.warnings:
            warnings.warn(text, DeblurWarning, stacklevel=1)
        return move(outcome.image, backend_of(frames))

    @contextmanager
    def _source(self, frames: Array, mask: Array | None) -> Iterator[Source]:
        backend, _ = select(self.device, frames)
        with backend.active(), threads.limit(self.threads), threads.serial_blas:
            yield Source(frames, mask, backend, self.job.dtype)


def execute(worker: Worker, frames: Any, mask: Any, ledger: Ledger) -> Any:
    """The restored frames, not yet computed."""
    import dask.array as da

    tiling = worker.tiling
    if worker.threads is None and len(frames) * len(tiling) >= threads.cores():
        worker = replace(worker, threads=1)  # Dask fills the cores with tiles
    inputs = [frames, None if mask is None else da.asarray(mask)]
    mosaics = [None if array is None else _mosaic(array) for array in inputs]
    first = worker.plan(*da.compute(*(None if m is None else m[:1] for m in mosaics)))
    plan = first.item()
    ledger.add_plan(slice(None), plan)
    polished = plan.options.polish if plan.options.method == "tv" else None
    ledger.add_details(slice(None), {"stop": None, "steps": None, "polished": polished})
    ledger.notes.append("the result is lazy, so this describes only the plan for the first picture")
    plans = da.from_array(first, chunks=1, name=False)
    if len(frames) > 1:
        rest = (None if m is None else m[1:] for m in mosaics)
        plans = da.concatenate(
            [plans, da.map_blocks(worker.plan, *rest, chunks=first.shape, meta=first[:0])]
        )
    front = spans_of(((1,) * len(frames), frames.shape[1:2]))
    windows = front + [[side.window for side in sides] for sides in tiling.sides]
    parts = front + [[side.part for side in sides] for sides in tiling.sides]
    tiles = (None if a is None else recut(a, spans_of(a.chunks), windows) for a in inputs)
    meta = frames._meta.astype(worker.job.dtype)
    restored = da.map_blocks(worker.restore, *tiles, plans, chunks=chunks_of(parts), meta=meta)
    return recut(restored, parts, spans_of(frames.chunks))


def _mosaic(frames: Any) -> Any:
    import dask.array as da

    for axis, (count, side) in enumerate(_MOSAIC[frames.ndim - 2], 2):
        if (n := frames.shape[axis]) > count * side:
            starts = [(2 * i + 1) * n // (2 * count) - side // 2 for i in range(count)]
            windows = [(*[slice(None)] * axis, slice(at, at + side)) for at in starts]
            frames = da.concatenate([frames[window] for window in windows], axis)
    return frames.rechunk((1, *[-1] * (frames.ndim - 1)))
