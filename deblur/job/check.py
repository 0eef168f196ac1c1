"""The verdict on a result, from the tallies of its tiles.

A right PSF may well take a result beyond the blurred picture's range: lights above it, and ink
below. A wrong one does so on both sides, rings where the picture was flat, and explains it badly.
The limits are shares of the contrast. They lie between what true PSFs give on simulated and real
blur, and what PSFs three times too wide give.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from deblur.job.job import Job
from deblur.job.tally import Tally
from deblur.methods.base import Method

_OUT_OF_RANGE = 0.03
_OUT_OF_RANGE_IF_LINEAR = 0.07
_RINGING = 0.02
_MISFIT = 0.003
_GROSS_MISFIT = 0.03
_STRIPES = 0.003
FOR_GIVEN = "a smaller PSF, or --psf auto"
_FOR_STACK = "check the PSF's optics and voxel size, add sample_index and focus, or measure beads"
FOR_ESTIMATE = "--strength 2, or look at deblur estimate --sheet"


class Check(NamedTuple):
    """For one picture."""

    rms: Tally  # the root of each mean square

    @classmethod
    def of(cls, tallies: Sequence[Tally], member: int) -> "Check":
        return cls(Tally(*np.sqrt(np.mean(tallies, axis=0)[:, member])))

    def figures(self) -> dict[str, float]:
        """For the report."""
        rms = self.rms
        overshoot = np.hypot(rms.below, rms.above)
        found = {"residual": rms.residual, "ringing": rms.ringing, "overshoot": overshoot}
        return {name: float(f"{value:.3g}") for name, value in found.items()}

    def warnings(self, method: Method[Any], strength: float, job: Job) -> list[str]:
        rms = self.rms
        texts = [
            f"the picture's {name} have offsets of their own, which deblurring amplifies; "
            "subtract a bias frame first"
            for name, own, other in (
                ("columns", rms.columns, rms.rows),
                ("rows", rms.rows, rms.columns),
            )
            if own > max(_STRIPES, rms.residual / 2, 2 * other)
        ]
        limit = _OUT_OF_RANGE_IF_LINEAR if method.is_linear else _OUT_OF_RANGE
        is_wrong = rms.negative > limit or (rms.misfit > _MISFIT and rms.ringing > _RINGING)
        if is_wrong and min(rms.below, rms.above) > limit:
            fault = "the result rings far beyond the picture's range"
        elif rms.misfit > max(_GROSS_MISFIT * max(strength, 1) ** 1.5, rms.residual / 2):
            fault = "the result does not explain the picture"
        else:
            return texts
        if job.layout.ndim == 3 and not job.chosen:
            return [*texts, f"{fault}; {_FOR_STACK}"]
        suspects = [*job.chosen, "strength"] if strength < 1 else list(job.chosen)
        first = f"leave {' and '.join(suspects)} out, or " if suspects else ""
        return [
            *texts,
            f"{fault}, most likely because the PSF is too wide, turned or mirrored; "
            f"{first}try {FOR_ESTIMATE if job.doubt.is_estimate else FOR_GIVEN}",
        ]
