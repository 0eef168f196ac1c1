"""Runs a job on arrays in memory: some members at a time, and tile by tile."""

from deblur import progress
from deblur.backend import Array, backend_of, move
from deblur.backend.memory import in_words
from deblur.errors import InputError
from deblur.pipeline import watching
from deblur.pipeline.job import Job
from deblur.pipeline.ledger import Ledger
from deblur.pipeline.source import Source
from deblur.pipeline.tiles import Tiling


def execute(job: Job, source: Source, tiling: Tiling, together: int, ledger: Ledger) -> Array:
    """The restored frames, on the device that the source's frames are on."""
    home, total = backend_of(source.frames), len(source.frames)
    size = source.frames.size * job.dtype.itemsize
    if size > home.free_bytes():
        raise InputError(
            f"the result needs {in_words(size)}, but only {in_words(home.free_bytes())} is free; "
            "pass a Dask array, or use Zarr files, for data of this size"
        )
    with home.active():
        out = home.xp.zeros(source.frames.shape, job.dtype)
    begin = 0
    while begin < total:
        members = slice(begin, min(begin + together, total))
        try:
            with progress.part(members.start / total, members.stop / total):
                _fill(job, source, members, tiling, ledger, out)
            begin = members.stop
            continue
        except MemoryError:
            pass  # leave the handler first: the traceback holds the arrays that filled the memory
        source.backend.release()
        if members.stop - begin == 1:
            raise MemoryError(
                f"{source.backend.name} ran out of memory: this job needs about "
                f"{in_words(job.bytes_for(tiling.window_shape))} for one picture; "
                "a lower max_memory makes it work in tiles"
            )
        together, ledger.counts[members] = (members.stop - begin) // 2, 0
        with home.active():
            out[members] = 0
    return out


def _fill(
    job: Job, source: Source, chunk: slice, tiling: Tiling, ledger: Ledger, out: Array
) -> None:
    home, size = backend_of(out), chunk.stop - chunk.start
    for plan in job.plans(source.members(chunk)):
        first, last = plan.members.start, plan.members.stop
        members = slice(chunk.start + first, chunk.start + last)
        ledger.add_plan(members, plan)
        for i, tile in enumerate(tiling):
            ends = ((first + (last - first) * done / len(tiling)) / size for done in (i, i + 1))
            with progress.part(*ends):
                piece = job.restore_tile(source.members(members), plan, tile)
            with home.active():
                out[(members, slice(None), *tile.part)] += move(piece.outcome.image, home)
            ledger.add_piece(members, piece)
            if i == len(tiling) // 2:
                ledger.add_details(members, piece.outcome.details)
            if watcher := watching.current():
                with progress.listening(None):
                    watcher(members, tile, plan.survey.levels, piece.outcome.replays)
            del piece
