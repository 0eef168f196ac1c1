"""The two kernels of a penalty on roughness: Σ √(slopes · |∇x|² + bends · ‖Hx‖² + rounding²).

∇ is the gradient by forward differences, and H the Hessian, with its Frobenius norm. Arrays are
(members, channels, *space), on a periodic grid. `scales` has a factor for the differences along
each axis of space.
"""

from collections.abc import Sequence

from deblur.backend.pointwise import Array, PointwiseKernels, reals, rows_of
from deblur.backend.tables import as_volume


class RoughnessKernels(PointwiseKernels):
    """The part of `Backend` that runs `loops/roughness.py`, or its twin `kernels/roughness.cu`."""

    def stiffen(
        self,
        x: Array,
        slopes: Array,
        bends: Array,
        *,
        scales: Sequence[float],
        rounding: float,
        strength: float,
        out: Array,
    ) -> None:
        """The weights of the quadratic penalty that touches this one at x, and lies above it.

        `out` holds two arrays like x: `slopes` and `bends`, each times `strength` over the root.
        """
        arguments = x, slopes, bends, out, *_grid(x, scales), *reals(rounding, strength)
        self._launch("stiffen", *rows_of(x), *arguments)

    def restrain(
        self, x: Array, stiffness: Array, *, scales: Sequence[float], coverage: Array, excess: Array
    ) -> None:
        """excess = (excess - g) / (coverage + x · c), for the quadratic penalty from `stiffen`.

        g is its gradient at x. c bounds its curvature: the sum of magnitudes along a row of its
        matrix, taken term by term.
        """
        self._launch("restrain", *rows_of(x), x, stiffness, coverage, excess, *_grid(x, scales))


def _grid(x: Array, scales: Sequence[float]) -> tuple[float, ...]:
    """The depth and the height, and the squared scales along x, y and z."""
    depth, height, _ = as_volume(x.shape[2:])
    squares = [float(scale) ** 2 for scale in reversed(scales)]
    return depth, height, *(*squares, 0.0, 0.0)[:3]
