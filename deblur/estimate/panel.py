"""Weighs the judges' marks with a kernel's own shape, and says how wrong it is likely to be.

The weighing is a small network, which `training/panel.py` fits to simulated photographs.
"""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from deblur.estimate import kernels
from deblur.estimate.canvas import Canvas
from deblur.estimate.judges import NO_PHASE, Marks
from deblur.estimate.result import CERTAIN, SURE, TRUSTED
from deblur.estimate.softness import Edges

SHIPPED = Path(__file__).with_name("panel.npz")

HELPFUL = 0.8  # a harm below which a restoration is clearly better than none
LONG = 20  # pixels; the extent from which a kernel counts as that

_OTHER_TONE = 0.03  # that the clarity must gain, to change one's mind about the tone curve


class Hearing(NamedTuple):
    """All that is known of one kernel by itself."""

    kernel: np.ndarray
    marks: Marks  # under the tone curve that suits it better
    is_bent: bool  # which one that is
    extent: int
    fine: float  # on its score, for its shape
    clues: list[float]

    @property
    def score(self) -> float:
        return self.marks.score - self.fine

    @classmethod
    def of(
        cls, kernel: np.ndarray, kind: str, plain: Marks, bent: Marks, is_bent: bool
    ) -> "Hearing":
        """From its marks without and with the curve. The picture was thought `is_bent` so far."""
        lead = bent.clarity - plain.clarity
        is_bent = is_bent if abs(lead) < _OTHER_TONE else lead > 0
        marks, shape = bent if is_bent else plain, _Shape.of(kernel)
        kinds = kind in ("disk", "motion"), kind == "gaussian"
        tones = is_bent, *_of_tone(plain), *_of_tone(bent)
        clues = [*_of_marks(marks), *shape, *kinds, *tones]
        fine = 0 if any(kinds) else shape.fine
        return cls(kernel, marks, is_bent, kernels.extent_of(kernel), fine, clues)


class Verdict(NamedTuple):
    """The harm and the unlikeness foretell those of `training/harm.py`, the first with caution."""

    hearing: Hearing
    clues: np.ndarray  # all that the verdict rests on
    harm: float  # that restoring with the kernel leaves, for that of leaving the picture alone
    unlikeness: float  # to the true kernel, from 0 to 1
    confidence: float  # the chance that the harm is below `HELPFUL`

    @property
    def is_proven(self) -> bool:
        """A small kernel without phase may be only the softness of the scene, or of its ground."""
        if self.hearing.marks.best_phase >= NO_PHASE:
            return self.confidence >= SURE
        return self.confidence >= (TRUSTED if self.hearing.extent >= LONG else CERTAIN)

    @property
    def promise(self) -> float:
        """Higher for a kernel that is more worth refining."""
        return -math.log(self.harm * self.unlikeness**2)


class Record(NamedTuple):
    """The highest score of the stages so far, and how long that kernel is on this one."""

    score: float = 0
    extent: float = 1


def verdicts_on(
    hearings: Sequence[Hearing], canvas: Canvas, edges: Sequence[Edges], record: Record
) -> list[Verdict]:
    """For the rivals of one stage. `edges` are those of its level and of a coarser one.

    A small kernel may explain some of a blur. Rivals, the record and coarser edges show that more
    is left.
    """
    leader = max(hearings, key=lambda one: one.score)
    shared = [*np.log([canvas.level.stored.size, canvas.noise + 1e-3, canvas.clipped + 1e-3])]
    for one in edges:
        shared += [*_widths(one), one.step_share]
    shared += _widths(edges[0].as_if_steps())  # print has few steps
    for score, extent in (record, (leader.score, leader.extent)):
        shared += [math.asinh(score), math.log(extent)]
    shared += _of_tone(leader.marks)[:3]
    highest = np.max([_of_tone(one.marks)[:3] for one in hearings], axis=0)

    def against_rivals(one: Hearing) -> list[float]:
        behind = math.asinh(leader.score - one.score), *highest - _of_tone(one.marks)[:3]
        return [*behind, kernels.likeness(one.kernel, leader.kernel), kernels.symmetry(one.kernel)]

    clues = np.array([[*one.clues, *shared, *against_rivals(one)] for one in hearings])
    told = weighed(_shipped(), clues)
    figures = np.column_stack([np.exp(told[:, :2]), special.expit(told[:, 2:])]).tolist()
    return [Verdict(one, clues[i], *figures[i]) for i, one in enumerate(hearings)]


def weighed(weights: dict[str, Any], clues: Any) -> Any:
    """The logarithms of the harm, the unlikeness and the odds. A layer ends with its bias."""
    x = ((clues - weights["mean"]) / weights["spread"]).clip(-4, 4)
    for name in ("first", "second", "last"):
        x = (x if name == "first" else x.clip(min=0)) @ weights[name][:-1] + weights[name][-1]
    return x


@cache
def _shipped() -> dict[str, np.ndarray]:
    with np.load(SHIPPED, allow_pickle=False) as file:
        return {name: file[name].astype(float) for name in file.files}


def _widths(edges: Edges) -> list[float]:
    return [math.log(sigma + 0.3) for sigma in (edges.ellipse() or (1, 1, 0))[:2]]


def _of_marks(marks: Marks) -> list[float]:
    *of_spectrum, phase, scatter, gain, overshoot, _ = marks
    percents = math.asinh(2 * phase), math.asinh(scatter)
    return [*of_spectrum, *percents, gain, math.log(overshoot + 1e-3)]


def _of_tone(marks: Marks) -> list[float]:
    return [
        marks.ripple,
        marks.swell,
        math.asinh(2 * marks.phase),
        math.asinh(2 * marks.unlit_phase),
    ]


class _Shape(NamedTuple):
    """Logarithms, but for the last."""

    area: float
    extent: float
    spread: float
    thickness: float
    pieces: float
    haze: float
    peak: float
    roughness: float

    @classmethod
    def of(cls, kernel: np.ndarray) -> "_Shape":
        area, extent = 1 / kernels.usual_tap(kernel), kernels.extent_of(kernel)
        lit = kernel > 0.02 / area
        _, pieces = ndimage.label(lit, np.ones((3, 3)))
        detail = kernel - ndimage.gaussian_filter(kernel, 0.8, mode="constant")
        sizes = area, extent, kernels.widest(kernel)[0] + 0.3, area / extent
        logs = np.log([*sizes, pieces, lit.sum() / area, kernel.max() * area])
        return cls._make([*logs, (detail**2).sum() * area])

    @property
    def fine(self) -> float:
        """A hand draws one thin path. A scene that leaks into a kernel is thick, and in pieces."""
        return 0.5 * max(self.thickness - 1.3, 0) + 0.1 * self.pieces
