"""From coarse to fine: estimators propose, judges rank, and the best few go on to be refined."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import threads
from deblur.estimate import kernels
from deblur.estimate.canvas import Canvas
from deblur.estimate.edges import Recipe
from deblur.estimate.estimators import Estimator
from deblur.estimate.frame import Frame
from deblur.estimate.panel import HELPFUL, LONG, Hearing, Record, Verdict
from deblur.estimate.pyramid import STEP
from deblur.estimate.stage import Candidate, Past, Proposal, Stage
from deblur.estimate.starts import Turn, as_it_is, near_path

_KEPT = 5  # candidates that go on to the next stage
_SAME = 0.96  # a likeness from which two kernels count as one
_LONGEST = 80  # pixels; a kernel as long as this has all the detail that a picture can show of it
_LEAST_REACH = 2
_TONE_SIDE = 110  # pixels; a smaller level says little about its tone curve
# Pixels. A kernel as long as the first may be taken from a coarser level. Once it is as long as the
# second, the search ends at the first level that shows it worse.
_WIDE, _FADING = 15, 40
_CONVINCING, _LIKELY, _LOST = 0.3, 0.45, 0.6  # harms
_SETTLED, _JUNK = 0.2, 2.5  # harms too
_EXACT, _AS_HIGH = 0.7, 0.95  # an exact model's harm counts so much; and of the best ripple
_PROMISE = 0.1  # what the panel's hopes add to a score
_MEASURABLE = 3.5  # pixels; a smaller σ is best measured on the picture's own pixels
_HALF_FOUND = 12  # pixels
_WORSE, _NEAR = 3, 2  # times the least harm: that the last level may do, and that a coarser one may
_SEARCHING = 0.85  # of the progress
_POLISH = Recipe((2e-3, 3e-4), 0.005, growth=2, last_weight=30, steps=60, calm=1, faint=0.02)
_LAST_ROUND = _POLISH._replace(
    prices=(2e-4, 2e-4), ridge=0.002, steps=80, calm=0.5, softness=0.52, rounds=1
)
_STILL_ITSELF = 0.85  # the likeness that a kernel must keep in its last round
_POLISH_AREA = 350_000

_log = logging.getLogger(__name__)


class Judged(NamedTuple):
    candidate: Candidate
    verdict: Verdict


class Findings:
    """A stage, and all of its candidates from the least harmful up. Exact models are favoured."""

    def __init__(self, stage: Stage, judged: list[Judged]) -> None:
        self.stage, self.judged = stage, judged
        self.survivors = _survivors(judged)
        self.is_bent = self.survivors[0].verdict.hearing.is_bent if judged else stage.is_bent
        scores = (Record(one.hearing.score, one.hearing.extent) for _, one in judged)
        self.record = max([stage.record, *scores])

    def next_stage(self, number: int, reach: int) -> Stage:
        stage, zoom = self.stage, STEP ** (self.stage.number - number)
        parents = [replace(one, line=None).enlarged(zoom, reach) for one, _ in self.survivors]
        if number == 0:  # a Gaussian from a coarser level has taken in the scene's own softness
            parents = [one for one in parents if not _is_narrow_gaussian(one)]
        heirs = [one.enlarged(zoom, reach) for one, _ in self.judged if one.line]
        is_bent = self.is_bent if min(stage.whole.shape) >= _TONE_SIDE else stage.is_bent
        record = self.record._replace(extent=zoom * self.record.extent)
        return Stage(stage.frame, number, is_bent, reach, Past(parents, heirs, record))


def search(
    frame: Frame, estimators: Sequence[Estimator], size: int, given: Sequence[Candidate] = ()
) -> list[Findings]:
    """Each stage in turn, and last the best one once more, refined.

    No kernel is wider than `size`. Any `given` ones are on the picture's own pixels.
    """
    reaches = [max(int(size * STEP**-n - 1) // 2, 1) for n in range(len(frame.pyramid.levels))]
    first = max(sum(reach >= _LEAST_REACH for reach in reaches) - 1, 0)
    if given:
        longest = max(kernels.extent_of(one.kernel) for one in given)
        first = min(max(math.ceil(math.log(longest / _LONGEST, STEP)), 0), first)
    parents = [one.enlarged(STEP**-first, reaches[first]) for one in given]
    stage = Stage(frame, first, frame.is_bent, reaches[first], Past(parents))
    stages: list[Findings] = []
    while True:
        found = _judged(stage, [one for estimator in estimators for one in estimator(stage)])
        is_new = not stages or stages[-1].stage.number != stage.number
        stages.append(found)
        progress.report(_SEARCHING * (1 - stage.number / (first + 1)) ** 2)
        clearest = _clearest(stages)
        is_fading = clearest is not found and _has_found(clearest, _FADING, _CONVINCING)
        number = stage.number if is_new and _is_worth_repeating(found) else stage.number - 1
        if number < 0 or is_fading or _has_found(found, _LONGEST, _CONVINCING):
            return [*stages, _last_word(stages)]
        stage = found.next_stage(number, reaches[number])


def _survivors(judged: list[Judged]) -> list[Judged]:
    """The judges' favourites and the panel's in turn: each is misled by other pictures."""

    def ranked(merit: Callable[[Candidate, Verdict], float]) -> list[Judged]:
        return sorted(judged, key=lambda one: (one.verdict.harm > _JUNK, -merit(*one)))

    by_score = ranked(lambda _, verdict: verdict.hearing.score + _PROMISE * verdict.promise)
    by_promise = ranked(lambda _, verdict: verdict.promise)
    in_turn = list(chain.from_iterable(zip(by_score, by_promise, strict=True)))
    return distinct([*in_turn[:2], *ranked(_ripple_if_free)[:1], *in_turn[2:]], _KEPT)


def _is_narrow_gaussian(one: Candidate) -> bool:
    return one.kind == "gaussian" and kernels.widest(one.kernel)[0] < _MEASURABLE


def _is_worth_repeating(found: Findings) -> bool:
    """A long kernel that is only half found is best completed while trials are cheap."""
    extents = [verdict.hearing.extent for one, verdict in found.survivors[:2] if not one.model]
    is_long = max(extents, default=0) >= _HALF_FOUND
    return found.stage.is_small and is_long and not _has_found(found, 0, _SETTLED)


def _clearest(stages: list[Findings]) -> Findings:
    """The last; unless a wide blur has left only noise there, or differs from place to place."""
    last = stages[-1]
    most = _LIKELY if _has_found(last, 0, HELPFUL) else _LOST
    wide = [one for one in stages if _has_found(one, _WIDE, most)]
    least = min((one.judged[0].verdict.harm for one in wide), default=math.inf)
    if not wide or _has_found(last, 0, np.clip(_WORSE * least, _CONVINCING, _LOST)):
        return last
    return [one for one in wide if _has_found(one, _WIDE, max(_NEAR * least, _CONVINCING))][-1]


def finished(stage: Stage, canvas: Canvas, winner: Judged) -> Judged:
    """Real edges are softer than predicted ones, and a free kernel should not take the blame.

    But a long one would break up, or gather a haze.
    """
    one, verdict = winner
    if one.model or stage.number > 0 or verdict.hearing.extent >= LONG:
        return winner
    kernel = _LAST_ROUND.refined(canvas, one.kernel, stage.most_reach)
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


def _last_word(stages: list[Findings]) -> Findings:
    """A kernel may fit only the few parts that its stage saw. Then a coarser level knew better."""
    clearest = _clearest(stages)
    found, before = _refined(clearest), stages[: stages.index(clearest)]
    is_lost = _has_found(clearest, _WIDE, _LIKELY) and not _has_found(found, 0, HELPFUL)
    if is_lost and any(_has_found(one, _WIDE, _LIKELY) for one in before):
        return _refined(_clearest(before))
    return found


def _refined(found: Findings) -> Findings:
    """A long kernel is slow to lose what the scene has left in it, so it gets a second turn."""
    found = _polished(found, _POLISH, [(0, as_it_is), (1, as_it_is)])
    if _has_found(found, LONG, _LOST) and not found.judged[0].candidate.model:
        return _polished(found, _POLISH._replace(plain=True), [(0, near_path), (0, as_it_is)])
    return found


def _polished(found: Findings, recipe: Recipe, turns: Sequence[Turn]) -> Findings:
    """With its best free kernels refined once more, with care, and the best model of each kind."""
    best = [one.candidate for one in distinct([*found.judged[:1], *found.survivors], _KEPT)]
    free = [one for one in best if one.model is None]
    models = {one.kind: one for one, _ in reversed(found.judged) if one.model}
    before, past = found.stage, Past([*free, *models.values()], (), found.record)
    stage = Stage(before.frame, before.number, found.is_bent, before.most_reach, past, _POLISH_AREA)

    def polish(start: np.ndarray) -> Candidate:
        return Candidate("shake", recipe.refined(stage.canvas, start, stage.most_reach))

    starts = [change(free[rank].kernel) for rank, change in turns if rank < len(free)]
    return _judged(stage, [partial(polish, one) for one in starts])


def _judged(stage: Stage, proposals: Sequence[Proposal]) -> Findings:
    """With the stage's parents."""

    def heard(work: Proposal) -> tuple[Candidate, Hearing]:
        one = work if isinstance(work, Candidate) else work()
        return one, stage.heard(one)

    work = [*proposals, *stage.parents]
    pairs = threads.mapped(heard, work, in_turn=stage.frame.backend.asynchronous)
    pairs = [pair for pair in pairs if pair[0].kernel.size > 1]
    verdicts = stage.verdicts([hearing for _, hearing in pairs]) if pairs else []
    judged = [Judged(one, verdict) for (one, _), verdict in zip(pairs, verdicts, strict=True)]
    highest = max((one.hearing.marks.ripple for one in verdicts), default=0)
    judged.sort(key=lambda one: one.verdict.harm * (_EXACT if _is_exact(one, highest) else 1))
    _log.debug("estimate: level %d, %s", stage.number, [_described(*one) for one in judged[:3]])
    return Findings(stage, judged)


def _is_exact(one: Judged, highest: float) -> bool:
    """A model whose zeros match as well as any free kernel's has none of their noise."""
    return bool(one.candidate.model) and one.verdict.hearing.marks.ripple > _AS_HIGH * highest


def _described(one: Candidate, verdict: Verdict) -> str:
    return f"{one.model or one.kind} of {verdict.hearing.extent} pixels: harm {verdict.harm:.2f}"
