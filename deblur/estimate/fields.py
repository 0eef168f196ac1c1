"""From an estimate of one PSF to a field, where the blur clearly changes over the picture."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from deblur.estimate import Hints, kernels
from deblur.estimate.frame import Frame
from deblur.estimate.lens import lens_in
from deblur.estimate.pyramid import Level
from deblur.estimate.result import SHARP, SHOWN, TRUSTED, PsfEstimate
from deblur.estimate.spots import pairs_of, places_in
from deblur.estimate.stage import Model
from deblur.estimate.tone import in_light
from deblur.estimate.turning import turn_in
from deblur.operators.field import PsfField, centres_of
from deblur.psf.points import half_widths
from deblur.psf.star_field import Part, star_field
from deblur.windows import Shape, Window

_CELLS = 7  # along a side of a square picture
_TURN_BY_CELL, _TURN_CELLS = 1.6, (5, 13)  # pixels of turn for each of those; and their range
_MOST_CELLS = 25  # along the side of a panorama
_LEAST_SEEN = 0.5  # of the picture's area; a field from less would be a guess
_PARTS, _PART_SIDES = 5, (160, 448)  # along a side, in which stars are sought; and in pixels
_PATHS = "shake", "trail", "motion"
_MILD, _SHARP = 2.5, 1.1  # σ in pixels: the most of a short shake, and of a sharp middle
_PROVEN = 0.85  # the confidence in a clear field; that is not calibrated
# A clear turn has this misfit up to the first score, and none at the last.
_SCORES, _MISFIT = (2.5, 5), 0.7


class View(NamedTuple):
    """A frame, which shows a window of a picture of this shape."""

    frame: Frame
    window: Window
    shape: Shape

    def levels(self, estimate: PsfEstimate) -> list[Level]:
        return [in_light(one, self.frame, estimate.gamma) for one in self.frame.pyramid.levels]

    def field(self, kernels_at: Callable[[np.ndarray], np.ndarray], cells: float) -> PsfField:
        counts, pixels = _cells(self.shape, cells)
        pixels -= [span.start for span in self.window]
        psfs = kernels_at(places_in(self.frame.pyramid.levels[0].shape, pixels))
        return PsfField(psfs.reshape(*counts, *psfs.shape[1:]), frame=self.shape)


class _Found(NamedTuple):
    estimate: PsfEstimate
    is_clear: bool  # whether it is clearly better than one PSF


def of_photograph(estimate: PsfEstimate, view: View, finest: int, hints: Hints) -> PsfEstimate:
    """`estimate` itself, unless there is a field. `finest` is the level that its kernel is from."""
    insists, seen = hints.field is True, view.frame.pyramid.levels[0].shape
    best = estimate if estimate.psf.size > 1 else next(iter(estimate.candidates), None)
    if best is None or math.prod(seen) < _LEAST_SEEN * math.prod(view.shape):
        return estimate
    if hints.kind not in ("auto", "shake") and not insists:  # a model was asked for
        return estimate
    is_shaken = best.kind in _PATHS and str(estimate) != SHARP
    found = _of_turn(best, view, finest, insists) if is_shaken else None
    if hints.kind not in _PATHS and not (found and found.is_clear):
        lens = _of_lens(best, view, is_shaken and kernels.widest(best.psf)[0] > _MILD)
        found = lens if lens and (lens.is_clear or not found) else found
    if not _will_do(found, hints):
        return estimate
    return _in_place_of(estimate, found.estimate)


def of_sky(
    estimate: PsfEstimate, grey: Callable[[Window], np.ndarray], shape: Shape, hints: Hints
) -> PsfEstimate:
    """Likewise, from the mean star. `grey` gives a window of the picture."""
    spans = []
    for n in shape:
        side = min(int(np.clip(1.3 * n / _PARTS, *_PART_SIDES)), n)
        starts = np.linspace(0, n - side, min(_PARTS, math.ceil(n / side)), dtype=int).tolist()
        spans.append([slice(start, start + side) for start in starts])
    parts = (Part(grey((y, x)), (y.start, x.start)) for y in spans[0] for x in spans[1])
    counts, pixels = _cells(shape, _CELLS)
    stars = star_field(parts, shape, estimate.psf, pixels)
    if stars is None:
        return estimate
    field = PsfField(stars.psfs.reshape(*counts, *stars.psfs.shape[1:]), frame=shape)
    widths = np.array([half_widths(one) for one in stars.psfs])
    text = f"{stars.used} points, from {widths.min():.2f} to {widths.max():.2f} pixels wide (FWHM)"
    varied = _with(estimate, field, f"a field fitted to {text}")
    varied = replace(varied, points=stars.used, fwhm=tuple(half_widths(varied.psf).tolist()))
    will_do = _will_do(_Found(varied, stars.is_clear), hints)
    return _in_place_of(estimate, varied) if will_do else estimate


def _in_place_of(single: PsfEstimate, varied: PsfEstimate) -> PsfEstimate:
    varied = replace(varied, _single=single)
    return replace(varied, candidates=(varied, *(single.candidates or [single]))[:SHOWN])


def _will_do(found: _Found | None, hints: Hints) -> TypeGuard[_Found]:
    if found is None or max(found.estimate.psf.shape) > (hints.size or math.inf):
        return False
    return found.is_clear or hints.field is True


def _of_turn(best: PsfEstimate, view: View, finest: int, insists: bool) -> _Found | None:
    levels = view.levels(best)
    if not (turn := turn_in(levels, best.psf, finest, insists)):
        return None
    field = view.field(turn.path.kernels, np.clip(turn.path.turn / _TURN_BY_CELL, *_TURN_CELLS))
    degrees = math.degrees(2 * turn.path.turn / math.hypot(*levels[0].shape))
    height, width = field.psfs.shape[2:]
    text = f"camera shake with a turn of {degrees:.1f} degrees, over {height} x {width} pixels"
    found = _with(replace(best, kind="shake", model=None), field, text)
    if turn.is_clear:
        misfit = float(np.interp(turn.score, _SCORES, (_MISFIT, 0)))
        confidence = max(best.confidence, _PROVEN)
        found = replace(found, confidence=confidence, _may_ring=False, _misfit=misfit)
    return _Found(found, turn.is_clear)


def _of_lens(best: PsfEstimate, view: View, is_long: bool) -> _Found | None:
    """Only a lens that is clear, and sharp in the middle, disproves a shake that `is_long`."""
    if not (found := lens_in(in_light(view.frame.pyramid.levels[0], view.frame, best.gamma))):
        return None
    lens, is_clear = found
    middle, corner = lens.widths
    if is_long and not (is_clear and middle < _SHARP):
        return None
    confidence = _PROVEN if is_clear else min(best.confidence, TRUSTED)
    model = str(Model("gaussian", middle))
    plain = PsfEstimate(best.psf, "gaussian", model, confidence=confidence, gamma=best.gamma)
    text = f"a soft lens, whose sigma grows from {middle:.2f} to {corner:.2f} pixels in the corners"
    return _Found(_with(plain, view.field(lens.kernels, _CELLS), text), is_clear)


def _cells(shape: Shape, across_square: float) -> tuple[list[int], np.ndarray]:
    """Their odd numbers along each axis, so that one is in the middle; and their centres."""
    counts = across_square * np.divide(shape, math.sqrt(math.prod(shape)))
    odd = [int(n) | 1 for n in counts.clip(1, _MOST_CELLS)]
    return odd, pairs_of(*centres_of(odd, shape))


def _with(estimate: PsfEstimate, field: PsfField, text: str) -> PsfEstimate:
    middle = field.psfs[field.psfs.shape[0] // 2, field.psfs.shape[1] // 2].copy()
    return replace(estimate, psf=middle, field=field, _text=text, candidates=())
