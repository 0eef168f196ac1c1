"""What edges say against a kernel: that the picture is sharp, or that its subject is."""

import numpy as np

from deblur.estimate import kernels
from deblur.estimate.canvas import Canvas
from deblur.estimate.frame import Frame
from deblur.estimate.judges import NO_PHASE, Judges
from deblur.estimate.panel import LONG, Verdict
from deblur.estimate.pyramid import STEP, Level
from deblur.estimate.result import (
    CERTAIN,
    NEARLY_SHARP,
    PARTLY_SHARP,
    SHARP,
    SHARP_SUBJECT,
    SURE,
    TRUSTED,
    PsfEstimate,
    without_kernel,
)
from deblur.estimate.search import Judged
from deblur.estimate.softness import Edges, edges_of
from deblur.estimate.stage import Candidate, Stage

_SLIGHT = 0.6  # pixels; a blur with a smaller σ in every direction is any good lens's
_CRISP_EDGES, _SHARP_EDGES, _FAIR_EDGES = 0.35, 0.65, 1  # their σ, in pixels
_UNLIT = 1e-4  # of the pixels are clipped, at most, in a picture without lights
_MILD = 2.5  # a Gaussian of a smaller σ does little harm if it is wrong
_ROUND, _VOUCHED = 0.6, 1.5  # ratios: of the edges' two σ, and of a Gaussian's to their larger one
_AREA, _PART = 700_000, 400  # pixels that are searched, and the side of each part of those
_CELL, _CELLS_ACROSS = 64, 9  # a cell's side: at least so many pixels, and this part of a picture's
# An edge is crisp below this share of the blur's variance, but that limit stays between these.
_CRISP, _CRISP_RANGE = 0.25, (0.3, 1)
_LEAST_EDGES, _LEAST_SHARE = 5, 0.3  # of the steps in a cell must be crisp, in every direction
_LEAST_CELLS, _MOST_CELLS = 5, 10  # fewer may be a caption or a date; and that are judged
_SHARP = 0.75  # the variance of a step that is sharp, whatever the blur
_TELLING_EDGES, _STRAY = 30, 0.1  # a soft cell has so many steps, and at most this share is sharp
_SUBJECT, _GROUND = 0.1, 0.25  # the least shares of sharp cells and of soft ones
_MANY_CELLS = 12  # so many crisp ones outweigh a kernel that is not proven
_CLEAR_PHASE = 1  # a subject's long straight edge can give a false kernel nearly so much
_HARMLESS = 0.9  # pixels; a PSF of a smaller σ does a sharp subject no harm


def has_sharp_edges(frame: Frame) -> bool:
    return _edge_width(frame) < _SHARP_EDGES


def _edge_width(frame: Frame) -> float:
    """In the softest direction. Small print has few steps, and then its lines must show it."""
    edges = frame.edges(0)
    ellipse = (edges.as_if_steps() if edges.are_lines else edges).ellipse()
    return ellipse[0] if ellipse else np.inf


def is_measured_softness(stage: Stage, one: Candidate) -> bool:
    """Whether edges in every direction vouch for a mild Gaussian, which leaves hardly any marks."""
    ellipse = stage.edges.ellipse()
    if not (stage.number == 0 and ellipse and one.model and one.kind == "gaussian"):
        return False
    larger, smaller, _ = ellipse
    return smaller > _ROUND * larger and one.model.size < min(_VOUCHED * larger, _MILD)


def if_sharp(stage: Stage, best: Judged) -> PsfEstimate | None:
    """The answer, if the best kernel would sharpen what is sharp already."""
    spread, verdict = kernels.widest(best.candidate.kernel)[0], best.verdict
    is_slight, width = spread * STEP**stage.number < _SLIGHT, _edge_width(stage.frame)
    is_weak = is_slight or not verdict.is_proven
    if (width < _SHARP_EDGES and is_weak) or (
        width < _CRISP_EDGES and verdict.confidence < CERTAIN
    ):
        return without_kernel("sharp", SHARP, max(1 - verdict.confidence, SURE))
    if spread < _HARMLESS and verdict.is_proven:
        return None
    parts = stage.frame.pyramid.parts(stage.number, _AREA, _PART)
    side = max(_CELL, min(stage.whole.shape) // _CELLS_ACROSS)
    cells = _Cells(edges_of(parts, stage.is_bent), side)
    if _has_sharp_subject(parts, stage.is_bent, cells, best):
        return without_kernel("sharp", SHARP_SUBJECT, SURE)
    is_small_guess = verdict.hearing.extent < LONG and verdict.confidence < TRUSTED
    enough = _LEAST_CELLS if is_small_guess else _MANY_CELLS
    if not verdict.is_proven and len(cells.sharp(_CRISP_RANGE[0])) >= enough:
        return without_kernel("unknown", PARTLY_SHARP)
    if width < _FAIR_EDGES and _is_of_the_scene(stage, verdict):
        return without_kernel("unknown", NEARLY_SHARP)
    return None


def _is_of_the_scene(stage: Stage, verdict: Verdict) -> bool:
    """Whether a kernel may be only the scene's own softness, or its pattern, as of a brick wall.

    A long shake gathers its echoes, unless clipped lights hide that.
    """
    phase = verdict.hearing.marks.best_phase
    if phase >= NO_PHASE or verdict.confidence >= CERTAIN:
        return False
    if verdict.hearing.extent < LONG:
        return verdict.harm > 1
    return phase < 0 and stage.canvas.clipped < _UNLIT


def _has_sharp_subject(parts: Level, is_bent: bool, every_cell: "_Cells", judged: Judged) -> bool:
    """Whether some cells have sharp edges in every direction, and show nothing of this blur."""
    (blur, verdict), side = judged, every_cell.side
    spread, _ = kernels.widest(blur.kernel)
    if spread < _HARMLESS and verdict.confidence >= SURE:
        return False
    if verdict.hearing.marks.phase < _CLEAR_PHASE and every_cell.are_of_two_sorts():
        return True
    cells = every_cell.sharp(float(np.clip(_CRISP * spread**2, *_CRISP_RANGE)))
    if len(cells) < _LEAST_CELLS:
        return False
    if blur.kind == "gaussian" or spread < _HARMLESS:
        return True
    if not kernels.is_symmetric(blur.kernel):  # as a ground's is, out of focus or panned
        return False
    # A double image has sharp edges too, but its kernel explains them.
    wider = min(max(side, 3 * kernels.extent_of(blur.kernel)), *parts.shape)
    corners = (cells[:_MOST_CELLS, 1:] - (wider - side) // 2).clip(
        0, np.subtract(parts.shape, wider)
    )
    subject = parts.cut(np.column_stack([cells[:_MOST_CELLS, 0], corners]).tolist(), wider, wider)
    marks = Judges(Canvas(subject, is_bent, max(blur.kernel.shape))).marks(blur.kernel)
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
        self.side, self._every = side, self._below(np.inf)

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
