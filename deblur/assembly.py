"""Puts a request together with its PSF: the job, the device, and the way that it is run."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Backend, backend_of, host, is_lazy, select
from deblur.backend.memory import in_words
from deblur.errors import LARGEST, check_size, warn
from deblur.estimate import Hints
from deblur.estimate.result import PsfEstimate, doubt_of, warning_about
from deblur.job import psfs
from deblur.job.arrangement import Arrangement, precision_for, storage_of
from deblur.job.axes import NamedImage
from deblur.job.job import Job
from deblur.job.layout import Cut, Layout
from deblur.job.ledger import Ledger
from deblur.job.maps import maps_for, without_maps
from deblur.job.options import UNCHANGED, Options, checked
from deblur.job.selection import AS_ASKED, asked_method, possible_methods
from deblur.job.values import AUTO, MAP, is_map
from deblur.members import runs_of
from deblur.methods.auto import Choice
from deblur.operators.field import PsfField
from deblur.psf.placed import Psf
from deblur.psf.stacking import stacked
from deblur.report import Report, Restoration, Storage
from deblur.sensor.doubt import PsfDoubt
from deblur.sensor.inspection import Inspection
from deblur.sensor.source import Maps, Source
from deblur.tiling.budget import Budget, side_by_side
from deblur.tiling.burst import Burst, Run, Runner, layout_of
from deblur.tiling.in_memory import InMemory
from deblur.tiling.order import Measured, Order, Watcher

_HEADROOM = 1e6  # a level must stay finite when it is scaled to the contrast
_SMALL_STACK = 1 << 21  # voxels

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subject:
    """A picture and its options, checked: all of a request that holds for every PSF."""

    image: NamedImage
    options: Options
    method: str
    dtype: np.dtype[Any]
    measured: dict[Layout, Measured] = field(default_factory=dict)

    @classmethod
    def of(cls, image: Any, given: Mapping[str, object]) -> "Subject":
        options = checked(given)
        method = asked_method(options)
        named = NamedImage.of(image, options["axes"], options["channel_axis"])
        dtype = precision_for(named.array, options["dtype"])
        for name in ("noise", "background", "gain"):
            if isinstance(level := options.get(name), float):
                check_size(name, level, _largest(dtype))
        return cls(named, options, method, dtype)

    @property
    def affords_deep_psf(self) -> bool:
        """Other methods than `stack` pad a picture by the whole PSF, and their tiles by more."""
        is_small = self.image.array.size <= _SMALL_STACK and self.options["max_memory"] is None
        return is_small or self.method in (AUTO, "stack", UNCHANGED)

    @cached_property
    def storage(self) -> Storage:
        """It takes a pass over the picture, which a job that is refused should not wait for."""
        return storage_of(self.image.array)


class Assembly:
    """A subject with one PSF, measured and planned. Making it warns of any doubt about the PSF."""

    def __init__(self, subject: Subject, psf: Any) -> None:
        options = subject.options
        self.subject = subject
        self._psf_text = psfs.as_text("auto" if isinstance(psf, Hints) else psf)
        self._device = options["device"]
        self._backend, why_not_gpu = select(self._device, subject.image.array)
        _log.debug("device: %s, in %s", self._backend.name, subject.dtype)

        estimates = _estimated(subject, psf)
        self._estimate = estimates[len(estimates) // 2] if estimates else None
        psf = (self._estimate.field or self._estimate) if self._estimate else psfs.opened(psf)
        self._arranged = Arrangement.of(subject.image, psf, deep=subject.affords_deep_psf)
        self._voxel = psfs.voxel_of(psf, subject.image.picture)
        layout = self._arranged.layout
        self._estimates = estimates * (layout.members if len(estimates) == 1 else 1)
        self._maps = maps_for(subject.image, options, layout, _largest(subject.dtype))
        self._psf, doubts = self._stacked(self._arranged)
        _log.debug("axes: %s", layout)
        _log.debug("psf: %d of shape %s", len(self._psf.every), self._psf.taps)

        self._notes = psfs.notes_on(psf, subject.image.picture, self._psf.middle)
        if why_not_gpu:
            self._notes.insert(0, why_not_gpu)
        # An estimate is as clean as it can be made, so only its own doubt counts.
        self._doubts = self._arranged.doubts if estimates else doubts + self._arranged.doubts
        of_estimates = (warning_about(one, restores=True) for one in estimates)
        for doubt in dict.fromkeys([*filter(None, of_estimates), *self._doubts]):
            warn(doubt)
        self._runner = None if subject.method == UNCHANGED else self._planned()

    def restore(
        self, window: object, strength: float, watcher: Watcher | None = None
    ) -> Restoration[Any]:
        start, subject = time.perf_counter(), self.subject
        cut = self._arranged.layout.cut(window)
        ledger = Ledger(cut.layout, self._doubts, self._notes)
        if self._runner:
            image = self._runner.restore(Order(cut, strength, ledger, watcher))
        else:
            reason = AS_ASKED if self._estimate is None else str(self._estimate)
            _log.debug("method: %s, %s", UNCHANGED, reason)
            ledger.open_unchanged(UNCHANGED, reason)
            with backend_of(subject.image.array).active():
                image = subject.image.array[cut.index].astype(subject.dtype)
        for member, one in enumerate(self._estimates):
            ledger.estimated(member, str(one), one.confidence, warning_about(one, restores=True))
        report, reports = ledger.reports(self._blank_report(cut, strength, start))
        used = [self._arranged.as_given(psf) for psf in self._psf.middle]
        psf = used[0] if len(used) == 1 else used
        each = [psf if one is self._estimate else one.psf.copy() for one in self._estimates]
        own = tuple(each or [psf] * len(reports))
        return Restoration(image, psf, report, reports, subject.storage, own, self._field)

    @property
    def _field(self) -> PsfField | list[PsfField] | None:
        if not self._arranged.is_field:
            return None
        shape = *self._arranged.psfs[0].shape[:2], *self._psf.taps  # equal cells have become one
        frame = self._arranged.layout.space
        fields = [PsfField(np.broadcast_to(cells, shape), frame=frame) for cells in self._psf.cells]
        return fields[0] if len(fields) == 1 else fields

    @property
    def _is_series(self) -> bool:
        layout, series = self._arranged.layout, self.subject.options["series"]
        return layout.members > 1 and (layout.runs_in_time if series is None else series)

    def _stacked(self, arranged: Arrangement) -> tuple[Psf, list[str]]:
        return stacked(arranged.psfs, arranged.layout.space, self.subject.options["psf_clean"])

    def _planned(self) -> Runner | None:
        """None if there is no blur to undo."""
        subject, arranged, layout = self.subject, self._arranged, self._arranged.layout
        runs = list(runs_of(self._estimates))
        if len(runs) <= 1:
            measured = subject.measured.setdefault(layout, Measured.of(layout))
            part = _Part(subject.image.array, layout, self._maps, measured)
            return self._runner_for(part, self._psf, self._estimate)
        parts, frames, choice = [], arranged.frames, None
        # The pictures in the middle go first, and pick the method of a series.
        for estimate, members in sorted(runs, key=lambda run: run[0] is not self._estimate):
            own, maps = layout_of(layout, members), self._maps.each(itemgetter(members))
            part = _Part(frames[members], own, maps, Measured(Inspection(keeps=False)), choice)
            kernel, _ = self._stacked(Arrangement.of(subject.image, estimate.field or estimate))
            runner = self._runner_for(part, kernel, estimate)
            choice = runner.shared.choice if runner and runner.shared else choice
            parts.append(Run(members, runner, str(estimate)))
        return Burst(frames, sorted(parts, key=lambda run: run.members.start), subject.dtype)

    def _runner_for(self, part: "_Part", psf: Psf, estimate: PsfEstimate | None) -> Runner | None:
        if estimate and estimate.psf.size == 1:
            return None
        subject = self.subject
        array, layout, maps, measured, choice = part
        options, picture = without_maps(subject.options), subject.image.picture
        doubt = doubt_of(estimate) if estimate else PsfDoubt()
        names = possible_methods(subject.method, subject.options, layout.ndim)
        chooses = subject.method == AUTO
        job = Job.of(
            names, chooses, options, psf, doubt, layout, subject.dtype, picture, self._voxel
        )
        job = replace(job, is_series=self._is_series, choice=choice)
        if estimate:
            job = replace(job, tone=replace(job.tone, of_estimate=estimate.gamma))
        budget = self._budget_for(job, array)
        job = budget.affordable(job)
        if is_lazy(array):
            from deblur.tiling.graph import Lazy, Worker

            worker = Worker(job, self._device, options["threads"])
            return Lazy(worker, array, maps, budget, measured)
        with backend_of(array).active():
            source = Source(layout.frames(array), maps, self._backend, subject.dtype)
        return InMemory(job, source, budget, options["threads"], measured)

    def _budget_for(self, job: Job, array: Any) -> Budget:
        """Under `auto`, a job that is too large for the card moves to the CPU."""

        def on(backend: Backend) -> Budget:
            sharers = side_by_side(backend) if is_lazy(array) else 1
            return Budget.of(backend, self.subject.options, sharers)

        budget = on(self._backend)
        may_move = self._backend.asynchronous and self._device.lower() == AUTO
        if not may_move or budget.holds(job) or not (on_host := on(host())).holds(job):
            return budget
        self._notes.insert(
            0,
            f"ran on the CPU, because the job does not fit in the {in_words(budget.free)} "
            f"that are free on {self._backend.name}",
        )
        self._backend, self._device = host(), "cpu"
        return on_host

    def _blank_report(self, cut: Cut, strength: float, start: float) -> Report:
        """With what is known of the run itself. The ledger adds what is known of its pictures."""
        return Report(
            method=self.subject.method,
            reason=AS_ASKED,
            stop=None,
            steps=None,
            noise=None,
            boundary=self.subject.options["boundary"],
            device=self._backend.name,
            dtype=self.subject.dtype.name,
            shape=cut.layout.shape,
            batch=cut.layout.batch,
            seconds=time.perf_counter() - start,
            settings=self._settings(strength),
            window=cut.rectangle,
        )

    def _settings(self, strength: float) -> dict[str, Any]:
        """The options as plain values. Of an array or a function, only that there was one."""
        subject, options = self.subject, self.subject.options
        plain = {
            name: MAP if is_map(value) else value
            for name, value in options.items()
            if name != "progress"
        }
        return plain | {
            "method": subject.method,
            "strength": strength,
            "dtype": subject.dtype.name,
            "saturation": "inf" if options["saturation"] == math.inf else options["saturation"],
            "denoiser": None if options["denoiser"] is None else "custom",
            "mask": self._maps.mask is not None,
            "psf": self._psf_text,
        }


class _Part(NamedTuple):
    """Pictures that share a PSF."""

    array: Any
    layout: Layout
    maps: Maps
    measured: Measured
    choice: Choice | None = None


def _estimated(subject: Subject, psf: Any) -> list[PsfEstimate]:
    """One for all pictures, or one for each; or none, if the PSF is no estimate."""
    if isinstance(psf, PsfEstimate):  # a field holds only for the frame that it was found on
        is_of_frame = psf.field and psf.field.frame == subject.image.layout(2).space
        return [psf if is_of_frame else psf._single or psf]
    if not needs_estimate(psf):
        return []
    from deblur.estimate.region import estimates_for  # slow to import, and often not needed

    return estimates_for(subject.image, subject.options, psf if isinstance(psf, Hints) else Hints())


def needs_estimate(psf: object) -> bool:
    return isinstance(psf, Hints) or psfs.is_auto(psf)


def _largest(dtype: np.dtype[Any]) -> float:
    """Of a level in the picture's units, for work in this precision."""
    return min(float(np.finfo(dtype).max) / _HEADROOM, LARGEST)
