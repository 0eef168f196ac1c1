"""What `estimate_psf` hands back."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deblur.errors import InputError
from deblur.operators.field import PsfField
from deblur.report import Gamma
from deblur.sensor.doubt import PsfDoubt

SURE = 0.5  # a kernel of less confidence gets a warning
TRUSTED = 0.8  # and so does a wide one of less than this
CERTAIN = 0.96  # a kernel of so much may overrule any edges
SHOWN = 6  # candidates

SHARP = "the picture is already sharp"
SHARP_SUBJECT = "the subject is already sharp, and only its ground is blurred"
PARTLY_SHARP = "parts of the picture are sharp, and no kernel clearly explains the rest"
NEARLY_SHARP = "the picture is nearly sharp, and no kernel clearly helps"
BLANK = "there is too little structure to tell the blur"
NOT_FOUND = "no kernel was found that explains the blur"

ADVICE = (
    "try --region round clear edges, --psf-kind trail with --region round one light, "
    "--psf-kind or --psf-size, or look at deblur estimate --sheet"
)
_BEADS_ADVICE = "the beads are crowded, so try a sparser field, or a model such as widefield"
TRAIL_ADVICE = "try --region round another light, or leave --psf-kind out"
# Tuned; of the contrast. A free kernel is wrong in ways that the picture's spectrum hides, and so
# is any that is only a guess.
_FREE_KERNEL_ERROR, _GUESS_ERROR = 0.008, 0.02


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    """The result of `estimate_psf`. It can be passed to `restore` as the PSF.

    Attributes:
        psf: The PSF on the host, with sum 1. A single 1 if the kind is `sharp` or `unknown`.
        kind: `shake`, `trail`, `gaussian`, `disk`, `motion`, `points`, `sharp` or `unknown`.
        model: For a fitted model, its text, such as `disk:radius=5.06`.
        points: How many stars or beads were used.
        fwhm: Their full width at half maximum along each axis, in pixels.
        confidence: From 0 to 1, the chance that restoring with it clearly helps. For `sharp`, the
            chance that no candidate would, but at least a half.
        candidates: The best kernels that were tried, from the best down. Each can be a PSF too.
        gamma: The tone curve under which it was found.
        field: The PSF all over the picture, if it varies. `psf` is then that of its middle cell.
    """

    psf: np.ndarray
    kind: str
    model: str | None = None
    points: int | None = None
    fwhm: tuple[float, ...] | None = None
    confidence: float = 1.0
    candidates: tuple["PsfEstimate", ...] = field(default=(), repr=False)
    gamma: Gamma | None = None
    _text: str | None = field(default=None, repr=False)
    _may_ring: bool = field(default=False, repr=False)
    _misfit: float = field(default=0, repr=False)  # see `PsfDoubt`
    _single: "PsfEstimate | None" = field(default=None, repr=False)  # what a field has replaced
    field: PsfField | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.psf, dtype, copy=copy)

    def __str__(self) -> str:
        if text := self._text or self.model:
            return text
        if self.fwhm:
            widths = " x ".join(f"{width:.2f}" for width in self.fwhm)
            what = "one point" if self.points == 1 else f"the mean of {self.points} points"
            return f"{what}, {widths} pixels wide (FWHM)"
        if self.kind in ("sharp", "unknown"):
            return SHARP if self.kind == "sharp" else BLANK
        what = "a light's trail" if self.kind == "trail" else "camera shake"
        return f"{what} over {' x '.join(map(str, self.psf.shape))} pixels"


def without_kernel(kind: str, reason: str, confidence: float = 0) -> PsfEstimate:
    return PsfEstimate(np.ones((1, 1)), kind, confidence=confidence, _text=reason)


def candidate_of(estimate: PsfEstimate, number: int, flag: str) -> PsfEstimate:
    """Counted from 1. `flag` is what the user has typed it after."""
    if not 1 <= number <= (count := len(estimate.candidates)):
        raise InputError(f"{flag} is {number}, but this picture has {count}, counted from 1")
    return estimate.candidates[number - 1]


def percent(confidence: Any) -> str:
    """No estimate is certain."""
    return f"{min(confidence, 0.99):.0%}"


def doubt_of(estimate: PsfEstimate) -> PsfDoubt:
    is_free = estimate.kind in ("shake", "trail")
    error = _FREE_KERNEL_ERROR * is_free + _GUESS_ERROR * max(0.9 - estimate.confidence, 0)
    is_snapshot = is_free and estimate.gamma not in (None, 1)
    return PsfDoubt(True, error, estimate._misfit, is_snapshot)


def warning_about(estimate: PsfEstimate, restores: bool) -> str | None:
    """A warning, for a caller who `restores` with it or who only asked for it."""
    if estimate.kind == "unknown":
        outcome = ", so the picture is left as it is" if restores else ""
        advice = "give the PSF, or a model" if str(estimate) == BLANK else ADVICE
        return f"{estimate}{outcome}; {advice}"
    is_guess = estimate.confidence < SURE
    if estimate.kind == "sharp" or not (is_guess or estimate._may_ring):
        return None
    what = "is only a guess" if is_guess else "fits only roughly"
    outcome = ", so it is applied gently and the result may ring or lose detail" if restores else ""
    advice = TRAIL_ADVICE if estimate.kind == "trail" else ADVICE
    advice = _BEADS_ADVICE if estimate.psf.ndim == 3 else advice
    return f"the estimated PSF {what}{outcome}; {advice}"
