"""What is decided for whole pictures, and how one tile is restored by it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of, gathered, host, per_member
from deblur.job.tally import Tally, tally
from deblur.job.tile import Tile
from deblur.methods.auto import Choice
from deblur.methods.base import Method, Outcome, Prepared, Replay
from deblur.psf.placed import Psf
from deblur.report import Details
from deblur.sensor import mosaic
from deblur.sensor.defects import Defects
from deblur.sensor.noise import Noise
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sensor.sensor import Sensor
from deblur.sensor.source import Source
from deblur.sensor.survey import Survey
from deblur.sensor.tone import Tone


class Counts(NamedTuple):
    """Of the values in a tile's core, for each member."""

    missing: np.ndarray
    clipped: np.ndarray
    outliers: np.ndarray
    fills: np.ndarray
    marks: np.ndarray  # that were left out of the fit, but not filled in


class Piece(NamedTuple):
    """A tile's weighted contribution, in the picture's units, and what happened on the way."""

    image: Array
    details: list[list[Details]]
    counts: Counts
    tally: Tally
    replays: tuple[Replay, ...]


@dataclass(frozen=True)
class Plan:
    """For neighbouring members that share a method. A mosaic has a channel for each site here.

    Attributes:
        measured: The noise that the picture shows, even if another is stated.
        has_own_noise: Whether a map or the method gives the noise, so that it need not match.
        prepared: One for all channels, if they are restored together; or else one for each.
    """

    method: Method[Any]
    reason: str
    tone: Tone
    psf: Psf
    sensor: Sensor
    defects: Defects
    measured: Noise
    is_mosaic: bool
    has_own_noise: bool
    prepared: tuple[Prepared, ...]

    @classmethod
    def of(
        cls, method: Method[Any], reason: str, tone: Tone, survey: Survey, is_mosaic: bool
    ) -> "Plan":
        """The survey's members are all colours, or none is."""
        if (curve := survey.sensor.curve) and not method.follows_curve:
            survey = replace(survey, sensor=replace(survey.sensor, curve=curve.with_unit_slope()))
        parts = [survey]
        together = survey.sensor.is_colour.all() or (method.needs_all_channels and not is_mosaic)
        if survey.source.channels > 1 and not together:
            parts = [survey.of_channels(slice(c, c + 1)) for c in range(survey.source.channels)]
        prepared = tuple(map(method.prepare, parts))
        defects = survey.defects.only_fills() if method.finds_marks else survey.defects
        found = survey.psf, survey.sensor, defects, survey.measured
        has_own_noise = survey.source.maps.noise is not None
        has_own_noise |= method.measures_noise and not survey.noise_is_stated
        return cls(method, reason, tone, *found, is_mosaic, has_own_noise, prepared)

    @property
    def noise(self) -> np.ndarray:
        """That the method works with: (members, channels), in units of the contrast."""
        return np.hstack([part.noise for part in self.prepared])

    @property
    def choice(self) -> Choice:
        return Choice(self.method.name, self.reason)

    def for_each(self, members: slice) -> list[tuple[slice, "Plan"]]:
        """This plan of one member, for runs that cover all of these."""
        if self.method.one_by_one:
            return [(slice(at, at + 1), self) for at in range(members.start, members.stop)]
        rows = np.zeros(members.stop - members.start, int)
        copies = replace(
            self,
            sensor=self.sensor.of_members(rows),
            defects=self.defects.of_members(rows),
            measured=self.measured.of_members(rows),
            prepared=tuple(part.of_members(rows) for part in self.prepared),
        )
        return [(members, copies)]

    def restore(self, source: Source, tile: Tile, strength: float, without_rims: bool) -> Piece:
        """`source` holds the plan's members, within the tile's window."""
        corner = tuple(span.start for span in tile.window)

        def as_stored(frames: Array) -> Array:
            return mosaic.as_mosaic(frames, corner, source.space) if self.is_mosaic else frames

        channels = mosaic.as_sites(source, corner) if self.is_mosaic else source
        window = mosaic.of_sites(tile.window) if self.is_mosaic else tile.window
        seen = self.sensor.observe(channels, self.defects, self.psf.within(window))
        outcome = self._run(seen.without_rims(tile.cuts) if without_rims else seen, strength)
        white = self.measured.white
        if outcome.misses is not None:  # such a method knows noise that neighbours share
            white = np.maximum(white, self.noise)
        figures = tally(seen, outcome, self.sensor, white)

        image = self.sensor.stored(outcome.image, seen, channels, outcome.least)
        image = as_stored(_with_kept_pixels(image, seen, channels, self.defects))[
            (..., *tile.inner)
        ]
        if tile.is_blended:
            image *= tile.weights(like=image)
        kinds = seen.missing, seen.clipped == AT_LEAST, seen.weights == 0, seen.fills, outcome.marks
        flags = [None if kind is None else as_stored(kind)[(..., *tile.core)] for kind in kinds]
        if self.is_mosaic:  # the first site speaks for all
            return Piece(image, [row[:1] for row in outcome.details], _counted(flags), figures, ())
        replays = outcome.replays if seen.trend is None else ()  # they would lack the trend
        return Piece(image, outcome.details, _counted(flags), figures, replays)

    def _run(self, seen: Observation, strength: float) -> Outcome:
        if seen.curve and not self.method.follows_curve:
            outcome = self._run(seen.in_light(), strength)
            return outcome._replace(image=seen.curve.scene(outcome.image), replays=())
        count, outcomes = len(self.prepared), []
        if count == 1:
            return self.method.run(seen, self.prepared[0], strength)
        for c, prepared in enumerate(self.prepared):
            with progress.part(c / count, (c + 1) / count):
                outcomes.append(
                    self.method.run(seen.of_channels(slice(c, c + 1)), prepared, strength)
                )
        images, details, least, replays, targets, marks, misses = zip(*outcomes, strict=True)
        joined = partial(backend_of(seen.data).xp.concatenate, axis=1)
        return Outcome(
            joined(images),
            [[own for (own,) in row] for row in zip(*details, strict=True)],
            None if least[0] is None else np.hstack(least),
            sum(replays, ()),
            targets[0],
            None if marks[0] is None else joined(marks),
            None if misses[0] is None else joined(misses),
        )


def _with_kept_pixels(image: Array, seen: Observation, source: Source, defects: Defects) -> Array:
    """NaN, infinity, fills and transparent pixels come back as they were."""
    if seen.missing is None and seen.fills is None:
        return image
    xp, stored = source.backend.xp, source.values()
    kept = ~xp.isfinite(stored)
    for flags in (seen.fills, source.map("transparent")):
        if flags is not None:
            kept |= flags
    if seen.fills is not None:  # a thin mark of a fill's value may be the label of a scale bar
        marks = seen.weights == 0 if seen.missing is None else (seen.weights == 0) & ~seen.missing
        for value in np.moveaxis(defects.fills, -1, 0):
            kept |= marks & (stored == per_member(value, stored))
    return xp.where(kept, stored, image)


def _counted(flags: list[Array | None]) -> Counts:
    """From those that are missing, clipped, unseen for any reason, fills, and marks."""
    some: Array = flags[1]
    sums = gathered(
        [kind if kind is None else backend_of(some).sums(kind) for kind in flags], host()
    )
    none = np.zeros(len(some), int)
    missing, clipped, unseen, fills, marks = (none if one is None else one for one in sums)
    return Counts(missing, clipped, unseen - missing - fills, fills, marks)
