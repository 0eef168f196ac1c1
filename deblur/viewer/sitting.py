"""One run of the viewer: the open picture, and the answer to each of the page's requests."""

import os
import secrets
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deblur.errors import InputError
from deblur.job.psfs import is_auto, is_file_name
from deblur.viewer import blocks, describing
from deblur.viewer.bench import Bench
from deblur.viewer.blocks import Block
from deblur.viewer.display import Display, Look
from deblur.viewer.document import Document, View, in_memory
from deblur.viewer.inputs import MOST_BYTES, MOST_FILES, Input, Inputs
from deblur.viewer.lanes import Line
from deblur.viewer.levels import Levels
from deblur.viewer.recipe import Recipe
from deblur.viewer.saving import Saving, usual_target

Body = Mapping[str, Any]

_DRAWN_AT_ONCE = 1 << 22  # pixels of the picture


class Opened(NamedTuple):
    """A picture with all that is kept for it. The page names it by `mark` in each request."""

    mark: str
    number: int  # of its file
    document: Document
    display: Display
    bench: Bench


class Sitting:
    """Each method that takes a `Line` is a route of the same name."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.saved: Path | None = None  # the latest output
        self._opened: Opened | None = None
        self._first_psfs: list[dict[str, Any]] = []
        self._psf_files: list[Input] = []  # the latest that were used

    def begin_with(
        self, path: Path, key: str | None, axes: str | None, psfs: Sequence[str]
    ) -> None:
        """What the command line has named. A mistake in it is an error there."""
        self._open(self.inputs.add_argument(path), key, axes)
        for text in [] if psfs and is_auto(psfs) else psfs:
            source = self.inputs.add_argument(Path(text)) if is_file_name(text) else text
            name = text if isinstance(source, str) else Path(text).name
            self._first_psfs.append({"source": source, "name": name})
        if sources := [one["source"] for one in self._first_psfs]:
            assert self._opened
            self._opened.bench.check_psf(Recipe.of({"psfs": sources, "options": {}}, self.inputs))

    def begin_upload(self) -> int:
        picture = [self._opened.document.file] if self._opened else []
        return self.inputs.begin_upload(in_use=[*picture, *self._psf_files])

    def start(self, body: Body, line: Line) -> None:
        line.send(
            options=describing.options(),
            limits={"bytes": MOST_BYTES, "files": MOST_FILES},
            picture=self._described(),
        )

    def open(self, body: Body, line: Line) -> None:
        """If that fails, the picture that was open stays."""
        self._open(body["file"], body.get("key") or None, body.get("axes") or None, line)
        self._first_psfs = []
        line.send(picture=self._described())

    def estimate(self, body: Body, line: Line) -> None:
        found = self._of(body).bench.estimate(self._recipe(body), line.progress)
        line.send(estimate=describing.estimate(found))

    def before(self, body: Body, line: Line) -> None:
        opened = self._of(body)
        view, look = opened.document.view(body["view"]), Look.of(body["look"])
        _draw(opened.display, opened.document.block, view, look, opened.display.levels, line)

    def after(self, body: Body, line: Line) -> None:
        """The first block speaks for all: it gives the findings, and any levels."""
        _, _, document, display, bench = self._of(body)
        view, look, levels = document.view(body["view"]), Look.of(body["look"]), None
        with closing(bench.preview(self._recipe(body), view, line.progress)) as previews:
            for restored in previews:
                if levels is None:
                    has_own = display.gives_own_levels(restored, look)
                    levels = display.levels_of(restored) if has_own else display.levels
                    findings = describing.findings(restored, view.index, document)
                    line.send(findings=findings | {"hasOwnLevels": has_own})
                _draw(display, restored.block, view, look, levels, line)

    def whole(self, body: Body, line: Line) -> None:
        bench = self._of(body).bench
        if bench.finishes_unasked:
            bench.whole(self._recipe(body), line.progress)

    def value(self, body: Body, line: Line) -> None:
        """Of one pixel, before and, if it has been restored, after."""
        opened = self._of(body)
        point = opened.document.point(body["index"])
        known = opened.bench.known(self._recipe(body), point) if body.get("recipe") else []
        after = known[-1].block.within(point) if known else None
        before, dtype = opened.document.block.within(point), opened.document.picture.data.dtype
        line.send(before=_texts(before, dtype), after=_texts(after, dtype))

    def command(self, body: Body, line: Line) -> None:
        line.send(command=self._saving(body).command)

    def save(self, body: Body, line: Line) -> None:
        """A file that exists is replaced only if the user has agreed."""
        saving = self._saving(body)
        saving.check(self.inputs)
        if os.path.lexists(saving.target) and not body.get("replace"):
            line.send(exists=str(saving.target))
            return
        told = saving.run(self._of(body).bench, line.progress)
        self.saved = saving.target
        line.send(saved=told)

    def _open(
        self, number: int, key: str | None, axes: str | None, line: Line | None = None
    ) -> None:
        document = Document.of(self.inputs[number], key, axes)
        opened = Opened(secrets.token_hex(8), number, document, Display(document), Bench(document))
        if line:
            line.check()
        last, self._opened = self._opened, opened
        if last and last.document.file.upload != document.file.upload:
            self.inputs.discard(last.document.file.upload)

    def _described(self) -> dict[str, Any] | None:
        if (opened := self._opened) is None:
            return None
        target = usual_target(opened.document)
        return describing.picture(opened.document, opened.display) | {
            "mark": opened.mark,
            "file": opened.number,
            "psfs": self._first_psfs,
            "finishesUnasked": opened.bench.finishes_unasked,
            "output": {"folder": str(target.parent), "name": target.name},
        }

    def _of(self, body: Body) -> Opened:
        opened = self._opened
        if opened is None or opened.mark != body["picture"]:
            raise InputError("another picture has been opened meanwhile; reload this page")
        return opened

    def _recipe(self, body: Body) -> Recipe:
        recipe = Recipe.of(body["recipe"], self.inputs)
        self._psf_files = recipe.files or self._psf_files
        return recipe

    def _saving(self, body: Body) -> Saving:
        return Saving.of(self._of(body).document, self._recipe(body), body["output"])


def _draw(
    display: Display, block: Block, view: View, look: Look, levels: Levels, line: Line
) -> None:
    """Send the part of the block that is in view."""
    shared = blocks.overlap(block.box, view.box)
    for box in blocks.divided(shared, view.axes, _DRAWN_AT_ONCE) if shared else []:
        if part := block.within(box):
            image = display.image(part, view, look, levels)
            rows, columns = ([box[axis].start, box[axis].stop] for axis in view.axes)
            patch = {"rows": rows, "columns": columns, "steps": view.steps, "size": image.size}
            line.send(image.tobytes(), patch=patch)


def _texts(block: Block | None, stored: np.dtype[Any]) -> list[str] | None:
    """As text, since JSON has no NaN. A result for whole numbers gets one decimal."""
    if block is None:
        return None
    values = np.ravel(in_memory(block.values))
    if stored.kind == "f":
        return [f"{value:.{7 if values.itemsize <= 4 else 10}g}" for value in values]
    return [f"{value:.1f}" if values.dtype.kind == "f" else str(int(value)) for value in values]
