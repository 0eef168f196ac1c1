"""Runs a job on a Dask array: the same plan and the same tile function, as a graph.

Each picture is planned on a mosaic of a few of its parts, so that no pass over all the data is
needed. Only the first picture is planned at once. The plans of the others are tasks of the graph.
A series has one plan, which is made at once from a few of its pictures.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np

from deblur.backend import Array, backend_of, move, select, threads
from deblur.errors import warn
from deblur.job.check import Check
from deblur.job.job import Job
from deblur.job.plan import Plan
from deblur.job.series import spread_over
from deblur.sensor.inspection import Inspection
from deblur.sensor.source import Maps, Source
from deblur.tiling.budget import Budget, side_by_side
from deblur.tiling.order import Measured, Order, working_on
from deblur.tiling.recut import chunks_of, recut, spans_of
from deblur.tiling.tiles import Tiling
from deblur.tiling.turns import turn_on
from deblur.windows import Shape, whole

_NOTE = "the result is lazy, so this describes only the plan for the first picture"
_NOTE_ON_SERIES = "the result is lazy, so this describes only the plan"
# The count and the side of the mosaic's parts along each axis. They enclose the survey's patches.
_MOSAIC = {1: [(9, 1 << 17)], 2: [(3, 768), (3, 768)], 3: [(1, 64), (2, 256), (2, 256)]}


@dataclass(frozen=True)
class Worker:
    """What a task needs. Each task picks its device where it runs."""

    job: Job
    device: str
    most_threads: int | None
    fitting: int = 1  # how many tasks one process has the memory for

    def source(self, frames: Array, maps: Maps) -> Source:
        return Source(frames, maps, select(self.device, frames)[0], self.job.dtype)

    @contextmanager
    def in_turn(self, source: Source) -> Iterator[None]:
        at_once = min(self.fitting, side_by_side(source.backend))
        with turn_on(source.backend.name, at_once), working_on(source, self.most_threads):
            yield
            if source.backend.asynchronous:  # or each of Dask's threads would keep its FFT plans
                source.backend.release()

    def plan(self, mosaic: Array, *maps: Array | None) -> np.ndarray:
        source = self.source(mosaic, Maps(*maps))
        with self.in_turn(source):
            plan = self.job.one_plan(source, Inspection(keeps=False))
        return _boxed(plan, mosaic.ndim)


@dataclass(frozen=True)
class TileTask:
    worker: Worker
    tiling: Tiling
    strength: float

    def restore(
        self, plan: np.ndarray, frames: Array, *maps: Array | None, block_id: Shape = ()
    ) -> Array:
        """The block `frames` is one tile's window."""
        source = self.worker.source(frames, Maps(*maps))
        tile = self.tiling.tile(block_id[2:])
        with self.worker.in_turn(source):
            piece = self.worker.job.restore_tile(source, plan.item(), tile, self.strength)
        texts = [text for channel in piece.details[0] for text in channel.warnings]
        check = Check.of([piece.tally], 0)
        texts += check.warnings(plan.item().method, self.strength, self.worker.job)
        for text in dict.fromkeys(texts):
            warn(text)
        return move(piece.image, backend_of(frames))


class Lazy:
    """Like `InMemory`, but its results are not yet computed."""

    def __init__(
        self, worker: Worker, array: Any, maps: Maps, budget: Budget, measured: Measured
    ) -> None:
        job = worker.job
        self._worker, self._array, self._budget = worker, array, budget
        self._inputs = job.layout.frames(array), *maps.each(da.asarray)
        self._mosaics = [None if one is None else _mosaic(one) for one in self._inputs]
        budget.divide(job, job.methods.values(), whole(job.layout.space))  # which may refuse it

        if measured.mosaic is None:
            some = spread_over(job.layout.members) if job.is_series else slice(1)
            first, *own = da.compute(*(None if m is None else m[some] for m in self._mosaics))
            measured.mosaic = first, Maps(*own)
        source = worker.source(*measured.mosaic)
        with working_on(source, worker.most_threads):
            self._first_plan = job.one_plan(source, measured.inspection)
        self.shared = self._first_plan if job.is_series else None

    def restore(self, order: Order) -> Any:
        job, worker, first = self._worker.job, self._worker, self._first_plan
        members, frames = slice(0, job.layout.members), self._inputs[0]
        is_known = job.layout.members == 1 or job.is_series or not job.chooses  # every method
        methods = [first.method] if is_known else list(job.methods.values())
        division = self._budget.divide(job, methods, order.cut.region)
        tiling = division.tiling

        settled = (first.method.settled() if is_known else {}) | division.settled
        for run, plan in first.for_each(members) if job.is_series else [(members, first)]:
            order.ledger.open(run, plan, len(tiling), settled)
        order.ledger.note(members, _NOTE_ON_SERIES if job.is_series else _NOTE)
        if division.warning:
            order.ledger.warn(members, division.warning)

        worker = replace(worker, fitting=division.fitting)
        at_once = min(division.fitting, self._budget.sharers)
        if worker.most_threads is None and len(frames) * len(tiling) >= at_once:
            worker = replace(worker, most_threads=math.ceil(threads.cores() / at_once))
        front = spans_of(((1,) * len(frames), (job.layout.channels,)))
        windows = front + [[side.window for side in strip.sides] for strip in tiling.strips]
        places = front + [[side.place for side in strip.sides] for strip in tiling.strips]
        tiles = [None if a is None else recut(a, spans_of(a.chunks), windows) for a in self._inputs]
        pieces = da.map_blocks(
            TileTask(worker, tiling, order.strength).restore,
            self._plans(worker),
            *tiles,
            chunks=chunks_of(places),
            meta=frames._meta.astype(job.dtype),
        )
        restored = recut(pieces, places, spans_of(frames[(..., *order.cut.region)].chunks))
        return order.cut.layout.picture(restored).rechunk(self._array[order.cut.index].chunks)

    def _plans(self, worker: Worker) -> Any:
        """A block for each member, which holds its plan; or one for all."""
        first = _boxed(self._first_plan, self._inputs[0].ndim)
        plans = da.from_array(first, chunks=1, name=False)
        if worker.job.layout.members == 1 or worker.job.is_series:
            return plans
        others = [None if mosaic is None else mosaic[1:] for mosaic in self._mosaics]
        later = da.map_blocks(worker.plan, *others, chunks=first.shape, meta=first[:0])
        return da.concatenate([plans, later])


def _boxed(plan: Plan, ndim: int) -> np.ndarray:
    """As a block that Dask broadcasts over all of a member's tiles."""
    return np.full((1,) * ndim, plan, object)


def _mosaic(frames: Any) -> Any:
    """With one block for each member."""
    for axis, (count, side) in enumerate(_MOSAIC[frames.ndim - 2], start=2):
        length = frames.shape[axis]
        if length > count * side:
            starts = [(2 * i + 1) * length // (2 * count) - side // 2 for i in range(count)]
            starts = [at - at % 2 for at in starts]  # which keeps a Bayer pattern in step
            parts = [frames[(*[slice(None)] * axis, slice(at, at + side))] for at in starts]
            frames = da.concatenate(parts, axis)
    return frames.rechunk((1, *[-1] * (frames.ndim - 1)))
