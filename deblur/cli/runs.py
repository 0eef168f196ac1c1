"""`deblur restore`: read, restore and write one file or many."""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur import progress
from deblur.assembly import needs_estimate
from deblur.backend import is_lazy
from deblur.cli.batches import Item, batches
from deblur.cli.fields import save_psf, say_curve
from deblur.cli.maps import MapFlags
from deblur.cli.terminal import progress_bar, say
from deblur.errors import InputError
from deblur.files import lazy
from deblur.files.picture import Picture
from deblur.job.options import UNCHANGED
from deblur.messages import explained, warnings_to
from deblur.outputs.summary import summary
from deblur.outputs.targets import Targets
from deblur.outputs.writing import Destination, notes_to_tell, write_result
from deblur.report import Report, Restoration
from deblur.restorer import restore

Show = Callable[[float], None]  # takes how many files' worth of the current batch is done


@dataclass
class Run:
    targets: Targets
    psf: Any
    sources: dict[str, Any]  # the flags that say where the picture and its PSF came from
    options: dict[str, Any]
    maps: MapFlags
    read: Callable[[Path], Picture]
    depth: str | None
    as_json: bool
    lazily: bool
    check_cluster: Callable[[], None]
    save_psf: Path | None
    stacking: bool = True
    done: int = 0
    unchanged: int = 0  # of those
    statuses: list[int] = field(default_factory=list)  # the exit status for each file that failed
    notes: set[str] = field(default_factory=set)  # each is printed once

    def all(self, skip_existing: bool) -> int:
        """Return the exit status."""
        if folder := self.targets.folder:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: {error.strerror}") from None
        pairs = []
        for source, target in self.targets.pairs:
            if skip_existing and os.path.exists(target):
                self._print_json(source, target, {"skipped": True})
            else:
                pairs.append((source, target))
        try:
            self._each_of(pairs)
        except (KeyboardInterrupt, ConnectionError) as stop:
            if self.targets.many:
                stop.add_note(f"{self.done} of {len(pairs)} restored; --skip-existing resumes")
            raise
        skipped = len(self.targets.pairs) - len(pairs)
        if self.targets.many or skipped:
            unchanged = f", {self.unchanged} unchanged" if self.unchanged else ""
            restored = f"{self.done - self.unchanged} restored{unchanged}"
            say(f"{restored}, {skipped} skipped, {len(self.statuses)} failed")
        return min(self.statuses, default=0)

    def _each_of(self, pairs: list[tuple[Path, Path]]) -> None:
        items = (Item(source, target) for source, target in pairs)
        with progress_bar("Restoring") as bar:

            def show(share: float) -> None:
                bar(self.done + len(self.statuses) + share, len(pairs))

            for batch in batches(items, self._load, self._fail, self._can_stack):
                if len(batch) == 1 or not self._together(batch, show):
                    for item in batch:
                        self._attempt(item, self._restore_and_write, show)

    def _load(self, item: Item) -> None:
        with warnings_to(item.warnings.append):
            item.picture = self.read(item.source)
        self._destination(item).check()

    def _destination(self, item: Item) -> Destination:
        our_choice = not self.targets.named
        return Destination(item.source, item.picture, item.target, self.depth, our_choice)

    def _can_stack(self, picture: Picture) -> bool:
        """Whether it is one picture, whose axes mean the same with one more in front."""
        plain = self.options["mask"] is None and self.options["channel_axis"] == "auto"
        return (
            self.stacking
            and plain
            and not self.maps.texts
            and (picture.alpha is None or bool(picture.alpha.all()))
            and not picture.metadata.get("bayer")
            and picture.metadata.get("errors") is None
            and not (needs_estimate(self.psf) or self.lazily or is_lazy(picture.data))
            and picture.named
            and not {"Q", "T"} & set(picture.axes)
        )

    def _together(self, batch: list[Item], show: Show) -> bool:
        """Restore them as one stack. At any failure give up, since nothing tells whose it is."""
        first, heard = batch[0].picture, set[str]()
        try:
            stack = np.stack([item.picture.data for item in batch])
            picture = replace(first, data=stack, axes="N" + first.axes, alpha=None)
            with warnings_to(heard.add):
                result = self._restored(picture, lambda share: show(len(batch) * share))
        except Exception:
            return False
        each_is_a_batch = len(result.reports) > len(batch)
        if each_is_a_batch or heard - set(result.report.warnings):  # or a warning has no owner
            self.stacking = False  # the rest would most likely be restored twice as well
            return False
        for item, image, report in zip(batch, result.image, result.reports, strict=True):
            item.warnings += report.warnings
            self._attempt(item, self._write, image, report, show)
        return True

    def _attempt(
        self, item: Item, work: Callable[..., tuple[Report, int]], *arguments: Any
    ) -> None:
        """Call `work(item, *arguments)`. Its warnings and its failure are this file's alone."""
        for text in item.warnings:
            self._warn(item, text)

        def hear(text: str) -> None:
            item.warnings.append(text)
            self._warn(item, text)

        try:
            with warnings_to(hear):
                report, clipped = work(item, *arguments)
        except Exception as error:
            self._fail(item, error)
            return
        self.done += 1
        self.unchanged += report.method == UNCHANGED
        self._tell(item, report, clipped)

    def _restored(self, picture: Picture, show: Show, **maps: Any) -> Restoration[Any]:
        if self.lazily and not is_lazy(picture.data):
            da, _ = lazy.libraries()
            picture = replace(picture, data=da.from_array(picture.data, name=False))
        options = self.options | maps
        if options["axes"]:  # the picture has taken them, and a stack has one more
            options["axes"] = picture.axes
        options["progress"] = lambda done, total: show(done / total)
        return restore(picture, self.psf, **options)

    def _restore_and_write(self, item: Item, show: Show) -> tuple[Report, int]:
        result = self._restored(item.picture, show, **self.maps.maps_for(item.source))
        if self.save_psf:
            save_psf(self.save_psf, result.psf, result.field, item.picture)
            if result.report.estimate:
                say_curve(np.ravel(np.array(result.report.gamma, object))[0])
        return self._write(item, result.image, result.report, show)

    def _write(self, item: Item, image: Any, report: Report, show: Show) -> tuple[Report, int]:
        """Return the final report, and how many values were clipped."""
        with progress.listening(show):
            return write_result(self._destination(item), image, report, self.sources)

    def _tell(self, item: Item, report: Report, clipped: int) -> None:
        notes = notes_to_tell(report) + self._destination(item).notes(report)
        report = replace(
            report,
            notes=tuple(dict.fromkeys([*report.notes, *notes])),
            warnings=tuple(dict.fromkeys([*item.warnings, *report.warnings])),
        )
        for text in notes:
            if text not in self.notes:
                self.notes.add(text)
                say(f"note: {text}")
        fields = report.to_dict() | {"clipped_on_writing": clipped}
        self._print_json(item.source, item.target, fields)
        if not self.targets.many or report.estimate:
            say(f"{item.target}: {summary(report, clipped, item.picture.arcseconds)}")

    def _warn(self, item: Item, text: str) -> None:
        say(f"warning: {_about(item.source, text) if self.targets.many else text}")

    def _fail(self, item: Item, error: Exception) -> None:
        if not isinstance(error, InputError):
            self.check_cluster()
        if not self.targets.many:
            raise error
        say(f"error: {_about(item.source, explained(error))}")
        self._print_json(item.source, item.target, {"error": explained(error)})
        self.statuses.append(2 if isinstance(error, InputError) else 1)

    def _print_json(self, source: Path, target: Path, fields: dict[str, Any]) -> None:
        if self.as_json:
            print(json.dumps({"input": str(source), "output": str(target)} | fields), flush=True)


def _about(source: Path, text: str) -> str:
    return f"{source}: {text.removeprefix(f'{source}: ')}"
