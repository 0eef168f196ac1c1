"""A checked request, and its two stages: plan for whole pictures, then restore any tile of them."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deblur.errors import InputError
from deblur.files.depths import full_scale
from deblur.files.picture import Picture
from deblur.job.layout import Layout
from deblur.job.options import OPTIONS, Options
from deblur.job.plan import Piece, Plan
from deblur.job.selection import AS_ASKED, built
from deblur.job.series import leader_of
from deblur.job.tile import Tile
from deblur.job.values import AUTO
from deblur.members import runs_of, within
from deblur.methods import auto
from deblur.methods.base import Method
from deblur.psf.placed import Psf
from deblur.sensor import mosaic
from deblur.sensor.doubt import PsfDoubt
from deblur.sensor.inspection import Givens, Inspection
from deblur.sensor.lines import Lines
from deblur.sensor.source import Source
from deblur.sensor.stated import StatedNoise
from deblur.sensor.survey import Survey
from deblur.sensor.tone import StatedTone, Tone
from deblur.variational import varying
from deblur.windows import Shape

_RISKY = "boundary", "noise", "iterations", "damping", "despike", "gamma"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """It holds no picture, so that it is small enough to send to every worker.

    Attributes:
        methods: The one that was asked for; or, under `auto`, those that it may pick.
        chosen: The caller's options that can spoil a result.
        is_series: Whether all members share one plan.
        choice: What `auto` has picked for other pictures of the series, if it has.
    """

    methods: dict[str, Method[Any]]
    chooses: bool
    psf: Psf
    doubt: PsfDoubt
    layout: Layout
    dtype: np.dtype[Any]
    boundary: str
    noise: StatedNoise
    tone: StatedTone
    givens: Givens
    chosen: tuple[str, ...]
    is_series: bool = False
    choice: auto.Choice | None = None

    @classmethod
    def of(
        cls,
        names: list[str],
        chooses: bool,
        options: Options,
        psf: Psf,
        doubt: PsfDoubt,
        layout: Layout,
        dtype: np.dtype[Any],
        picture: Picture,
        voxel: tuple[float, ...] | None,
    ) -> "Job":
        """`options` holds no maps. Of the `picture`, only what its file says is kept."""
        methods = {name: built(name, options) for name in names}
        if layout.ndim != 2 and (flat := [n for n, one in methods.items() if one.planes_only]):
            raise InputError(
                f"method {flat[0]} needs a PSF of two axes; this one has {layout.ndim}"
            )
        if psf.varies and (even := [n for n, one in methods.items() if not one.takes_fields]):
            raise InputError(f"method {even[0]} takes no field; use one PSF, or method rl")
        counts_photons = all(one.counts_photons for one in methods.values())
        givens = Givens(
            saturation=options["saturation"],
            despike=options["despike"],
            # The one rule that tells a picture from that picture plus a constant.
            keeps_zero=options["boundary"] == "zero",
            keeps_trend=options["boundary"] != AUTO or counts_photons,
            are_dyes=layout.names_dyes or all(one.keeps_dyes_apart for one in methods.values()),
            is_mosaic=picture.metadata.get("bayer", False),
            is_of_sky=picture.arcseconds is not None,
            gain=picture.metadata.get("gain"),
            voxel=voxel,
        )
        return cls(
            methods=methods,
            chooses=chooses,
            psf=psf,
            doubt=doubt,
            layout=layout,
            dtype=dtype,
            boundary=options["boundary"],
            noise=StatedNoise.of(options["noise"]),
            tone=stated_tone(options, picture),
            givens=givens,
            chosen=tuple(name for name in _RISKY if options.get(name) != OPTIONS[name].default),
        )

    def leaner(self) -> "Job":
        return replace(self, methods={name: one.leaner() for name, one in self.methods.items()})

    def without_sky(self) -> "Job":
        """Unless that method was asked for."""
        others = {name: one for name, one in self.methods.items() if name != "sky"}
        return replace(self, methods=others) if self.chooses else self

    @property
    def is_periodic(self) -> bool:
        return self.boundary == "periodic"

    def halo(self, methods: Iterable[Method[Any]]) -> Shape:
        """One that serves all these methods. A periodic picture is always needed whole."""
        if self.is_periodic:
            return self.layout.space
        halo = np.max([method.halo(self.psf) for method in methods], axis=0)
        if self.boundary != AUTO:  # for the rims that `restore_tile` leaves out
            halo += np.array(self.psf.taps) // 2
        return tuple(halo.tolist())

    def bytes_for(self, window: Shape, methods: Iterable[Method[Any]]) -> int:
        """The working memory for one member's window, with any of these methods."""
        taps, channels = self.psf.taps, self.layout.channels
        values = max(m.memory(window, taps, channels) for m in methods)
        if self.psf.varies:
            values += varying.memory(window, taps, channels)
        return self.dtype.itemsize * values

    def plans(self, source: Source, inspection: Inspection) -> list[tuple[slice, Plan]]:
        """For each run of like members of the source, where it lies and its plan."""
        device, source = source.backend, source.for_figures()
        lines, mosaics = Lines.of(source), np.zeros(len(source.frames), bool)
        if mosaic.may_be_mosaic(source):
            mosaics = mosaic.shows_mosaic(lines) | self.givens.is_mosaic
        plans = []
        for is_mosaic, run in runs_of(mosaics.tolist()):
            part, psf, own_lines = source.of_members(run), self.psf, lines.of_members(run)
            givens = replace(self.givens, is_mosaic=is_mosaic)
            if is_mosaic:
                part, psf = mosaic.as_sites(part), mosaic.psf_for_sites(psf)
                own_lines = Lines.of(part)
            survey = Survey.of(part, own_lines, inspection, psf, givens, self.noise, self.doubt)
            survey = survey.on(device)
            _log_measurements(survey)
            plans += [
                (within(run, members), plan) for members, plan in self._decided(survey, is_mosaic)
            ]
        return plans

    def one_plan(self, source: Source, inspection: Inspection) -> Plan:
        """For a source of one member, or for all those of a series."""
        ((_, plan),) = self.plans(leader_of(source) if self.is_series else source, inspection)
        return plan

    def restore_tile(self, source: Source, plan: Plan, tile: Tile, strength: float) -> Piece:
        """`source` holds the plan's members, within the tile's window."""
        # A boundary rule does not hold where the picture goes on.
        return plan.restore(source, tile, strength, without_rims=self.boundary != AUTO)

    def _decided(self, survey: Survey, is_mosaic: bool) -> Iterator[tuple[slice, Plan]]:
        if self.choice and self.choice.method in self.methods:
            choices = [self.choice] * len(survey.source.frames)
        elif self.chooses:
            choices = auto.choose(survey, among=self.methods)
        else:
            (asked,) = self.methods
            choices = [auto.Choice(asked, AS_ASKED)] * len(survey.source.frames)
        for choice, members in runs_of(choices):
            method = self.methods[choice.method]
            _log.debug("method: %r, %s", method, choice.reason)
            for run, tone, part in self._alike(method, survey.of_members(members)):
                plan = Plan.of(method, choice.reason, tone, part, is_mosaic)
                _log.debug("gamma: %s, %s", tone.gamma, tone.reason)
                _log.debug("prepared: %s", plan.prepared)
                yield within(members, run), plan

    def _alike(self, method: Method[Any], survey: Survey) -> Iterator[tuple[slice, Tone, Survey]]:
        """Each run of members that the method can take together, with their tone curve."""
        for tone, members in runs_of(self.tone.tones(survey, looks=method.finds_curve)):
            toned = self.tone.applied(tone, survey.of_members(members))
            # Lights and colours change what a method does, so members with and without go apart.
            kinds = [toned.lit.any(axis=1), toned.sensor.is_colour[:, 0], method.kinds(toned)]
            if method.one_by_one:
                kinds.append(np.arange(len(toned.source.frames)))
            for _, run in runs_of(np.column_stack(kinds).tolist()):
                yield within(members, run), tone, toned.of_members(run)


def stated_tone(options: Options, picture: Picture) -> StatedTone:
    white = None if picture.data.dtype.kind == "f" else full_scale(picture)
    return StatedTone(options["gamma"], picture.gamma, white)


def _log_measurements(survey: Survey) -> None:
    levels, clipping = survey.levels, survey.sensor.clipping
    _log.debug(
        "levels: black %s, contrast %s, clipped below %s and above %s, fills %s",
        *(a.tolist() for a in (levels.black, levels.contrast, clipping.floor, clipping.ceiling)),
        survey.defects.fills.tolist(),
    )
    _log.debug(
        "noise: measured as %s, or %s with the PSF's error; %s is used",
        (survey.measured.white * levels.contrast).tolist(),
        (survey.measured.total * levels.contrast).tolist(),
        "the stated level" if survey.noise_is_stated else "the measurement",
    )
