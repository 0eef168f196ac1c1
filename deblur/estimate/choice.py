"""Which PSF a photograph has, if any, and how sure that is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from deblur.errors import InputError
from deblur.estimate import kernels
from deblur.estimate.canvas import rough_noise
from deblur.estimate.estimators import estimators_for
from deblur.estimate.frame import Frame
from deblur.estimate.panel import Verdict
from deblur.estimate.pyramid import STEP
from deblur.estimate.result import BLANK, NOT_FOUND, SHARP, SHARP_SUBJECT, SURE, PsfEstimate
from deblur.estimate.search import Judged, distinct, finished, search
from deblur.estimate.stage import Candidate, Past, Stage
from deblur.estimate.subject import has_sharp_subject
from deblur.estimate.tone import tone_under
from deblur.estimate.trails import lone_trail
from deblur.report import Gamma

_LEAST_SIDE = 32  # of a picture; a smaller one holds too few edges
_SLIGHT = 0.6  # pixels; a blur with a smaller σ in every direction is any good lens's
_NEARLY_SHARP = 0.65  # and such edges count as sharp where no kernel is sure
_WORTH_A_TRY = 0.2  # the confidence from which a guess is better than no answer
_DROWNED = 0.08  # noise of nearly half the picture's contrast; no kernel clearly helps under it
_SHOWN = 6  # candidates
_ALIKE = 0.75  # of a kernel's score, another picture must reach to share the kernel


@dataclass(frozen=True)
class Choice:
    """An estimate, with the stage that it rests on and the candidate if it has a kernel."""

    estimate: PsfEstimate
    stage: Stage | None = None
    best: Judged | None = None

    def fits(self, other: Frame) -> bool:
        """Whether it serves as well for another picture of the same size."""
        if self.stage is None:
            return False
        if self.best is None:
            return _has_sharp_edges(other)
        stage, (candidate, verdict) = self.stage, self.best
        there = Stage(other, stage.number, stage.is_bent, stage.most_reach, Past([candidate]))
        if verdict.hearing.marks.are_telling:
            return there.heard(candidate).marks.score > _ALIKE * verdict.hearing.marks.score
        own, theirs = stage.edges.ellipse(), there.edges.ellipse()
        return bool(own and theirs and np.allclose(own[:2], theirs[:2], rtol=1 - _ALIKE, atol=0.1))


def choose(frame: Frame, kind: str, size: int | None, lamp: Frame | None = None) -> Choice:
    """`lamp` is the part of the frame that holds one light's trail, if the caller has named one."""
    shape = frame.pyramid.levels[0].shape
    if min(shape) < _LEAST_SIDE or not _has_structure(frame):
        return Choice(_without_kernel("unknown", BLANK))
    size = min(size or min(shape), min(shape) // 3)
    estimators, given = ([], _trails_of(lamp)) if lamp else (estimators_for(kind), [])
    found = search(frame, estimators, size, given)[-1]
    stage, judged = found.stage, found.judged
    if not judged:
        return Choice(_without_kernel("unknown", NOT_FOUND))
    if judged[0].verdict.confidence < SURE and not _has_sharp_edges(frame):
        # The least harm is then done by doing next to nothing, which is no answer.
        judged = sorted(judged, key=lambda one: -one.verdict.confidence)
    if stage.canvas.noise > _DROWNED:
        judged = [_as_a_guess(*one) for one in judged]
    best = judged[0]
    gamma, canvas = tone_under(stage, best.verdict.hearing)
    ranked = finished(stage, canvas, best), *distinct(judged, _SHOWN)[1:]
    shown = tuple(_at_full_size(one, stage, size, kind, gamma) for one in ranked)
    chosen = Choice(replace(shown[0], candidates=shown), stage, best)
    if kind != "auto":
        return chosen

    is_slight, confidence = kernels.widest(shown[0].psf)[0] < _SLIGHT, best.verdict.confidence
    if (is_slight or confidence < SURE) and _has_sharp_edges(frame):
        return Choice(_without_kernel("sharp", SHARP, shown, 1 - confidence), stage)
    if has_sharp_subject(stage, best):
        return Choice(_without_kernel("sharp", SHARP_SUBJECT, shown, SURE))
    if confidence < _WORTH_A_TRY:
        return Choice(_without_kernel("unknown", NOT_FOUND, shown))
    return chosen


def _as_a_guess(candidate: Candidate, verdict: Verdict) -> Judged:
    return Judged(candidate, verdict._replace(confidence=min(verdict.confidence, 0.9 * SURE)))


def _at_full_size(judged: Judged, stage: Stage, size: int, kind: str, gamma: Gamma) -> PsfEstimate:
    reach, one = max((size - 1) // 2, 1), judged.candidate
    one = one.enlarged(STEP**stage.number, reach) if stage.number else one
    if one.model:
        found = PsfEstimate(one.kernel, one.kind, str(one.model))
    else:
        found = PsfEstimate(
            kernels.centred(one.kernel, reach), "trail" if kind == "trail" else "shake"
        )
    return replace(found, confidence=judged.verdict.confidence, gamma=gamma)


def _without_kernel(
    kind: str, reason: str, shown: tuple[PsfEstimate, ...] = (), confidence: float = 0
) -> PsfEstimate:
    return PsfEstimate(
        np.ones((1, 1)), kind, confidence=confidence, candidates=shown, _reason=reason
    )


def _trails_of(lamp: Frame) -> list[Candidate]:
    light = lamp.backend.to_host(lamp.pyramid.levels[0].light(lamp.is_bent)[0])
    trails = [one for one in lone_trail(light) if max(one.shape) > 1]
    if not trails:
        raise InputError("no light's trail was found in the region; put it round one small light")
    return [Candidate("trail", one) for one in trails]


def _has_sharp_edges(frame: Frame) -> bool:
    """In every direction. Small print has few steps, and then its lines must show it."""
    edges = frame.edges(0)
    ellipse = (edges.as_if_steps() if edges.are_lines else edges).ellipse()
    return ellipse is not None and ellipse[0] < _NEARLY_SHARP


def _has_structure(frame: Frame) -> bool:
    """Whether there is more at middle scales than white noise and a smooth ramp would give."""
    images = frame.backend.to_host(frame.pyramid.parts(0, 350_000, 300).stored)
    fine, coarse = (ndimage.gaussian_filter(images, sigma, axes=(1, 2)) for sigma in (2, 4))
    return bool((fine - coarse)[:, 8:-8, 8:-8].std() > 0.13 * rough_noise(images) + 1e-4)
