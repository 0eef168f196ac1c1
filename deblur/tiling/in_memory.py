"""Runs a job on arrays in memory: some members at a time, and tile by tile."""

import math
from collections.abc import Callable

from deblur import progress
from deblur.backend import Array, backend_of, move
from deblur.backend.memory import in_words
from deblur.errors import InputError
from deblur.job.check import Check
from deblur.job.job import Job
from deblur.job.layout import Cut
from deblur.job.plan import Plan
from deblur.sensor.source import Source
from deblur.tiling.budget import Budget
from deblur.tiling.order import Group, Measured, Order, working_on
from deblur.windows import whole

_SMALL = 1 << 24  # bytes; asking what is free would take a noticeable part of such a run


class InMemory:
    """The first group of members is planned at once, and each later one when it is first needed.

    Threads may share it. Two of them may then both plan a group, but they come to the same plan.
    The members of a series have one plan, which is `shared`.
    """

    def __init__(
        self, job: Job, source: Source, budget: Budget, most_threads: int | None, measured: Measured
    ) -> None:
        self._job, self._source, self._budget = job, source, budget
        self._most_threads, self._measured = most_threads, measured
        self._plans: dict[Group, list[tuple[slice, Plan]]] = {}
        self._whole = budget.divide(job, job.methods.values(), whole(job.layout.space))
        with working_on(source, most_threads):
            self.shared = job.one_plan(source, measured.inspection) if job.is_series else None
            self._or_in_halves(self._groups()[0], self._plans_for)

    def restore(self, order: Order) -> Array:
        """The restored part of the picture, on the device that the picture is on."""
        out, total = self._zeros(order.cut), self._job.layout.members

        def restore_group(group: Group) -> None:
            for members, plan in self._plans_for(group):
                with progress.part(members.start / total, members.stop / total):
                    self._fill(out, members, plan, order)

        with working_on(self._source, self._most_threads):
            for group in self._groups():
                self._or_in_halves(group, restore_group)
        with backend_of(out).active():
            return move(order.cut.layout.picture(out), backend_of(out))

    def _groups(self) -> list[Group]:
        total, size = self._job.layout.members, self._whole.together
        return [(first, min(first + size, total)) for first in range(0, total, size)]

    def _plans_for(self, group: Group) -> list[tuple[slice, Plan]]:
        if self.shared:
            return self.shared.for_each(slice(*group))
        if group not in self._plans:
            first, source = group[0], self._source.of_members(slice(*group))
            self._plans[group] = [
                (slice(first + run.start, first + run.stop), plan)
                for run, plan in self._job.plans(source, self._measured.inspection)
            ]
        return self._plans[group]

    def _zeros(self, cut: Cut) -> Array:
        layout, home = cut.layout, backend_of(self._source.frames)
        shape = layout.members, layout.channels, *layout.space
        size = math.prod(shape) * self._job.dtype.itemsize
        if size > _SMALL and size > (free := home.free_bytes()):
            raise InputError(
                f"the result needs {in_words(size)}, but only {in_words(free)} is free; "
                "pass a Dask array, or use Zarr files, for data of this size"
            )
        with home.active():
            return home.xp.zeros(shape, self._job.dtype)

    def _fill(self, out: Array, members: slice, plan: Plan, order: Order) -> None:
        home, source, ledger = backend_of(out), self._source.of_members(members), order.ledger
        division = self._budget.divide(self._job, [plan.method], order.cut.region)
        tiles = len(division.tiling)
        ledger.open(members, plan, tiles, plan.method.settled() | division.settled)
        if division.warning:
            ledger.warn(members, division.warning)
        if tiles > 1:
            with home.active():
                out[members] = 0  # an attempt that ran out of memory may have begun here

        tallies = []
        for done, tile in enumerate(division.tiling):
            with progress.part(done / tiles, (done + 1) / tiles):
                piece = self._job.restore_tile(
                    source.within(tile.window), plan, tile, order.strength
                )
            with home.active():
                if tiles > 1:
                    out[(members, slice(None), *tile.place)] += move(piece.image, home)
                else:
                    out[members] = move(piece.image, home)
            ledger.add(members, piece, is_middle=done == tiles // 2)
            tallies.append(piece.tally)
            if order.watcher:
                with progress.listening(None):
                    order.watcher(members, tile, plan.sensor.levels, piece)
            del piece  # before the next tile needs the memory
        for row, member in enumerate(range(members.start, members.stop)):
            check = Check.of(tallies, row)
            ledger.check(member, check, check.warnings(plan.method, order.strength, self._job))

    def _or_in_halves(self, group: Group, work: Callable[[Group], object]) -> None:
        """Do the work for the group; or, if the device runs out of memory, for each half of it."""
        if self._succeeds(group, work):
            return
        first, end = group
        if end - first > 1:
            middle = (first + end) // 2
            self._or_in_halves((first, middle), work)
            self._or_in_halves((middle, end), work)
        elif not self._succeeds(group, work):  # the caches may have held what it lacked
            needed = self._job.bytes_for(
                self._whole.tiling.window_shape, self._job.methods.values()
            )
            raise MemoryError(
                f"{self._source.backend.name} ran out of memory: this job needs about "
                f"{in_words(needed)} for one picture; a lower max_memory makes it work in tiles"
            )

    def _succeeds(self, group: Group, work: Callable[[Group], object]) -> bool:
        """If the memory runs out, the device's caches are freed."""
        try:
            work(group)
            return True
        except MemoryError:
            pass  # leave the handler first: the traceback holds the arrays that filled the memory
        self._source.backend.release()
        return False
