"""From a caller's picture to its estimate: which axes, which pictures and which part to look at."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from deblur import progress
from deblur.backend import backend_of, is_lazy, select, threads
from deblur.errors import InputError, check_choice, check_count, check_positive
from deblur.estimate import PSF_KINDS, Hints, fields, kernels
from deblur.estimate.choice import Choice, choose
from deblur.estimate.frame import Cleaner, Frame
from deblur.estimate.points import Bead, from_points, is_field_of_points
from deblur.estimate.result import PsfEstimate, candidate_of
from deblur.job.axes import NamedImage
from deblur.job.job import stated_tone
from deblur.job.layout import Layout
from deblur.job.maps import maps_for
from deblur.job.options import Options
from deblur.sensor.source import Maps, Source
from deblur.sensor.tone import StatedTone
from deblur.windows import Window, checked_window, whole, window_with_most_edges

# Pixels. The estimate holds 32 bytes for each, so of a larger picture it takes the best part.
_AREA, _LAZY_AREA, _LEAST_AREA = 26_000_000, 2048**2, 1024**2
_BYTES = 64  # of `max_memory` for each, since the search needs some too
_SKY_AREA = 350_000  # shows whether a picture is a field of points
_POINTS_AREA, _POINTS_VOLUME = 2048**2, 1 << 23  # points are sparse, and quick to find
_LEAST_REGION = 8  # pixels; nothing shows in less
_LEAST_BEAD = 10  # nm; a smaller number is meant in micrometres
_SAME_POINTS = 0.99  # a likeness from which the points of two pictures have the same PSF
_FOR_ONE_PSF = 0.8  # of the progress

_log = logging.getLogger(__name__)


def estimate_for(image: NamedImage, options: Options, hints: Hints) -> PsfEstimate:
    """Of the middle picture. See `estimate_psf`."""
    with _working(image, options):
        return _Batch.of(image, options, hints).middle.estimate


def estimates_for(image: NamedImage, options: Options, hints: Hints) -> list[PsfEstimate]:
    """For each picture: the middle one's very estimate where that fits, and otherwise its own.

    A candidate that the hints name is the middle picture's, and is the only one for all.
    """
    if hints.candidate is not None:
        found = estimate_for(image, options, hints)
        return [candidate_of(found, hints.candidate, "--psf-candidate")]
    with _working(image, options):
        with progress.part(0, 0.5 if image.layout(min(image.most_space, 2)).batch else 1):
            batch = _Batch.of(image, options, hints)
            shared, members = batch.middle, batch.layout.members
        letters = [batch.layout.letters[axis : axis + 1] for axis in batch.layout.batch_axes]
        if batch.layout.ndim == 3 or letters == ["Z"]:  # the optics are the same for all
            return [shared.estimate] * members
        each = []
        for member in range(members):
            with progress.part(0.5 + member / members / 2, 0.5 + (member + 1) / members / 2):
                is_middle = member == members // 2
                each.append(shared.estimate if is_middle else batch.own_or(shared, member))
        return each


@contextmanager
def _working(image: NamedImage, options: Options) -> Iterator[None]:
    backend, _ = select(options["device"], image.array)
    with backend.active(), threads.limit(options["threads"]), threads.serial_blas:
        yield


@dataclass(frozen=True)
class _Batch:
    layout: Layout
    source: Source
    tone: StatedTone
    hints: Hints
    most_area: int
    bead: Bead | None

    @classmethod
    def of(cls, image: NamedImage, options: Options, hints: Hints) -> "_Batch":
        """A "stack" whose points have no depth is a batch of pictures."""
        size = None if hints.size is None else check_count("size", hints.size, 3)
        hints = replace(hints, kind=check_choice("kind", hints.kind, PSF_KINDS), size=size)
        if bead := _bead_of(hints, image):
            hints = replace(hints, kind="points")
        hints = replace(hints, field=_field_of(hints))
        if image.most_space < 2:
            raise InputError(
                f"a PSF can be estimated for pictures and stacks only; got {image.array.shape}"
            )
        backend, _ = select(options["device"], image.array)
        area = _LAZY_AREA if is_lazy(image.array) else _AREA
        area = int(np.clip(float(options["max_memory"] or math.inf) / _BYTES, _LEAST_AREA, area))

        def with_axes(ndim: int) -> _Batch:
            layout = image.layout(ndim)
            maps = maps_for(image, options, layout, math.inf)
            maps = Maps(maps.mask, maps.transparent)
            source = Source(layout.frames(image.array), maps, backend, np.dtype(np.float32))
            return cls(layout, source, stated_tone(options, image.picture), hints, area, bead)

        if image.most_space > 2 and hints.kind in ("auto", "points"):
            stacks = with_axes(3)
            if stacks.middle.estimate.kind != "unknown":
                return stacks
        return with_axes(2)

    @cached_property
    def middle(self) -> Choice:
        source = self._member(self.layout.members // 2)
        if stars := self._from_points(source):
            return Choice(self._over_sky(stars, source))
        if self.layout.ndim == 3:
            return Choice(PsfEstimate(np.ones((1, 1, 1)), "unknown", confidence=0))
        return self._chosen(source, self._view(source))

    def own_or(self, shared: Choice, member: int) -> PsfEstimate:
        source = self._member(member)
        if shared.estimate.kind == "points":
            own = self._from_points(source, may_fail=True)
            is_same = not own or kernels.likeness(own.psf, shared.estimate.psf) > _SAME_POINTS
            return self._over_sky(own, source) if own and not is_same else shared.estimate
        view = self._view(source)
        return shared.estimate if shared.fits(view.frame) else self._chosen(source, view).estimate

    def _member(self, member: int) -> Source:
        return self.source.of_members(slice(member, member + 1))

    def _from_points(self, source: Source, may_fail: bool = False) -> PsfEstimate | None:
        kind = self.hints.kind
        if kind not in ("auto", "points"):
            return None

        def grey(area: int, despike: bool) -> np.ndarray:
            window = self._region(source) or _best_window(source, area)
            return source.backend.to_host(Cleaner(source, window, despike).grey())

        if kind == "auto" and not is_field_of_points(grey(_SKY_AREA, True), self.hints.size):
            return None
        # The search for points knows hot pixels itself, and may have narrow points.
        found = from_points(
            grey(min(_POINTS_AREA, self.most_area), False), self.hints.size, self.bead
        )
        if found is None and kind == "points" and not may_fail:
            raise InputError(
                "no isolated, unclipped star or bead was found, with room on all its sides"
            )
        return found

    def _over_sky(self, stars: PsfEstimate, source: Source) -> PsfEstimate:
        def grey(window: Window) -> np.ndarray:
            return source.backend.to_host(Cleaner(source, window, despike=False).grey())

        if self.hints.field is False or self.layout.ndim == 3:
            return stars
        return fields.of_sky(stars, grey, source.space, self.hints)

    def _view(self, source: Source) -> fields.View:
        window = None if self.hints.kind == "trail" else self._region(source)
        window = window or _best_window(source, self.most_area)
        return fields.View(Frame.of(source, window, self.tone), window, source.space)

    def _chosen(self, source: Source, view: fields.View) -> Choice:
        kind, size = self.hints.kind, self.hints.size
        region = self._region(source) if kind == "trail" else None
        lamp = Frame.of(source, region, self.tone) if region else None
        with progress.part(0, 1 if self.hints.field is False else _FOR_ONE_PSF):
            choice = choose(view.frame, kind, size, lamp)
        if self.hints.field is not False:
            finest = choice.stage.number if choice.stage else 0
            with progress.part(_FOR_ONE_PSF, 1):
                found = fields.of_photograph(choice.estimate, view, finest, self.hints)
            choice = replace(choice, estimate=found)
        _log.debug(
            "estimate: %s, with confidence %.2f", choice.estimate, choice.estimate.confidence
        )
        return choice

    def _region(self, source: Source) -> Window | None:
        region = self.hints.region
        return (
            None
            if region is None
            else checked_window("region", region, source.space, _LEAST_REGION)
        )


def _field_of(hints: Hints) -> bool | Literal["auto"]:
    """A region, a light's trail or a bead's diameter asks for one PSF."""
    if not (
        isinstance(hints.field, bool) or (isinstance(hints.field, str) and hints.field == "auto")
    ):
        raise InputError(f"field must be 'auto', True or False; got {hints.field!r}")
    if hints.region is None and hints.bead is None and hints.kind != "trail":
        return hints.field
    if hints.field is True:
        raise InputError(
            "a field is found on the whole frame; leave out region, bead and kind trail"
        )
    return False


def _bead_of(hints: Hints, image: NamedImage) -> Bead | None:
    if hints.bead is None:
        return None
    if hints.kind not in ("auto", "points"):
        raise InputError(f"bead is only for the kind points; got {hints.kind}")
    diameter = check_positive("bead", hints.bead)
    if diameter < _LEAST_BEAD:
        raise InputError(f"bead is a diameter in nm, such as 170; got {diameter:g}")
    return Bead(diameter, image.picture.spacing)


def _best_window(source: Source, area: int) -> Window:
    """A stack is judged by its middle slice, and keeps all its slices."""
    *depth, height, width = source.space
    if depth:
        area = _POINTS_VOLUME // depth[0]
    if height * width <= area:
        return whole(source.space)
    tall = min(height, max(math.isqrt(area), area // width))  # square, unless the picture is narrow
    sides = tall, min(width, area // tall)
    planes = source.frames[(0, slice(3), *[n // 2 for n in depth])]
    return whole(tuple(depth)) + window_with_most_edges(planes, sides, backend_of(planes).to_host)
