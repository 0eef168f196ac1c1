"""Finds a sharp subject before a blurred ground. Undoing the ground's blur would ruin it."""

import numpy as np

from deblur.estimate import kernels
from deblur.estimate.canvas import Canvas
from deblur.estimate.judges import Judges
from deblur.estimate.result import SURE
from deblur.estimate.search import Judged
from deblur.estimate.softness import Edges, edges_of
from deblur.estimate.stage import Stage

_AREA, _PART = 700_000, 400  # pixels that are searched, and the side of each part of those
_CELL, _CELLS_ACROSS = 48, 9  # a cell's side: at least so many pixels, and this part of a picture's
# An edge is crisp below this share of the blur's variance, but that limit stays between these.
_CRISP, _CRISP_RANGE = 0.25, (0.3, 1)
_LEAST_EDGES, _LEAST_SHARE = 4, 0.3  # of the steps in a cell must be crisp, in every direction
_LEAST_CELLS, _MOST_CELLS = 2, 6  # fewer may be a caption or a date; and that are judged
_HARMLESS = 0.9  # pixels; a PSF of a smaller σ does a sharp subject no harm


def has_sharp_subject(stage: Stage, judged: Judged) -> bool:
    """Whether some cells have sharp edges in every direction, and show nothing of this blur."""
    blur, verdict = judged
    spread, _ = kernels.widest(blur.kernel)
    is_found = verdict.confidence >= SURE
    if spread < _HARMLESS and is_found:
        return False
    parts = stage.frame.pyramid.parts(stage.number, _AREA, _PART)
    side = max(_CELL, min(stage.whole.shape) // _CELLS_ACROSS)
    most_variance = float(np.clip(_CRISP * spread**2, *_CRISP_RANGE))
    cells = _sharp_cells(edges_of(parts, stage.is_bent), side, most_variance)
    if len(cells) < _LEAST_CELLS:
        return False
    if blur.kind == "gaussian" or spread < _HARMLESS:
        return True
    # A double image has sharp edges too, but its kernel explains them.
    wider = min(max(side, 3 * kernels.extent_of(blur.kernel)), *parts.shape)
    corners = (cells[:_MOST_CELLS, 1:] * side - (wider - side) // 2).clip(
        0, np.subtract(parts.shape, wider)
    )
    subject = parts.cut(np.column_stack([cells[:_MOST_CELLS, 0], corners]).tolist(), wider, wider)
    marks = Judges(Canvas(subject, stage.is_bent, max(blur.kernel.shape))).marks(blur.kernel)
    return marks.phase < 0 and marks.ripple < verdict.hearing.marks.ripple / 2


def _sharp_cells(edges: Edges, side: int, most_variance: float) -> np.ndarray:
    """Their part, row and column, from the sharpest down."""
    steps = edges.only(edges.is_step)
    cells, which = np.unique(steps.places // [1, side, side], axis=0, return_inverse=True)
    bins = 3 * which.ravel() + np.rint(steps.angles * 3 / np.pi).astype(int) % 3
    every, crisp = (
        np.bincount(bins, weights, 3 * len(cells)).reshape(-1, 3)
        for weights in (None, steps.variances < most_variance)
    )
    is_sharp = (crisp >= np.maximum(_LEAST_EDGES, _LEAST_SHARE * every)).all(axis=1)
    return cells[is_sharp][np.argsort(-crisp[is_sharp].min(axis=1), kind="stable")]
