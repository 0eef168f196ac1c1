"""Which PSF a photograph has, if any, and how sure that is."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.errors import InputError
from deblur.estimate import kernels
from deblur.estimate.estimators import estimators_for
from deblur.estimate.frame import Frame
from deblur.estimate.panel import LONG, Verdict
from deblur.estimate.pyramid import STEP
from deblur.estimate.result import (
    BLANK,
    NOT_FOUND,
    SHOWN,
    SURE,
    TRUSTED,
    PsfEstimate,
    without_kernel,
)
from deblur.estimate.search import Judged, distinct, finished, search
from deblur.estimate.sharpness import has_sharp_edges, if_sharp, is_measured_softness
from deblur.estimate.stage import Candidate, Past, Stage
from deblur.estimate.tone import tone_under
from deblur.estimate.trails import lone_trail
from deblur.report import Gamma

_LEAST_SIDE = 32  # of a picture; a smaller one holds too few edges
_WORTH_A_TRY = 0.2  # the confidence from which a guess is better than no answer
_DROWNED = 0.08  # noise of nearly half the picture's contrast; no kernel clearly helps under it
_HARMFUL = 2.5  # pixels; a kernel of a larger σ rings if it is wrong
_ECHOING, _RUINOUS = -0.5, -5  # phases: a kernel scatters more echoes than it gathers, or far more
_RIPPLES = 0.45, 0.8  # of a kernel that fits only roughly, and of one that fits the whole frame
_GUESS = 2  # what a confidence of 0 adds to the misfit
_ALIKE = 0.75  # of a kernel's score, another picture must reach to share the kernel


@dataclass(frozen=True)
class Choice:
    """An estimate. If another picture may share it, with the stage and candidate that it rests on.

    A sharp picture has a stage but no candidate.
    """

    estimate: PsfEstimate
    stage: Stage | None = None
    best: Judged | None = None

    def fits(self, other: Frame) -> bool:
        """Whether it serves as well for another picture of the same size."""
        if self.stage is None:
            return False
        if self.best is None:
            return has_sharp_edges(other)
        stage, (candidate, verdict) = self.stage, self.best
        there = Stage(other, stage.number, stage.is_bent, stage.most_reach, Past([candidate]))
        if verdict.hearing.marks.are_telling:
            return there.heard(candidate).marks.score > _ALIKE * verdict.hearing.marks.score
        own, theirs = stage.edges.ellipse(), there.edges.ellipse()
        return bool(own and theirs and np.allclose(own[:2], theirs[:2], rtol=1 - _ALIKE, atol=0.1))


def choose(frame: Frame, kind: str, size: int | None, lamp: Frame | None = None) -> Choice:
    """`lamp` is the part of the frame that holds one light's trail, if the caller has named one."""
    shape = frame.pyramid.levels[0].shape
    if min(shape) < _LEAST_SIDE or not frame.has_structure():
        return Choice(without_kernel("unknown", BLANK))
    size = min(size or min(shape), min(shape) // 3)
    estimators, given = ([], _trails_of(lamp)) if lamp else (estimators_for(kind), [])
    found = search(frame, estimators, size, given)[-1]
    if not found.judged:
        return Choice(without_kernel("unknown", NOT_FOUND))
    stage, ranked = found.stage, _ranked(found.stage, found.judged)
    best, (gamma, canvas) = ranked[0], tone_under(stage, ranked[0].verdict.hearing)
    finalists = finished(stage, canvas, best), *distinct(ranked, SHOWN)[1:]
    shown = tuple(_at_full_size(one, stage, size, kind, gamma) for one in finalists)

    if kind == "auto" and (alone := if_sharp(stage, best)):
        is_sharp = alone.kind == "sharp" and has_sharp_edges(frame)
        return Choice(replace(alone, candidates=shown), stage if is_sharp else None)
    if kind == "auto" and not _is_worth_a_try(stage, best):
        return Choice(replace(without_kernel("unknown", NOT_FOUND), candidates=shown))
    return Choice(replace(shown[0], candidates=shown), stage, best)


def _ranked(stage: Stage, judged: list[Judged]) -> list[Judged]:
    """As answers. If none is trusted, the least harm would be done by doing next to nothing.

    Then the chance that a kernel helps is weighed with how much of the blur it explains.
    """
    if stage.canvas.noise > _DROWNED:
        judged = [_as_a_guess(*one) for one in judged]
    if judged[0].verdict.confidence >= TRUSTED or has_sharp_edges(stage.frame):
        return judged

    def merit(one: Judged) -> tuple[bool, float]:
        _, verdict = one
        return _is_worth_a_try(stage, one), verdict.confidence * verdict.hearing.marks.ripple

    return sorted(judged, key=merit, reverse=True)


def _is_worth_a_try(stage: Stage, one: Judged) -> bool:
    """Lines of print or rows of windows pass for a kernel of echoes, alike on both sides."""
    candidate, verdict = one
    is_long = not candidate.model and verdict.hearing.extent >= LONG
    if is_long and not verdict.is_proven and kernels.is_symmetric(candidate.kernel):
        return False
    if verdict.hearing.marks.best_phase < _RUINOUS:
        return False
    return verdict.confidence >= _WORTH_A_TRY or is_measured_softness(stage, candidate)


def _as_a_guess(candidate: Candidate, verdict: Verdict) -> Judged:
    return Judged(candidate, verdict._replace(confidence=min(verdict.confidence, 0.9 * SURE)))


def _at_full_size(judged: Judged, stage: Stage, size: int, kind: str, gamma: Gamma) -> PsfEstimate:
    reach, (one, verdict) = max((size - 1) // 2, 1), judged
    one = one.enlarged(STEP**stage.number, reach) if stage.number else one
    if one.model:
        found = PsfEstimate(one.kernel, one.kind, str(one.model))
    else:
        found = PsfEstimate(
            kernels.centred(one.kernel, reach), "trail" if kind == "trail" else "shake"
        )
    found = replace(found, confidence=verdict.confidence, gamma=gamma)
    if kernels.widest(found.psf)[0] < _HARMFUL:
        return found
    marks = verdict.hearing.marks
    may_ring = verdict.confidence < TRUSTED or marks.best_phase < _ECHOING
    is_handheld = gamma != 1 and not one.model  # so the blur differs from place to place
    misfit = 1 if may_ring else is_handheld * float(np.interp(marks.ripple, _RIPPLES, (1, 0)))
    misfit += _GUESS * max(1 - verdict.confidence / SURE, 0)
    return replace(found, _may_ring=may_ring, _misfit=misfit)


def _trails_of(lamp: Frame) -> list[Candidate]:
    light = lamp.backend.to_host(lamp.pyramid.levels[0].light(lamp.is_bent)[0])
    trails = [one for one in lone_trail(light) if max(one.shape) > 1]
    if not trails:
        raise InputError("no light's trail was found in the region; put it round one small light")
    return [Candidate("trail", one) for one in trails]
