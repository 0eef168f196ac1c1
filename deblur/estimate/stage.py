"""One scale of the search for a kernel: what every estimator is given, and what it hands back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deblur.estimate.canvas import Canvas
from deblur.estimate.frame import Frame
from deblur.estimate.judges import Judges
from deblur.estimate.kernels import boxed, extent_of
from deblur.estimate.panel import Hearing, Record, Verdict, verdicts_on
from deblur.psf.measured import resampled
from deblur.psf.spec import from_spec

_COARSER = 3  # levels up, where a long blur shows as a soft edge
_SMALL = 120_000  # pixels
# The pixels to work on grow with the kernel's area, within bounds that keep the time short.
_AREA_BY_TAP, _LEAST_AREA, _MOST_AREA = 450, 90_000, 260_000
_PART, _LEAST_PART = 6, 150  # the side of one part: times the kernel's, and in pixels


class Model(NamedTuple):
    kind: str
    size: float  # a disk's radius, a line's length, or a Gaussian's larger σ
    angle: float = 0
    ratio: float = 1  # of a Gaussian's smaller σ to that

    def __str__(self) -> str:
        angle = f"angle={self.angle % 180:.4g}"
        if self.kind == "disk":
            return f"disk:radius={self.size:.3g}"
        if self.kind == "motion":
            return f"motion:length={self.size:.4g},{angle}"
        oval = "" if self.ratio == 1 else f",sigma_y={self.ratio * self.size:.3g},{angle}"
        return f"gaussian:sigma={self.size:.3g}{oval}"


@dataclass(frozen=True)
class Candidate:
    kind: str
    kernel: np.ndarray
    model: Model | None = None
    line: tuple[int, bool] | None = None  # the fit and the tone curve, if it goes on regardless

    @classmethod
    def of(cls, model: Model) -> "Candidate":
        return cls(model.kind, from_spec(str(model)), model)

    def enlarged(self, factor: float, most_reach: int) -> "Candidate":
        if self.model:
            return self.of(self.model._replace(size=factor * self.model.size))
        kernel = resampled(self.kernel, [factor] * 2).clip(0)
        return replace(self, kernel=boxed(kernel, most_reach))


# One that takes time is made when it is called, so that several can be made at once.
Proposal = Candidate | Callable[[], Candidate]


class Past(NamedTuple):
    """What earlier stages hand on, on the pixels of this one."""

    parents: Sequence[Candidate]  # the best candidates so far, from the very best down
    heirs: Sequence[Candidate] = ()  # the last candidate of each line
    record: Record = Record()


class Stage:
    """Kernels are on the pixels of level `number`, of which 0 is the picture itself.

    Attributes:
        is_bent: Whether the picture is thought to have a tone curve.
        judges: For each answer to that question that is still open.
        is_small: Whether trials are cheap here.
    """

    def __init__(
        self,
        frame: Frame,
        number: int,
        is_bent: bool,
        most_reach: int,
        past: Past,
        most_area: int = _MOST_AREA,
    ) -> None:
        self.frame, self.number, self.whole = frame, number, frame.pyramid.levels[number]
        self.is_bent, self.most_reach = is_bent, most_reach
        self.parents, self.heirs, self.record = past
        self.is_small = self.whole.stored.size < _SMALL
        extent = max((extent_of(one.kernel) for one in self.parents[:3]), default=1)
        area = int(np.clip(_AREA_BY_TAP * extent**2, _LEAST_AREA, most_area))
        self.parts = frame.pyramid.parts(number, area, max(_PART * extent, _LEAST_PART))
        tones = [is_bent] if frame.knows_tone else [is_bent, not is_bent]
        self.canvases = {one: Canvas(self.parts, one, 5 * extent // 4 + 14) for one in tones}
        self.judges = {one: Judges(canvas) for one, canvas in self.canvases.items()}
        self.canvas, self.ripple = self.canvases[is_bent], self.judges[is_bent].ripple
        self.edges = frame.edges(number)

    def heard(self, candidate: Candidate) -> Hearing:
        marks = {one: judges.marks(candidate.kernel) for one, judges in self.judges.items()}
        plain, bent = (marks.get(one, marks[self.is_bent]) for one in (False, True))
        return Hearing.of(candidate.kernel, candidate.kind, plain, bent, self.is_bent)

    def verdicts(self, hearings: list[Hearing]) -> list[Verdict]:
        edges = [self.edges, self.frame.edges(self.number + _COARSER)]
        return verdicts_on(hearings, self.canvas, edges, self.record)
