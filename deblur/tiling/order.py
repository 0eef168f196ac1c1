"""What both ways to run a job are given."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from deblur.backend import Array, threads
from deblur.job.job import Job, Piece
from deblur.job.layout import Cut
from deblur.job.ledger import Ledger
from deblur.job.tile import Tile
from deblur.sensor.levels import Levels
from deblur.sensor.patches import Inspection
from deblur.sensor.source import Source

Watcher = Callable[[slice, Tile, Levels, Piece], None]  # is shown each tile of some members
Group = tuple[int, int]  # members that are taken at once: the first, and the one past the last


@dataclass(frozen=True)
class Order:
    """One run of a job."""

    cut: Cut
    strength: float
    ledger: Ledger
    watcher: Watcher | None = None


@dataclass
class Measured:
    """What has been measured of a picture in one layout, and holds for every PSF."""

    inspections: dict[Group, Inspection] = field(default_factory=dict)
    mosaic: tuple[Array, Array | None] | None = None  # of a Dask array's first picture, and mask

    def inspection(self, group: Group, job: Job, source: Source) -> Inspection:
        """`source` holds the group's members only."""
        if group not in self.inspections:
            self.inspections[group] = job.inspect(source)
        return self.inspections[group]


@contextmanager
def working_on(source: Source, most_threads: int | None) -> Iterator[None]:
    with source.backend.active(), threads.limit(most_threads), threads.serial_blas:
        yield
