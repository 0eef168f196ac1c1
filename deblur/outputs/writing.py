"""A result goes to its file, with the settings that make it again."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from deblur import __version__
from deblur.backend import is_lazy
from deblur.files.access import write
from deblur.files.appearance import ROWS_NOTE
from deblur.files.atomic import replacing
from deblur.files.capacity import check_room, check_writable
from deblur.files.picture import Picture
from deblur.files.uncertainty import ERRORS_NOTE
from deblur.job.ledger import FILLS_NOTE, MARKS_NOTE, MOSAIC_NOTE
from deblur.job.optics import COARSE_NOTE
from deblur.job.options import UNCHANGED
from deblur.job.psfs import SHAKE_NOTE
from deblur.methods.sky import NOTES as SKY_NOTES
from deblur.outputs import conversion
from deblur.report import Report
from deblur.stack.notes import BLANK, STRETCHED

_OF_STACKS = BLANK, STRETCHED, COARSE_NOTE
_TOLD = ROWS_NOTE, FILLS_NOTE, MARKS_NOTE, MOSAIC_NOTE, SHAKE_NOTE, *SKY_NOTES, *_OF_STACKS


class Destination(NamedTuple):
    """Where the result for the `picture` of the file `source` goes.

    `depth` is the flag. `our_choice` is whether the user left the output's format to us.
    """

    source: Path
    picture: Picture
    target: Path
    depth: str | None
    our_choice: bool = False

    @property
    def written_depth(self) -> str | None:
        if self.depth is None and self.our_choice:
            return conversion.default_depth(self.target, self.picture)
        return self.depth

    def check(self) -> None:
        """Fail now, before any work, if the result could not be written."""
        check_writable(self.target, self.picture, self.written_depth)
        check_room(self.target, self.picture.data)

    def notes(self, report: Report) -> list[str]:
        """On what becomes of the file in writing."""
        source, picture, target, depth, our_choice = self
        has_stale_errors = report.method != UNCHANGED and conversion.carries_errors(target, picture)
        notes = [ERRORS_NOTE] if has_stale_errors else []
        return notes + conversion.notes_on(source, target, picture, our_choice, depth)


def write_result(
    to: Destination, image: Any, report: Report, flags: Mapping[str, Any]
) -> tuple[Report, int]:
    """Return the final report, and how many values were clipped.

    `flags` are those that say where the picture and its PSF came from. They join the settings.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    report = replace(report, settings=report.settings | given)
    if report.method == UNCHANGED and conversion.can_copy(to.source, to.target, to.depth):
        with replacing(to.target) as output:
            output.write(to.source.read_bytes())
        return report, 0
    start = time.perf_counter()
    note = _note_for_file(report)
    clipped = write(to.target, image, like=to.picture, depth=to.written_depth, note=note)
    if is_lazy(image):  # the work was done while writing
        report = replace(report, seconds=report.seconds + time.perf_counter() - start)
    return report, clipped


def notes_to_tell(report: Report) -> list[str]:
    """Those that a user should hear without asking for the report."""
    return [text for text in report.notes if text.startswith(_TOLD)]


def _note_for_file(report: Report) -> str:
    """The settings that make the same picture again, and two figures that were found."""
    # Left out, `channel_axis` would mean auto, and not none.
    fields = {k: v for k, v in report.settings.items() if v is not None or k == "channel_axis"}
    for name, figure in (("steps", report.steps), ("noise_used", report.noise)):
        if isinstance(figure, int | float):  # a list of them can be very long
            fields[name] = figure
    return f"deblur {__version__} {json.dumps(fields)}"
