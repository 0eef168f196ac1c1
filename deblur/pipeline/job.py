"""A checked request, and its two stages: plan for whole pictures, then restore any tile of them."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import reduce
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, Backend
from deblur.backend.memory import in_words
from deblur.errors import InputError
from deblur.pipeline import posing
from deblur.pipeline.catalog import METHODS
from deblur.pipeline.choice import Choice, choose
from deblur.pipeline.krylov import basis_size
from deblur.pipeline.layout import Layout
from deblur.pipeline.options import Options
from deblur.pipeline.report import Outcome
from deblur.pipeline.source import Source
from deblur.pipeline.survey import Survey, surveyed
from deblur.pipeline.tiles import Shape, Tile, Tiling, halo_for
from deblur.variational.grid import CLIPPED, UNSEEN, grid_shape

COUNTED = ("missing", "clipped", "outliers")

_SHARE_OF_FREE = 0.6
_TOLERABLE_OVERHEAD = 1.5  # of tiles that only serve to save memory which is free
_SAMPLE_SIDES = {1: (1 << 17,), 2: (512, 512), 3: (64, 128, 128)}


class Plan(NamedTuple):
    """Everything that is fixed before tiling, for neighbouring members that share a method."""

    members: slice
    options: Options
    reason: str
    survey: Survey


class Piece(NamedTuple):
    """A tile's weighted contribution, in the picture's units, and what happened on the way."""

    outcome: Outcome
    counts: np.ndarray  # (members, len(COUNTED))


@dataclass(frozen=True)
class Job:
    options: Options
    psfs: np.ndarray
    layout: Layout
    dtype: Any

    def bytes_for(self, window: Shape) -> float:
        """The working memory for one member's window."""
        options, channels = self.options, self.layout.channels
        method = METHODS["tv" if options.method == "auto" else options.method]
        taps = self.psfs.shape[1:]
        if "precond" in method.options:
            grid = math.prod(grid_shape(window, taps, "auto", posing.GAP))
            values = (method.arrays + basis_size(options)) * grid + 4 * channels * math.prod(window)
        else:
            values = (
                method.arrays * channels * math.prod(grid_shape(window, taps, options.boundary))
            )
        return values * np.dtype(self.dtype).itemsize

    def divide(
        self, backend: Backend, side: int | None, budget: float | None, sharers: int = 1
    ) -> tuple[Tiling, int]:
        """The tiles, and how many members to take at once. `sharers` tiles run side by side."""
        shape, halo, free = self.layout.spatial, halo_for(self.psfs), backend.free_bytes()
        most = (budget or _SHARE_OF_FREE * free) / sharers
        modest = most if budget else min(most, backend.enough_bytes / min(sharers, 3))
        if side is not None:
            tiling = Tiling.of_side(shape, halo, side)
        else:
            tiling = Tiling.within(shape, halo, lambda window: self.bytes_for(window) <= modest)
            if tiling.overhead > _TOLERABLE_OVERHEAD or self.options.boundary == "periodic":
                tiling = Tiling.within(shape, halo, lambda window: self.bytes_for(window) <= most)
        if len(tiling) > 1 and self.options.boundary == "periodic":
            raise InputError(
                "boundary periodic joins the picture's far edges, so it cannot be tiled"
            )
        needed = self.bytes_for(tiling.window_shape)
        if needed > min(budget or free, free):
            raise InputError(
                f"this job needs {in_words(needed)} for a tile of {tiling.window_shape} with its "
                f"halo, but {in_words(min(budget or free, free))} may be used on {backend.name}; "
                "allow more memory, or use a smaller tile or PSF"
            )
        return tiling, max(int(modest // needed), 1)

    def plans(self, source: Source) -> list[Plan]:
        survey, plans, begin = surveyed(source, self.psfs, self.options), [], 0
        asked = Choice(self.options.method, self.options.polish, "as the options ask")
        choices = choose(survey) if asked.method == "auto" else [asked] * len(source.frames)
        for ((method, polish, reason), _), run in itertools.groupby(
            zip(choices, survey.lit, strict=True)
        ):
            members = slice(begin, begin := begin + len(list(run)))
            options = replace(self.options, method=method, polish=polish)
            plan = Plan(members, options, reason, survey.members(members))
            plans.append(self._prepared(source.members(members), plan))
        return plans

    def restore_tile(self, source: Source, plan: Plan, tile: Tile) -> Piece:
        """`source` holds the plan's members only."""
        backend, levels = source.backend, plan.survey.levels
        seen = source.observe(tile.window, levels, self.psfs)
        outcome = resolve_name(METHODS[plan.options.method].run)(seen, plan.survey, plan.options)

        def each(values: np.ndarray) -> Array:
            return backend.asarray(
                values.reshape(len(values), -1, *(1 for _ in tile.ramps)), self.dtype
            )

        image = outcome.image[(..., *tile.inner)] * each(levels.contrast)
        image += each(levels.black)
        if outcome.least is not None:
            backend.xp.maximum(image, each(outcome.least), out=image)
        raw, mask = source.load(tile.part)
        finite, kinds = backend.xp.isfinite(raw), seen.kinds[(..., *tile.inner)]
        if not finite.all():
            image = backend.xp.where(finite, image, raw)
        missing = ~finite if mask is None else ~finite | (mask != 0)
        flags = missing, kinds == CLIPPED, (kinds == UNSEEN) & ~missing
        if any((ramp != 1).any() for ramp in tile.ramps):
            image *= reduce(
                lambda a, b: a * b, (backend.asarray(r, self.dtype) for r in np.ix_(*tile.ramps))
            )
        core = (..., *(slice(*np.flatnonzero(ramp > 0.5)[[0, -1]] + (0, 1)) for ramp in tile.ramps))
        counts = [flag[core].sum(axis=tuple(range(1, flag.ndim))) for flag in flags]
        return Piece(
            outcome._replace(image=image), backend.to_host(backend.xp.stack(counts, axis=1))
        )

    def _prepared(self, source: Source, plan: Plan) -> Plan:
        """Let a method settle its steps on the busiest part of each picture."""
        if (prepare := METHODS[plan.options.method].prepare) is None:
            return plan
        shape, survey = source.frames.shape[2:], plan.survey
        periodic = plan.options.boundary == "periodic"
        sides = shape if periodic else np.minimum(shape, _SAMPLE_SIDES[len(shape)])
        last = np.subtract(shape, sides)
        corners = (survey.busiest - np.array(sides) // 2).clip(0, last).tolist()
        steps, begin = [], 0
        for corner, run in itertools.groupby(corners):
            members = slice(begin, begin := begin + len(list(run)))
            window = tuple(
                slice(at, at + int(side)) for at, side in zip(corner, sides, strict=True)
            )
            part = survey.members(members)
            with progress.listening(None):
                sample = source.members(members).observe(window, part.levels, self.psfs)
                steps.append(resolve_name(prepare)(sample, part, plan.options))
        return plan._replace(survey=replace(survey, steps=np.concatenate(steps)))
