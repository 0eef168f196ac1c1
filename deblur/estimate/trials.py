"""The estimator of free-form kernels: which fits are tried at a stage, and from where."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from deblur.estimate.edges import Recipe
from deblur.estimate.posterior import Posterior
from deblur.estimate.stage import Candidate, Proposal, Stage
from deblur.estimate.starts import afresh, as_it_is, core, mirrored, mirrored_path, one_path

_AMONG_LIGHTS = Recipe(shuns_lights=True, unseen=0.4)
# Each does about as well as the others on simulated shake, but on other pictures.
_RECIPES = (
    Recipe(strongest=True),
    Recipe(ridge=0.3),
    Recipe(plain=True),
    Recipe(prices=(5e-3, 1e-3)),
    _AMONG_LIGHTS,
    Recipe(calm=3, ridge=0.2),
)

# A small level can mislead the judges. So these fits go on from their own last kernels there,
# whatever is said of those. Each is made under both tone curves.
_LINES: list[Recipe | Posterior] = [Posterior(), Recipe(ridge=0.3)]

# A `Turn` for each trial. Late ones may find no time.
_FIRST_TURNS = [(0, as_it_is), (0, one_path), (1, as_it_is), (0, core), (2, one_path), (0, afresh)]
_FIRST_TURNS += [(0, mirrored_path), (1, one_path)]
_LAST_TURNS = [(0, as_it_is), (1, as_it_is), (0, core), (2, as_it_is), (0, one_path), (0, afresh)]
_LAST_TURNS += [(0, mirrored), (1, one_path)]

_WORK, _OVERHEAD = 700_000, 30_000  # pixels, in all trials of a stage; and that one trial adds


def free_kernels(stage: Stage) -> Iterator[Proposal]:
    if stage.is_small:
        yield from _lines(stage)
    count = max(2 * round(_WORK / (stage.parts.stored.size + _OVERHEAD) / 2), 2)
    turns = _FIRST_TURNS if stage.number > 1 else _LAST_TURNS
    for trial, (rank, change) in enumerate(turns[:count]):
        parent = stage.parents[rank] if rank < len(stage.parents) else None
        start = change(parent.kernel) if parent else afresh()
        recipe = _RECIPES[(trial + stage.number) % len(_RECIPES)]
        recipe = _AMONG_LIGHTS if parent and parent.kind == "trail" else recipe
        tries_other_tone = trial % 4 == 3 and not stage.frame.knows_tone
        yield partial(_fitted, stage, start, recipe, stage.is_bent != tries_other_tone)


def _lines(stage: Stage) -> Iterator[Proposal]:
    last = {one.line: one.kernel for one in stage.heirs}
    for number, fit in enumerate(_LINES):
        for is_bent in stage.canvases:
            line = number, is_bent
            yield partial(_fitted, stage, last.get(line, afresh()), fit, is_bent, line)


def _fitted(
    stage: Stage,
    start: np.ndarray,
    fit: Recipe | Posterior,
    is_bent: bool,
    line: tuple[int, bool] | None = None,
) -> Candidate:
    kernel = fit.refined(stage.canvases[is_bent], start, stage.most_reach)
    return Candidate("shake", kernel, line=line)
