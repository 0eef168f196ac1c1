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
_CELL, _CELLS_ACROSS = 64, 9  # a cell's side: at least so many pixels, and this part of a picture's
# An edge is crisp below this share of the blur's variance, but that limit stays between these.
_CRISP, _CRISP_RANGE = 0.25, (0.3, 1)
_LEAST_EDGES, _LEAST_SHARE = 5, 0.3  # of the steps in a cell must be crisp, in every direction
_LEAST_CELLS, _MOST_CELLS = 5, 10  # fewer may be a caption or a date; and that are judged
_SHARP = 0.75  # the variance of a step that is sharp, whatever the blur
_TELLING_EDGES, _STRAY = 30, 0.1  # a soft cell has so many steps, and at most this share is sharp
_SUBJECT, _GROUND = 0.1, 0.25  # the least shares of sharp cells and of soft ones
_NO_PHASE = 0.3  # a ground out of focus has none; shake has more
_SYMMETRIC = 0.85  # a ground's blur is so like its mirror image, out of focus or panned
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
    every_cell = _Cells(edges_of(parts, stage.is_bent), side)
    if verdict.hearing.marks.phase < _NO_PHASE and every_cell.are_of_two_sorts():
        return True
    cells = every_cell.sharp(most_variance)
    if len(cells) < _LEAST_CELLS:
        return False
    if blur.kind == "gaussian" or spread < _HARMLESS:
        return True
    if kernels.likeness(blur.kernel, blur.kernel[::-1, ::-1]) < _SYMMETRIC:
        return False
    # A double image has sharp edges too, but its kernel explains them.
    wider = min(max(side, 3 * kernels.extent_of(blur.kernel)), *parts.shape)
    corners = (cells[:_MOST_CELLS, 1:] - (wider - side) // 2).clip(
        0, np.subtract(parts.shape, wider)
    )
    subject = parts.cut(np.column_stack([cells[:_MOST_CELLS, 0], corners]).tolist(), wider, wider)
    marks = Judges(Canvas(subject, stage.is_bent, max(blur.kernel.shape))).marks(blur.kernel)
    return marks.phase < 0 and marks.ripple < verdict.hearing.marks.ripple / 2


class _Cells:
    """Squares that overlap by half, and the steps in each."""

    def __init__(self, edges: Edges, side: int) -> None:
        steps, spacing = edges.only(edges.is_step), np.array([1, side // 2, side // 2])
        places = [steps.places // spacing - [0, *back] for back in np.ndindex(2, 2)]
        cells, which = np.unique(np.concatenate(places), axis=0, return_inverse=True)
        directions = np.rint(steps.angles * 3 / np.pi).astype(int) % 3
        self._corners, self._bins = spacing * cells, 3 * which.ravel() + np.tile(directions, 4)
        self._variances = np.tile(steps.variances, 4)
        self._every = self._below(np.inf)

    def sharp(self, most_variance: float) -> np.ndarray:
        """The part, row and column of their corners, from the sharpest down."""
        crisp = self._below(most_variance)
        is_sharp = (crisp >= np.maximum(_LEAST_EDGES, _LEAST_SHARE * self._every)).all(axis=1)
        return self._corners[is_sharp][np.argsort(-crisp[is_sharp].min(axis=1), kind="stable")]

    def are_of_two_sorts(self) -> bool:
        """Whether many are sharp, and many others hold hardly one sharp step."""
        every, crisp = self._every.sum(axis=1), self._below(2 * _SHARP).sum(axis=1)
        counts = every >= _TELLING_EDGES
        sharp, soft = len(self.sharp(_SHARP)), np.sum(counts & (crisp < _STRAY * every))
        return sharp >= max(_LEAST_CELLS, _SUBJECT * counts.sum()) and soft > _GROUND * counts.sum()

    def _below(self, variance: float) -> np.ndarray:
        """How many steps are, for each cell and direction."""
        size = 3 * len(self._corners)
        return np.bincount(self._bins, self._variances < variance, size).reshape(-1, 3)
