"""What both ways to run a job are given."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from deblur.backend import Array, threads
from deblur.job.layout import Cut, Layout
from deblur.job.ledger import Ledger
from deblur.job.plan import Piece
from deblur.job.tile import Tile
from deblur.sensor.inspection import Inspection
from deblur.sensor.levels import Levels
from deblur.sensor.source import Maps, Source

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

    inspection: Inspection
    mosaic: tuple[Array, Maps] | None = None  # of a Dask array's first picture

    @classmethod
    def of(cls, layout: Layout) -> "Measured":
        """A batch keeps nothing, since that would take more memory than it saves time."""
        return cls(Inspection(keeps=layout.members == 1))


@contextmanager
def working_on(source: Source, most_threads: int | None) -> Iterator[None]:
    with source.backend.active(), threads.limit(most_threads), threads.serial_blas:
        yield
