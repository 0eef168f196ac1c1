"""Puts a request together with its PSF: the job, the device, and the way that it is run."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from deblur.backend import backend_of, is_lazy, select, threads
from deblur.errors import LARGEST, check_size, warn
from deblur.estimate.result import PsfEstimate, error_of
from deblur.job import psfs
from deblur.job.arrangement import Arrangement, precision_for, storage_of
from deblur.job.axes import NamedImage
from deblur.job.job import Job
from deblur.job.layout import Cut, Layout
from deblur.job.ledger import Ledger
from deblur.job.maps import maps_for, without_maps
from deblur.job.options import UNCHANGED, Options, checked
from deblur.job.selection import AS_ASKED, asked_method
from deblur.job.values import MAP, is_map
from deblur.psf.stacking import stacked
from deblur.report import Report, Restoration, Storage
from deblur.sensor.source import Source
from deblur.tiling.budget import Budget
from deblur.tiling.in_memory import InMemory
from deblur.tiling.order import Measured, Order, Watcher

if TYPE_CHECKING:
    from deblur.tiling.graph import Lazy

_HEADROOM = 1e6  # a level must stay finite when it is scaled to the contrast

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

    @cached_property
    def storage(self) -> Storage:
        """It takes a pass over the picture, which a job that is refused should not wait for."""
        return storage_of(self.image.array)


class Assembly:
    """A subject with one PSF, measured and planned. Making it warns of any doubt about the PSF."""

    def __init__(self, subject: Subject, psf: Any) -> None:
        options = subject.options
        self.subject, self._psf_text = subject, psfs.as_text(psf)
        self._backend, why_not_gpu = select(options["device"], subject.image.array)
        _log.debug("device: %s, in %s", self._backend.name, subject.dtype)

        psf = _estimated(subject) if psfs.is_auto(psf) else psfs.opened(psf)
        self._estimate = psf if isinstance(psf, PsfEstimate) else None
        self._arranged = Arrangement.of(subject.image, psf)
        layout = self._arranged.layout
        self._maps = maps_for(subject.image, options, layout, _largest(subject.dtype))
        self._psfs, self._doubts = stacked(self._arranged.psfs, layout.space, options["psf_clean"])
        _log.debug("axes: %s", layout)
        _log.debug("psf: %d of shape %s", len(self._psfs), self._psfs.shape[1:])

        self._notes = psfs.notes_on_rows(psf, subject.image.picture, self._psfs)
        if why_not_gpu:
            self._notes.insert(0, why_not_gpu)
        if self._estimate:  # it is as clean as it can be made, so only its own doubt counts
            self._doubts = []
            if self._estimate.kind == "unknown":
                self._doubts.append(f"{self._estimate}, so the picture is left as it is")
        self._doubts += self._arranged.doubts
        for doubt in self._doubts:
            warn(doubt)

        found_no_blur = self._estimate is not None and self._estimate.psf.size == 1
        self._runner = None if found_no_blur or subject.method == UNCHANGED else self._planned()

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
        report, reports = ledger.reports(self._blank_report(cut, strength, start))
        used = [self._arranged.as_given(psf) for psf in self._psfs]
        psf = used[0] if len(used) == 1 else used
        return Restoration(image, psf, report, reports, subject.storage)

    def _planned(self) -> "InMemory | Lazy":
        subject, arranged, backend = self.subject, self._arranged, self._backend
        options, array = without_maps(subject.options), subject.image.array
        psf_error = error_of(self._estimate) if self._estimate else 0
        layout, picture = arranged.layout, subject.image.picture
        job = Job.of(subject.method, options, self._psfs, psf_error, layout, subject.dtype, picture)
        measured = subject.measured.setdefault(layout, Measured.of(layout))
        sharers = threads.cores() if is_lazy(array) else 1
        budget = Budget.of(backend, options, sharers)
        job = budget.affordable(job)
        if is_lazy(array):
            from deblur.tiling.graph import Lazy, Worker

            worker = Worker(job, options["device"], options["threads"])
            return Lazy(worker, array, self._maps, budget, measured)
        source = Source(arranged.frames, self._maps, backend, subject.dtype)
        return InMemory(job, source, budget, options["threads"], measured)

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
            estimate=str(self._estimate) if self._estimate else None,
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


def _estimated(subject: Subject) -> PsfEstimate:
    from deblur.estimate.region import estimate_for

    with threads.limit(subject.options["threads"]):
        return estimate_for(subject.image, subject.options["device"])


def _largest(dtype: np.dtype[Any]) -> float:
    """Of a level in the picture's units, for work in this precision."""
    return min(float(np.finfo(dtype).max) / _HEADROOM, LARGEST)
