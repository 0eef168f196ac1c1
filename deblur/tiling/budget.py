"""How much memory a job may use, and how it is divided to stay within that."""

import logging
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from deblur.backend import Backend, memory, threads
from deblur.backend.memory import in_words
from deblur.errors import InputError
from deblur.job.job import Job
from deblur.job.options import Options
from deblur.methods.base import Method
from deblur.tiling.tiles import Tiling
from deblur.windows import Window, whole

_SHARE_OF_FREE = 0.6  # leaves room for the result, the FFT's own buffers and other programs
_MOST_SHARERS = 3  # of the usual budget; more tiles side by side get more, or they would be tiny
_TOLERABLE_OVERHEAD = 1.5  # of tiles that only serve to save memory which is free
_WASTEFUL_OVERHEAD = 3  # is worth a warning
_TILES_ON_A_CARD = 2  # one keeps it busy while the host prepares the other
_SURVEY_BYTES = 58  # on the host, for each value that a survey samples: 3.6 MiB for 256²
_MOST_SURVEYED = 768**2  # pixels; of a larger picture only samples cross to the host

_log = logging.getLogger(__name__)


def side_by_side(backend: Backend) -> int:
    """How many tiles keep the device busy."""
    return _TILES_ON_A_CARD if backend.asynchronous else threads.cores()


class Division(NamedTuple):
    tiling: Tiling
    together: int  # how many members to take at once
    fitting: int  # how many tiles the whole budget holds
    settled: dict[str, object]  # the option that gives the same tiles, whatever memory is free

    @property
    def warning(self) -> str | None:
        if self.tiling.overhead <= _WASTEFUL_OVERHEAD:
            return None
        return (
            f"the halo {self.tiling.halo} that this PSF needs dwarfs the tiles, which makes "
            f"{self.tiling.overhead:.0f} times the work; allow larger tiles or more memory"
        )


@dataclass(frozen=True)
class Budget:
    """What the device had free when the job was set up, and the options `max_memory` and `tile`.

    Tiles are sized so that `sharers` of them can run side by side.
    """

    backend: Backend
    free: int
    stated: float | None
    side: int | None
    sharers: int

    @classmethod
    def of(cls, backend: Backend, options: Options, sharers: int) -> "Budget":
        stated = None if options["max_memory"] is None else float(options["max_memory"])
        return cls(backend, backend.free_bytes(), stated, options["tile"], sharers)

    @property
    def most(self) -> float:
        """For one tile."""
        return (self.stated or _SHARE_OF_FREE * self.free) / self.sharers

    @property
    def usual(self) -> float:
        """For one tile. More would not make the device any faster."""
        if self.stated:
            return self.most
        return min(self.most, self.backend.enough_bytes / min(self.sharers, _MOST_SHARERS))

    def affordable(self, job: Job) -> Job:
        """The job; or a leaner one, if the job would be refused or waste work that this saves."""
        if self._overhead(job) == 1:
            return job
        plain, lean = job.without_sky(), job.leaner()
        if lean.methods != job.methods:
            overhead = self._overhead(plain)
            if overhead > _WASTEFUL_OVERHEAD and self._overhead(plain.leaner()) < overhead:
                job = lean
        # Most pictures are no sky, and must not be refused for the halo that one would need.
        return job if math.isfinite(self._overhead(job)) else job.without_sky()

    def holds(self, job: Job) -> bool:
        """Whether the job, or a leaner one, can run at all."""
        plain = job.without_sky()
        return any(math.isfinite(self._overhead(one)) for one in (plain, plain.leaner()))

    def _overhead(self, job: Job) -> float:
        try:
            return self.divide(job, job.methods.values(), whole(job.layout.space)).tiling.overhead
        except InputError:
            return math.inf

    def divide(self, job: Job, methods: Collection[Method[Any]], region: Window) -> Division:
        """For this region of the job's picture, such that any of these methods can run."""
        single = Tiling.single(job.layout.space, region, job.halo(methods))

        def within(limit: float) -> Tiling:
            return single.refined_until(lambda window: job.bytes_for(window, methods) <= limit)

        limit = self.usual
        if self.side is not None:
            tiling = single.with_side(self.side)
        else:
            tiling = within(limit)
            if tiling.overhead > _TOLERABLE_OVERHEAD or job.is_periodic:
                limit = self.most
                tiling = within(limit)
        needed = job.bytes_for(tiling.window_shape, methods)
        self._check(job, tiling, needed)
        _log.debug(
            "tiles: %d of at most %s with the halo %s, which takes %s of the %s allowed",
            len(tiling),
            tiling.window_shape,
            tiling.halo,
            in_words(needed),
            in_words(limit),
        )
        settled: dict[str, object] = {}
        if self.side is None and self.stated is None and (len(tiling) > 1 or needed > self.usual):
            settled["max_memory"] = float(self.sharers * max(limit, needed))
        together = min(self.usual // needed, self._surveyed_at_once(job))
        fitting = min(self.stated or _SHARE_OF_FREE * self.free, self.free) // needed
        return Division(tiling, max(int(together), 1), max(int(fitting), 1), settled)

    def _surveyed_at_once(self, job: Job) -> float:
        """A card may hold more members than the host holds samples of."""
        layout = job.layout
        if not self.backend.asynchronous or layout.members == 1:
            return math.inf
        values = layout.channels * min(math.prod(layout.space), _MOST_SURVEYED)
        return _SHARE_OF_FREE * memory.free_bytes() // (_SURVEY_BYTES * values)

    def _check(self, job: Job, tiling: Tiling, needed: int) -> None:
        if len(tiling) > 1 and job.is_periodic:
            raise InputError(
                "boundary periodic joins the picture's far edges, so it cannot be tiled"
            )
        allowed = min(self.stated or self.free, self.free)
        if needed > allowed:
            raise InputError(
                f"this job needs {in_words(needed)} for a tile of {tiling.window_shape} with its "
                f"halo, but {in_words(allowed)} may be used on {self.backend.name}; "
                "allow more memory, or use a smaller tile or PSF"
            )
