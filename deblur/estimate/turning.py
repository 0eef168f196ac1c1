"""From coarse to fine, the path of a camera that has also turned; and whether that is clear."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import backend_of, threads
from deblur.estimate import kernels
from deblur.estimate.camera import CameraPath
from deblur.estimate.camera_fit import refined
from deblur.estimate.edges import Recipe
from deblur.estimate.pyramid import STEP, Level
from deblur.estimate.spot_judges import SpotJudges
from deblur.estimate.spots import Spots
from deblur.psf.measured import resampled


class _Line(NamedTuple):
    """A search from coarse to fine. Each fails on other pictures."""

    extent: float  # that the one kernel has on the level where it begins
    recipe: Recipe


_STRONGEST = Recipe((4e-3, 2e-3), 0.05, steps=20, strongest=True, rounds=3)
_FEW = Recipe((15e-3, 6e-3), 0.15, steps=20, rounds=3)
_LINES = _Line(2, _STRONGEST), _Line(6, _FEW)
_MORE_LINES = _Line(1.4, _FEW), _Line(5, _STRONGEST)
_LAST = Recipe((5e-3, 2e-3), 0.1, steps=20, rounds=2)
_POLISH = Recipe((5e-4, 5e-4), 0.005, steps=20, calm=0.5, rounds=2)
_SOFTNESSES = 0, 0.55, 0.8  # pixels
_LEAST_SIDE = 90  # pixels; a smaller level has no room for several spots
_LONGEST = 36  # pixels; a longer kernel is fitted on a coarser level
_SHORT = 8  # pixels. Such a kernel may be from near the turn's centre, and say little of the rest
_JUDGED_EXTENT = 20  # smaller spots show too little of a spectrum
# Tuned on simulated shake with and without a turn.
_PROMISING, _CLEAR = 0.6, 1.0  # leads over the one kernel: on the last level but one, and at last
_OPEN = 0, 2.5  # between these leads, more lines are worth their time
_CONVINCING = 1.9  # a score
_LEAST_TURN = 2  # pixels at the corner

_log = logging.getLogger(__name__)


class Turn(NamedTuple):
    path: CameraPath  # on the picture's own pixels
    score: float
    is_clear: bool  # whether it is clearly better than the one kernel


def turn_in(levels: Sequence[Level], kernel: np.ndarray, finest: int, insists: bool) -> Turn | None:
    """The `levels` store light, and `kernel` is the best one for all of the first.

    Unless the caller `insists`, the search ends as soon as it shows no promise.
    """
    top = sum(min(level.shape) >= _LEAST_SIDE for level in levels) - 1
    extent = kernels.extent_of(kernel)
    last = max(finest, math.ceil(math.log(extent / _LONGEST, STEP)))
    if top <= last:
        return None
    lead_in = 2 * (extent < _SHORT)

    def followed(line: _Line) -> CameraPath:
        first = int(np.clip(round(math.log(extent / line.extent, STEP)) + lead_in, last + 1, top))
        path = CameraPath.through(_on_level(kernel, first + 1)[None])
        for level in levels[first:last:-1]:
            path = path.enlarged(STEP)
            path = refined(path, Spots.of(level, path.extent + 1), line.recipe)
        return path

    def best_of(lines: Sequence[_Line], *others: CameraPath) -> tuple[CameraPath, float, float]:
        paths = threads.mapped(followed, lines, in_turn=backend_of(levels[0].stored).asynchronous)
        return _best([*paths, *others], levels[last + 1], _on_level(kernel, last + 1))

    path, score, lead = best_of(_LINES)
    progress.report(0.4)
    if _OPEN[0] < lead < _OPEN[1] and STEP * path.turn > _LEAST_TURN:
        path, score, lead = best_of(_MORE_LINES, path)
    progress.report(0.7)
    if not insists and (lead < _PROMISING or STEP * path.turn < _LEAST_TURN):
        return None
    path = path.enlarged(STEP)
    spots = Spots.of(levels[last], path.extent + 1)
    path = refined(refined(path, spots, _LAST), spots, _POLISH)
    paths = [path._replace(softness=one) for one in _SOFTNESSES]
    path, score, lead = _best(paths, levels[last], _on_level(kernel, last))
    is_clear = lead > _CLEAR and score > _CONVINCING and path.turn > _LEAST_TURN
    return Turn(path.enlarged(STEP**last).centred(), score, is_clear)


def _best(
    paths: Sequence[CameraPath], level: Level, kernel: np.ndarray
) -> tuple[CameraPath, float, float]:
    """With its score, and its lead over one kernel: the given one, or its own at the centre."""
    extent = max(_JUDGED_EXTENT, kernels.extent_of(kernel), min(one.extent for one in paths))
    judges = SpotJudges(Spots.of(level, extent))
    scores = [judges.score(one.kernels(judges.places)) for one in paths]
    best = int(np.argmax(scores))
    rivals = kernel, paths[best].kernels(np.zeros((1, 2)))[0]
    lead = scores[best] - max(map(judges.score, rivals))
    _log.debug(
        "estimate: a turn of %.1f pixels scores %.2f, a lead of %.2f",
        paths[best].turn,
        scores[best],
        lead,
    )
    return paths[best], scores[best], lead


def _on_level(kernel: np.ndarray, number: int) -> np.ndarray:
    return resampled(kernel, [STEP**-number] * 2).clip(0)
