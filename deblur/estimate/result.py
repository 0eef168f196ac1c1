"""What `estimate_psf` hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Tuned; of the contrast. A free kernel is wrong in ways that the picture's spectrum hides.
_FREE_KERNEL_ERROR = 0.006


@dataclass(frozen=True, eq=False)
class PsfEstimate:
    """The result of `estimate_psf`. It can be passed to `restore` as the PSF.

    Attributes:
        psf: The PSF on the host, with sum 1. A single 1 if the kind is `sharp` or `unknown`.
        kind: `shake`, `gaussian`, `disk`, `motion`, `points`, `sharp` or `unknown`.
        model: For a fitted model, its text, such as `disk:radius=5.06`.
        points: How many stars or beads were used.
        fwhm: Their full width at half maximum along each axis, in pixels.
    """

    psf: np.ndarray
    kind: str
    model: str | None = None
    points: int | None = None
    fwhm: tuple[float, ...] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.psf, dtype, copy=copy)

    def __str__(self) -> str:
        if self.model:
            return self.model
        if self.fwhm:
            widths = " x ".join(f"{width:.2f}" for width in self.fwhm)
            return f"the mean of {self.points} points, {widths} pixels wide (FWHM)"
        if self.kind == "sharp":
            return "the picture is already sharp"
        if self.kind == "unknown":
            return "there is too little structure to tell the blur"
        return f"camera shake over {' x '.join(map(str, self.psf.shape))} pixels"


def error_of(estimate: PsfEstimate) -> float:
    """The least noise that a restoration should assume with this PSF, of the contrast."""
    return _FREE_KERNEL_ERROR if estimate.kind == "shake" else 0
