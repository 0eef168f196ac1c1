"""From coarse to fine: estimators propose, judges rank, and the best few go on to be refined."""

import logging
import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import threads
from deblur.estimate import kernels
from deblur.estimate.edges import Recipe, refined
from deblur.estimate.estimators import Estimator, Proposal
from deblur.estimate.frame import Frame
from deblur.estimate.panel import Hearing, Verdict
from deblur.estimate.pyramid import STEP
from deblur.estimate.stage import Candidate, Stage

_KEPT = 5  # candidates that go on to the next stage
_SAME = 0.96  # a likeness from which two kernels count as one
_LONGEST = 80  # pixels; a kernel as long as this has all the detail that a picture can show of it
_LEAST_REACH = 2
_TONE_SIDE = 110  # pixels; a smaller level says little about its tone curve
# Pixels. A kernel as long as the first may be taken from a coarser level. Once it is as long as the
# second, the search ends at the first level that shows it worse.
_WIDE, _FADING = 15, 40
_CONVINCING, _LIKELY, _LOST = 0.3, 0.45, 0.6  # harms
_WORSE = 3  # times the least harm so far
_SEARCHING = 0.85  # of the progress
_POLISH = Recipe(prices=(2e-3, 3e-4), ridge=0.005, growth=2, last_weight=30, steps=60, calm=1)
_LAST_ROUND = _POLISH._replace(prices=(2e-4, 2e-4), ridge=0.002, steps=80, softness=0.5)
_STILL_ITSELF = 0.85  # the likeness that a kernel must keep in its last round
_POLISH_AREA, _POLISH_ROUNDS = 350_000, 5

_log = logging.getLogger(__name__)


class Judged(NamedTuple):
    candidate: Candidate
    verdict: Verdict


class Findings(NamedTuple):
    """A stage, and all of its candidates from the least harmful up."""

    stage: Stage
    judged: list[Judged]

    def survivors(self) -> list[Judged]:
        """The judges' favourites and the panel's in turn: each is misled by other pictures."""
        by_score, by_promise, by_ripple = (
            sorted(self.judged, key=key, reverse=True)
            for key in (
                lambda one: one.verdict.hearing.score,
                lambda one: one.verdict.promise,
                lambda one: _ripple_if_free(*one),
            )
        )
        in_turn = list(chain.from_iterable(zip(by_score, by_promise, strict=True)))
        return distinct([*in_turn[:2], *by_ripple[:1], *in_turn[2:]], _KEPT)

    @property
    def is_bent(self) -> bool:
        return self.survivors()[0].verdict.hearing.is_bent if self.judged else self.stage.is_bent


def search(
    frame: Frame, estimators: Sequence[Estimator], size: int, given: Sequence[Candidate] = ()
) -> list[Findings]:
    """Each stage in turn, and last the best one once more, refined.

    No kernel is wider than `size`. Any `given` ones are on the picture's own pixels.
    """
    reaches = [int(size * STEP**-n - 1) // 2 for n in range(len(frame.pyramid.levels))]
    first = max(sum(reach >= _LEAST_REACH for reach in reaches) - 1, 0)
    if given:
        longest = max(kernels.extent_of(one.kernel) for one in given)
        first = min(max(math.ceil(math.log(longest / _LONGEST, STEP)), 0), first)
    parents, zoom, is_bent = list(given), STEP**-first, frame.is_bent
    stages: list[Findings] = []
    for number in range(first, -1, -1):
        reach = max(reaches[number], 1)
        stage = Stage(frame, number, is_bent, reach, [one.enlarged(zoom, reach) for one in parents])
        found = _judged(stage, [one for estimator in estimators for one in estimator(stage)])
        stages.append(found)
        progress.report(_SEARCHING * (len(stages) / (first + 1)) ** 2)
        parents, zoom = [one.candidate for one in found.survivors()], STEP
        if min(stage.whole.shape) >= _TONE_SIDE:
            is_bent = found.is_bent
        clearest = _clearest(stages)
        is_fading = clearest is not found and _has_found(clearest, _FADING, _CONVINCING)
        if is_fading or _has_found(found, _LONGEST, _CONVINCING):
            break
    return [*stages, _polished(clearest)]


def _clearest(stages: list[Findings]) -> Findings:
    """The last; unless a wide blur has left only noise there, or differs from place to place."""
    harms = [one.judged[0].verdict.harm for one in stages if _has_found(one, _WIDE, _LIKELY)]
    bearable = np.clip(_WORSE * min(harms, default=math.inf), _CONVINCING, _LOST)
    if not harms or _has_found(stages[-1], 0, bearable):
        return stages[-1]
    return [one for one in stages if _has_found(one, _WIDE, min(bearable, _LIKELY))][-1]


def finished(stage: Stage, winner: Judged) -> Judged:
    """Real edges are softer than predicted ones, and a free kernel should not take the blame."""
    one, verdict = winner
    if one.model or stage.number > 0:
        return winner
    kernel = refined(stage.canvas, one.kernel, _LAST_ROUND, 1, stage.most_reach)
    is_itself = kernel.size > 1 and kernels.likeness(kernel, one.kernel) > _STILL_ITSELF
    return Judged(Candidate(one.kind, kernel), verdict) if is_itself else winner


def distinct(judged: Iterable[Judged], most: int) -> list[Judged]:
    """The first few. Of free kernels or of models that are nearly the same, only the first."""
    kept: list[Judged] = []
    for one in judged:
        if len(kept) < most and not any(_same(one.candidate, other.candidate) for other in kept):
            kept.append(one)
    return kept


def _ripple_if_free(one: Candidate, verdict: Verdict) -> float:
    """Near clipped lights only ripples can be trusted. But some model always fits them a little."""
    return -1 if one.model else verdict.hearing.marks.ripple - verdict.hearing.fine


def _same(one: Candidate, other: Candidate) -> bool:
    are_rivals = (one.model is None) == (other.model is None)
    return one is other or (are_rivals and kernels.likeness(one.kernel, other.kernel) > _SAME)


def _has_found(found: Findings, extent: int, harm: float) -> bool:
    """Whether its best kernel is at least so long, and does less than this harm."""
    verdicts = [one.verdict for one in found.judged[:1]]
    return any(one.harm < harm and one.hearing.extent >= extent for one in verdicts)


def _polished(found: Findings) -> Findings:
    """With its best free kernels refined once more, with care, and the best model of each kind."""
    best = [one.candidate for one in distinct([*found.judged[:1], *found.survivors()], _KEPT)]
    free = [one for one in best if one.model is None]
    models = {one.kind: one for one, _ in reversed(found.judged) if one.model}
    before, parents = found.stage, [*free, *models.values()]
    stage = Stage(
        before.frame, before.number, found.is_bent, before.most_reach, parents, _POLISH_AREA
    )

    def polish(rough: Candidate) -> Candidate:
        kernel = refined(stage.canvas, rough.kernel, _POLISH, _POLISH_ROUNDS, stage.most_reach)
        return Candidate("shake", kernel)

    return _judged(stage, [partial(polish, one) for one in free[:2]])


def _judged(stage: Stage, proposals: Sequence[Proposal]) -> Findings:
    """With the stage's parents."""

    def heard(work: Proposal | Candidate) -> tuple[Candidate, Hearing]:
        one = work if isinstance(work, Candidate) else work()
        return one, stage.heard(one)

    work: list[Proposal | Candidate] = [*proposals, *stage.parents]
    at_once = not stage.frame.backend.asynchronous
    pairs = threads.mapped(heard, work) if at_once else [heard(one) for one in work]
    pairs = [pair for pair in pairs if pair[0].kernel.size > 1]
    verdicts = stage.verdicts([hearing for _, hearing in pairs]) if pairs else []
    judged = [Judged(one, verdict) for (one, _), verdict in zip(pairs, verdicts, strict=True)]
    judged.sort(key=lambda one: one.verdict.harm)
    _log.debug("estimate: level %d, %s", stage.number, [_described(*one) for one in judged[:3]])
    return Findings(stage, judged)


def _described(one: Candidate, verdict: Verdict) -> str:
    return f"{one.model or one.kind} of {verdict.hearing.extent} pixels: harm {verdict.harm:.2f}"
