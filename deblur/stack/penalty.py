"""The penalty on a stack's scene: its roughness, in units of the local noise.

Thin things, such as spots, fibres and membranes, pay for their Hessian (Lefkimmiatis, Bourquard and
Unser, 2012), which keeps their shape. But under that a solid body gets a bright rim and a grainy
inside. So solid bodies pay for their gradient, as in Dey and others (2006). A rough first result
shows which is which. With those weights fixed, the problem is convex.
"""

from dataclasses import dataclass

import numpy as np

from deblur.backend import Array, backend_of
from deblur.psf.points import half_widths
from deblur.sensor.extremes import extreme

# Tuned on simulated vesicles, fibres, spots and solid cells. The first four are in units of the
# noise that the data pass on to a voxel.
_ON_SLOPES = 1.2
_ON_BENDS = 0.42
_ROUNDING = 0.075  # the penalty is quadratic below this, so that texture does not become steps
_GRAIN = 0.07  # what rises no higher in a rough result is noise, and no thin thing
_BENDS_IF_SOLID = 0.4  # of their weight
_SOLID = 1.4  # in FWHM; a body is solid where a square that reaches so far fits into it
_LEAST_REACH = 3  # pixels
_THIN, _BODY = 0.35, 0.55  # a voxel is thin, or a part of such a body, if that has this share of it


@dataclass(frozen=True)
class Penalty:
    """It is scaled like the misfit: by the worth of one photon.

    Attributes:
        sigma: The noise of the data, all over the grid.
        scales: Of the differences along each axis, so that they are slopes in space.
    """

    psf: np.ndarray
    sigma: Array
    photon: float
    scales: tuple[float, ...]
    strength: float

    def weigh(self, pilot: Array, out: Array) -> None:
        """`out` gets the weights of the squared slopes and of the squared bends."""
        norm = float(np.linalg.norm(self.psf))
        unit = self.photon * norm
        for planes in backend_of(pilot).chunks_of(pilot[0, 0]):
            x, sigma = pilot[:, :, planes], self.sigma[:, :, planes]
            solid = self._solidity(x, _GRAIN / norm * sigma)
            out[0, :, :, planes] = (_ON_SLOPES * unit * solid / sigma) ** 2
            # A voxel that is far above the data has more noise of its own.
            variance = sigma**2 + (self.photon * x - sigma**2).clip(0) / 2
            on_bends = _ON_BENDS * unit * (1 - (1 - _BENDS_IF_SOLID) * solid)
            out[1, :, :, planes] = on_bends**2 / variance

    def restrain(self, x: Array, weights: Array, cover: Array, excess: Array, spare: Array) -> None:
        """Turn the data's pull `excess` into the share by which x should grow."""
        backend, scales, rounding = backend_of(x), self.scales, _ROUNDING * self.photon
        backend.stiffen(
            x, *weights, scales=scales, rounding=rounding, strength=self.strength, out=spare
        )
        backend.restrain(x, spare, scales=scales, coverage=cover, excess=excess)

    def _solidity(self, pilot: Array, grain: Array) -> Array:
        """From 0 to 1. A body is taken a little wider than it is, so that its rim belongs to it."""
        xp, fwhm = backend_of(pilot).xp, float(half_widths(self.psf)[1:].mean())
        reach, rim = max(round(_SOLID * fwhm), _LEAST_REACH), round(fwhm)
        body = extreme(xp.maximum, extreme(xp.minimum, pilot, reach, 2), reach + rim, 2)
        body += grain
        body /= pilot + grain
        return ((body - _THIN) / (_BODY - _THIN)).clip(0, 1)


def scales_for(voxel: tuple[float, ...] | None) -> tuple[float, ...]:
    """From the sides of a voxel, if they are known. The mean of their squares is 1."""
    inverse = 1 / np.array(voxel or (1, 1, 1))
    return tuple((inverse / np.sqrt(np.mean(inverse**2))).tolist())
