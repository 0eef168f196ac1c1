"""Collects what happens to each picture during one run, and makes the reports of it."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deblur.errors import warn
from deblur.job.check import Check
from deblur.job.layout import Layout
from deblur.job.plan import Piece, Plan
from deblur.job.values import AUTO
from deblur.report import Details, Gamma, PictureReport, Report
from deblur.sensor.defects import MANY_MARKS, MARKS_NOTE

FILLS_NOTE = (
    "bars, frames or wedges that were added after the blur are left as they are; "
    "--no-despike (despike=False) restores them too"
)
MOSAIC_NOTE = "the picture is a Bayer mosaic, and is restored as one"
TONE_NOTE = "the picture does not show the tone curve that its file states; --gamma insists on one"

_FAR_BELOW = 3  # a stated noise this many times below the measured one is in other units
_NOT_YET = "it is planned only when the result is computed"
_TEXTS = ("notes", "warnings")
_COUNTS = "missing", "clipped", "outliers"
_PER_PICTURE = (
    "method",
    "reason",
    "gamma",
    "gamma_reason",
    "saturation",
    "check",
    "confidence",
    *_COUNTS,
)
_PER_CHANNEL = [name for name in Details._fields if name not in _TEXTS]


@dataclass
class Entry:
    """One picture's record. Lists have an item for each channel."""

    method: str
    reason: str
    details: list[Details]  # where tiles differ, those of the one in the middle
    noise: list[float | None]
    saturation: float | None = None  # the lowest, where channels differ
    check: dict[str, float] | None = None
    gamma: Gamma | None = None
    gamma_reason: str | None = None
    estimate: str | None = None
    confidence: float | None = None
    settled: dict[str, object] = field(default_factory=dict)  # options that were left open
    tiles: int = 1
    missing: int = 0
    clipped: int = 0
    outliers: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_borrowed: bool = False  # whether it tells of another picture's plan

    def own(self) -> "Entry":
        """With only what is known of this picture."""
        if not self.is_borrowed:
            return self
        method, channels = str(self.settled.get("method", AUTO)), len(self.details)
        unknown = Entry(method, _NOT_YET, [Details()] * channels, [None] * channels)
        known = "settled", "tiles", "notes", "estimate", "confidence"
        return replace(unknown, **{name: getattr(self, name) for name in known})


class Ledger:
    """For a picture of this layout. `doubts` have been warned of, and concern every member."""

    def __init__(self, layout: Layout, doubts: Sequence[str], notes: Sequence[str]) -> None:
        self._layout, self._doubts, self._notes = layout, list(doubts), list(notes)
        self._entries: dict[int, Entry] = {}
        self._first = 0
        self._issued = {doubt: doubt for doubt in doubts}  # the text of each kind of warning

    def for_part(self, members: slice, layout: Layout) -> "Ledger":
        """A ledger that counts from the first of these members, and writes into this one."""
        part = copy.copy(self)
        part._layout, part._first = layout, self._first + members.start
        return part

    def open(self, members: slice, plan: Plan, tiles: int, settled: dict[str, object]) -> None:
        """Begin these members' entries, or begin them again. A plan for one may stand for all."""
        contrast, channels = plan.sensor.levels.contrast, self._layout.channels
        noise, measured = plan.noise * contrast, plan.measured.white * contrast
        for member in range(members.start, members.stop):
            row = min(member - members.start, len(noise) - 1)
            ceiling = plan.sensor.clipping.ceiling[row].min().item()
            self._entries[self._first + member] = Entry(
                plan.method.name,
                plan.reason,
                details=[plan.method.foreseen(plan.prepared[0])] * channels,
                noise=noise[row, :channels].tolist(),
                saturation=ceiling if math.isfinite(ceiling) else None,
                gamma=plan.tone.gamma,
                gamma_reason=plan.tone.reason,
                settled=settled,
                tiles=tiles,
                is_borrowed=row < member - members.start,
            )
            if plan.is_mosaic:
                self.note(slice(member, member + 1), MOSAIC_NOTE)
            if plan.tone.overrules_file:
                self.note(slice(member, member + 1), TONE_NOTE)
            if not plan.has_own_noise and (measured[row] > _FAR_BELOW * noise[row]).all():
                text = _too_little_noise(np.median(measured[row]))
                self.warn(slice(member, member + 1), text, kind="too little noise")

    def open_unchanged(self, method: str, reason: str) -> None:
        channels = self._layout.channels
        for member in range(self._layout.members):
            entry = Entry(method, reason, [Details()] * channels, [None] * channels)
            self._entries[self._first + member] = replace(entry, settled={"method": method})

    def add(self, members: slice, piece: Piece, is_middle: bool) -> None:
        for row, member in enumerate(range(members.start, members.stop)):
            entry, details = self._entries[self._first + member], piece.details[row]
            entry.missing += int(piece.counts.missing[row])
            entry.clipped += int(piece.counts.clipped[row])
            entry.outliers += int(piece.counts.outliers[row] + piece.counts.fills[row])
            entry.outliers += int(piece.counts.marks[row])
            if piece.counts.fills[row]:
                entry.notes.append(FILLS_NOTE)
            if piece.counts.outliers[row] >= MANY_MARKS:
                entry.notes.append(MARKS_NOTE)
            if is_middle:
                entry.details = details
            for channel in details:
                entry.notes += channel.notes
                for text in channel.warnings:
                    self.warn(slice(member, member + 1), text)

    def check(self, member: int, check: Check, warnings: Sequence[str]) -> None:
        self._entries[self._first + member].check = check.figures()
        for text in warnings:
            self.warn(slice(member, member + 1), text)

    def warn(self, members: slice, text: str, kind: str | None = None) -> None:
        """Record a warning about these members, and issue it if it is the first of its kind."""
        for member in range(members.start, members.stop):
            self._entries[self._first + member].warnings.append(text)
        if (kind or text) not in self._issued:
            self._issued[kind or text] = text
            warn(text)

    def estimated(self, member: int, text: str, confidence: float, doubt: str | None) -> None:
        """Record where a member's PSF came from. Any doubt has been warned of."""
        entry = self._entries[member]
        entry.estimate, entry.confidence = text, round(confidence, 3)
        if doubt:
            entry.warnings.insert(0, doubt)
            self._issued.setdefault(doubt, doubt)

    def note(self, members: slice, text: str) -> None:
        for member in range(members.start, members.stop):
            self._entries[self._first + member].notes.append(text)

    def reports(self, blank: Report) -> tuple[Report, tuple[PictureReport, ...]]:
        """The whole batch's report, and each picture's. `blank` has what is known of the run."""
        entries = [self._entries[member] for member in range(self._layout.members)]
        whole = self._fields(entries, self._layout, blank)
        whole["warnings"] = tuple(self._issued.values())
        shared: dict[str, Any] = {**vars(blank), "seconds": blank.seconds / len(entries)}
        alone = self._layout.of_one_picture()
        pictures = tuple(
            PictureReport(**shared | self._fields([entry.own()], alone, blank)) for entry in entries
        )
        return replace(blank, **whole), pictures

    def _fields(self, entries: list[Entry], layout: Layout, blank: Report) -> dict[str, Any]:
        found: dict[str, Any] = {"shape": layout.shape, "batch": layout.batch}
        for name in _PER_PICTURE:
            found[name] = _merged([[getattr(entry, name)] for entry in entries], layout.batch)
        for name in _PER_CHANNEL:
            rows = [[getattr(channel, name) for channel in entry.details] for entry in entries]
            found[name] = _merged(rows, layout.batch)
        found["noise"] = _merged([entry.noise for entry in entries], layout.batch)
        found["estimate"] = entries[len(entries) // 2].estimate
        found["tiles"] = max(entry.tiles for entry in entries)
        found["notes"] = _once_each(*(entry.notes for entry in entries), self._notes)
        found["warnings"] = _once_each(self._doubts, *(entry.warnings for entry in entries))
        agreed = {
            name: value
            for name, value in entries[0].settled.items()
            if all(entry.settled.get(name) == value for entry in entries)
        }
        has_plane = {"Y", "X"} <= set(layout.letters)
        axes = {"axes": layout.letters if has_plane else None, "channel_axis": layout.channel_axis}
        return found | {"settings": blank.settings | axes | agreed}


def _merged(rows: list[list[Any]], batch: tuple[int, ...]) -> Any:
    """From a row for each member: one value if all agree, or else nested lists."""
    first = rows[0][0]
    if all(value == first for row in rows for value in row):
        return first
    channels_agree = all(value == row[0] for row in rows for value in row)
    items = [row[0] for row in rows] if channels_agree else rows
    for length in reversed(batch):
        items = [items[at : at + length] for at in range(0, len(items), length)]
    return items[0]


def _once_each(*groups: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for group in groups for text in group))


def _too_little_noise(measured: float) -> str:
    return (
        f"the stated noise is far below the {measured:.2g} that the picture shows, so noise "
        "will be amplified; give it in the image's own units, or as a share such as 1%"
    )
