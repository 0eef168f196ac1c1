"""A checked request, and its two stages: plan for whole pictures, then restore any tile of them."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, per_member
from deblur.job.layout import Layout
from deblur.job.options import AUTO, Options
from deblur.job.selection import AS_ASKED, built
from deblur.job.tile import Tile
from deblur.members import PerMember, runs_of
from deblur.methods import auto
from deblur.methods.base import Method, Prepared, Replay
from deblur.report import Details
from deblur.sensor.levels import Levels, measure_levels
from deblur.sensor.noise import StatedNoise
from deblur.sensor.observation import Observation, observe
from deblur.sensor.patches import Inspection
from deblur.sensor.source import Source
from deblur.sensor.survey import Survey
from deblur.windows import Shape

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan(PerMember):
    """Everything that is decided before any tile, for neighbouring members that share a method."""

    method: Method[Any]
    reason: str
    levels: Levels
    measured_noise: np.ndarray  # white, for each member and channel, in units of the contrast
    prepared: Prepared


class Counts(NamedTuple):
    """Of the values in a tile's core, for each member."""

    missing: np.ndarray
    clipped: np.ndarray
    outliers: np.ndarray


class Piece(NamedTuple):
    """A tile's weighted contribution, in the picture's units, and what happened on the way."""

    image: Array
    details: list[list[Details]]
    counts: Counts
    replays: tuple[Replay, ...]


@dataclass(frozen=True)
class Job:
    """It holds no picture, so that it is small enough to send to every worker.

    Attributes:
        methods: The one that was asked for; or, under `auto`, those that it may pick.
        psfs: One PSF, or one for each channel, along the first axis.
        psf_error: The least noise that the PSF's own error makes, of the contrast.
    """

    methods: dict[str, Method[Any]]
    chooses: bool
    psfs: np.ndarray
    psf_error: float
    layout: Layout
    dtype: np.dtype[Any]
    boundary: str
    noise: StatedNoise
    saturation: float | None

    @classmethod
    def of(
        cls,
        method: str,
        options: Options,
        psfs: np.ndarray,
        psf_error: float,
        layout: Layout,
        dtype: np.dtype[Any],
    ) -> "Job":
        names = auto.candidates(layout.ndim) if method == AUTO else [method]
        return cls(
            methods={name: built(name, options) for name in names},
            chooses=method == AUTO,
            psfs=psfs,
            psf_error=psf_error,
            layout=layout,
            dtype=dtype,
            boundary=options["boundary"],
            noise=StatedNoise.of(options["noise"]),
            saturation=options["saturation"],
        )

    @property
    def is_periodic(self) -> bool:
        return self.boundary == "periodic"

    def halo(self, methods: Iterable[Method[Any]]) -> Shape:
        """One that serves all these methods. A periodic picture is always needed whole."""
        if self.is_periodic:
            return self.layout.space
        halo = np.max([method.halo(self.psfs) for method in methods], axis=0)
        if self.boundary != AUTO:  # for the rims that `restore_tile` leaves out
            halo += np.array(self.psfs.shape[1:]) // 2
        return tuple(halo.tolist())

    def bytes_for(self, window: Shape, methods: Iterable[Method[Any]]) -> int:
        """The working memory for one member's window, with any of these methods."""
        taps, channels = self.psfs.shape[1:], self.layout.channels
        return self.dtype.itemsize * max(m.memory(window, taps, channels) for m in methods)

    def inspect(self, source: Source) -> Inspection:
        """The part of the planning that does not depend on the PSF."""
        # `zero` is the one rule that tells a picture from that picture plus a constant.
        levels = measure_levels(source.sample, self.saturation, keep_zero=self.boundary == "zero")
        _log.debug(
            "levels: black %s, contrast %s, clipped from %s",
            levels.black,
            levels.contrast,
            levels.clip,
        )
        return Inspection(levels, keeps_patches=self.layout.members == 1)

    def plans(self, source: Source, inspection: Inspection) -> list[tuple[slice, Plan]]:
        """For each run of like members of the source, where it lies and its plan."""
        survey = Survey.of(source, inspection, self.psfs, self.noise, self.psf_error)
        _log.debug(
            "noise: measured as %s, or %s with the PSF's error; %s is used",
            (survey.measured.white * survey.levels.contrast[:, None]).tolist(),
            (survey.measured.total * survey.levels.contrast[:, None]).tolist(),
            "the stated level" if survey.noise_is_stated else "the measurement",
        )
        if self.chooses:
            choices = auto.choose(survey)
        else:
            (asked,) = self.methods
            choices = [auto.Choice(asked, AS_ASKED)] * len(source.frames)

        plans = []
        # Clipped lights change what a method does, so members with and without them go apart.
        for (choice, _), members in runs_of(zip(choices, survey.lit, strict=True)):
            method, part = self.methods[choice.method], survey.of_members(members)
            _log.debug("method: %r, %s", method, choice.reason)
            prepared = method.prepare(part)
            _log.debug("prepared: %s", prepared)
            plan = Plan(method, choice.reason, part.levels, part.measured.white, prepared)
            plans.append((members, plan))
        return plans

    def restore_tile(self, source: Source, plan: Plan, tile: Tile, strength: float) -> Piece:
        """`source` holds the plan's members only."""
        xp, inner = source.backend.xp, (..., *tile.inner)
        seen = observe(source, tile.window, plan.levels, self.psfs)
        if self.boundary != AUTO:  # the rule does not hold where the picture goes on
            seen = seen.without_rims(tile.cuts)
        outcome = plan.method.run(seen, plan.prepared, strength)

        image = outcome.image[inner] * per_member(plan.levels.contrast, seen.data)
        image += per_member(plan.levels.black, image)
        if outcome.least is not None:
            xp.maximum(image, per_member(outcome.least, image), out=image)
        if seen.missing is not None:  # NaN and infinity come back as they were
            stored = source.load(tile.window)[0][inner]
            image = xp.where(xp.isfinite(stored), image, stored)
        if tile.is_blended:
            image *= tile.weights(like=image)
        return Piece(image, outcome.details, _counted(seen, tile, source), outcome.replays)


def _counted(seen: Observation, tile: Tile, source: Source) -> Counts:
    xp, core = source.backend.xp, (..., *tile.core)

    def count(flags: Array) -> Array:
        return flags[core].sum(axis=tuple(range(1, flags.ndim)))

    clipped, unseen = count(seen.clipped), count(seen.weights == 0)
    missing = xp.zeros_like(unseen) if seen.missing is None else count(seen.missing)
    return Counts(*source.backend.to_host(xp.stack([missing, clipped, unseen - missing])))
