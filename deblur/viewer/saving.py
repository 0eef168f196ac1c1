"""Save: the file that the command line would write, and that command."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from deblur import progress
from deblur.errors import InputError
from deblur.files.depths import output_type
from deblur.messages import warnings_to
from deblur.outputs import conversion
from deblur.outputs.targets import MARK, marked
from deblur.outputs.writing import Destination, write_result
from deblur.viewer.bench import Bench, Tell
from deblur.viewer.document import Document
from deblur.viewer.inputs import Inputs
from deblur.viewer.recipe import Recipe, command_for
from deblur.viewer.remarks import remarks


def usual_target(document: Document) -> Path:
    """Beside the input; or, for an upload, in the folder where the viewer was started."""
    file = document.file
    target = marked(file.path, MARK)
    if conversion.default_depth(target, document.picture):  # which would lose bits
        target = target.with_suffix(".png")
    return target if file.upload is None else Path.cwd() / target.name


@dataclass(frozen=True)
class Saving:
    document: Document
    recipe: Recipe
    target: Path
    depth: str | None

    @classmethod
    def of(cls, document: Document, recipe: Recipe, given: Mapping[str, Any]) -> "Saving":
        """A name without a folder lies in the usual one."""
        usual, name, depth = usual_target(document), given.get("name"), given.get("depth") or None
        if name and "\0" in name:
            raise InputError(f"{name!r} is not a file's name")
        output_type(document.picture, depth)
        target = usual.parent / os.path.expanduser(name) if name else usual
        return cls(document, recipe, target, depth and str(depth))

    @property
    def command(self) -> str:
        flags = self._source_flags | {"axes": self.document.axes}
        flags |= dict(self.recipe.typed) | {"depth": self.depth}
        return command_for(self.document.file, flags, self.target)

    def check(self, inputs: Inputs) -> None:
        """Fail now, before any work, if it cannot or must not be written."""
        inputs.refuse_overwriting(self.target)
        self._destination.check()

    def run(self, bench: Bench, tell: Tell) -> dict[str, Any]:
        """Write it, and return what the page is told."""
        to, result, doubts = self._destination, bench.whole(self.recipe, tell).result, list[str]()
        with warnings_to(doubts.append), progress.listening(tell):
            report, clipped = write_result(to, result.image, result.report, self._source_flags)
        notes = to.notes(report)
        if clipped:
            notes.append(f"{clipped:,} values were clipped; a .tif or .fits of 32 bits keeps them")
        return {
            "path": str(self.target),
            "isFile": self.target.is_file(),
            "remarks": [*remarks("warning", doubts), *remarks("note", notes)],
        }

    @property
    def _destination(self) -> Destination:
        return Destination(self.document.file.path, self.document.picture, self.target, self.depth)

    @property
    def _source_flags(self) -> dict[str, Any]:
        return self.recipe.source_flags(self.document.key)
