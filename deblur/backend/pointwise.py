"""The kernels that treat each pixel alone or with its neighbours, as typed methods.

Arrays are (members, channels, *space), on a periodic grid unless a method says otherwise.
`weights` holds each datum's weight, from 0 to 1. `bounds` holds 8-bit integers: 1 where a datum
only says "at least this bright", and so counts only while the model is below it; -1 where it says
"at most this bright"; and 0 elsewhere.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

from deblur.backend.tables import as_volume

Array: TypeAlias = Any  # NumPy's or CuPy's; `np.ndarray` marks what is always on the host


class PointwiseKernels(ABC):
    """The part of `Backend` that runs `loops/pointwise.py`, or its twin `kernels/pointwise.cu`."""

    def fit_data(
        self,
        model: Array,
        data: Array,
        weights: Array,
        bounds: Array,
        *,
        state: Array,
        tolerances: Array,
        penalty: float,
        relaxation: float,
    ) -> None:
        """ADMM's step on u = Kx. `model` holds Kx, and gets what Kx should be next.

        `state` is the scaled dual plus (1 - relaxation) u. A datum loses weight once it misses the
        model by more than its member's tolerance, over the root of its weight.
        """
        rows, width = rows_of(model)
        rows_each = rows // tolerances.size
        arguments = model, data, weights, bounds, state, tolerances, rows_each
        self._launch("fit_data", rows, width, *arguments, *reals(penalty, relaxation))

    def misfit(
        self, model: Array, data: Array, weights: Array, bounds: Array, *, tolerances: Array
    ) -> None:
        """Replace `model` by the weighted residual. Weights fade as in `fit_data`."""
        rows, width = rows_of(model)
        rows_each = rows // tolerances.size
        self._launch("misfit", rows, width, model, data, weights, bounds, tolerances, rows_each)

    def excess_ratio(
        self, model: Array, data: Array, weights: Array, bounds: Array, *, pedestals: Array
    ) -> None:
        """Replace `model` by weight · ((data + pedestal) / (model + pedestal) - 1).

        There is a pedestal for each member, or for each of its channels.
        """
        rows, width = rows_of(model)
        arguments = model, data, weights, bounds, pedestals, rows // pedestals.size
        self._launch("excess_ratio", rows, width, *arguments)

    def multiply_update(
        self, x: Array, ahead: Array, excess: Array, *, scale: Array, momentum: float, least: float
    ) -> None:
        """x = ahead · (1 + excess · scale). Then look ahead again, to no less than `least` · x."""
        arguments = x, ahead, excess, scale, *reals(momentum, least)
        self._launch("multiply_update", *rows_of(x), *arguments)

    def overshoot_update(
        self, x: Array, ahead: Array, excess: Array, *, momentum: float, extra: float, least: float
    ) -> None:
        """x = ahead · (1 + excess), within a factor of 4 and no less than `least`.

        Then look ahead by `momentum` times the move of x, plus `extra` times this step, to no less
        than x / 4.
        """
        arguments = x, ahead, excess, *reals(momentum, extra, least)
        self._launch("overshoot_update", *rows_of(x), *arguments)

    def multiply_spectra(self, spectra: Array, response: Array, *, conjugate: bool) -> None:
        """Multiply each of the complex `spectra` by `response`, or by its conjugate."""
        pairs, factors = (one.view(one.real.dtype) for one in (spectra, response))
        sign = -1.0 if conjugate else 1.0
        self._launch(
            "multiply_spectra", *rows_of(spectra), pairs, factors, rows_of(response)[0], sign
        )

    def solve_spectra(self, data: Array, pull: Array, *, transfer: Array, inverse: Array) -> None:
        """pull = (data · conj(transfer) + pull) · inverse, and then data = pull · transfer.

        `transfer` is that of all channels, or of each. `inverse` is real, and may be shared by all
        members, and by all channels.
        """
        arrays = [one.view(one.real.dtype) for one in (data, pull, transfer)]
        sizes = rows_of(data[0, 0])[0], data.shape[1], len(transfer), *inverse.shape[:2]
        self._launch("solve_spectra", *rows_of(data), *arrays, inverse, *sizes)

    def shrink_gradient(
        self,
        x: Array,
        *,
        state: Array,
        target: Array,
        relaxation: float,
        threshold: float,
        easing: float,
    ) -> None:
        """ADMM's step on z = ∇x, with one norm for all axes and channels.

        `state` is as in `fit_data`, and `target` gets what ∇x should be next. Both hold an array
        like x for each axis, the last axis first. The threshold is divided by 1 + easing · |∇x|.
        """
        rows, width = rows_of(x)
        channels, axes = x.shape[1], x.ndim - 2
        depth, height, _ = as_volume(x.shape[2:])
        sizes = depth, height, axes, channels
        arguments = x, state, target, *sizes, *reals(relaxation, threshold, easing)
        self._launch("shrink_gradient", rows // channels, width, *arguments)

    def gradient_adjoint(self, field: Array, *, factors: Array, out: Array) -> None:
        """out = ∇ᵀ field, times each member's factor. `field` is laid out like `target` above."""
        rows, width = rows_of(out)
        depth, height, _ = as_volume(out.shape[2:])
        arguments = field, out, depth, height, len(field), factors, rows // factors.size
        self._launch("gradient_adjoint", rows, width, *arguments)

    def strong_edges(self, x: Array, *, threshold: float, out: Array) -> None:
        """The gradient of planes, laid out as above; 0 where its square is below `threshold`."""
        self._launch("strong_edges", *rows_of(x), x, out, x.shape[-2], *reals(threshold))

    def remove_spikes(self, x: Array, *, thresholds: Array, widths: float, out: Array) -> None:
        """Copy x, with each lone spike replaced. Planes are at least 2 by 2, and do not wrap.

        Take the range of a pixel's eight neighbours, without the highest and the lowest. A spike
        leaves that range by more than a threshold plus `widths` times the range's width.
        It is replaced by the middle of the range. Each member, or each channel, has a threshold.
        """
        rows, width = rows_of(x)
        arguments = x, out, x.shape[-2], thresholds, rows // thresholds.size, *reals(widths)
        self._launch("remove_spikes", rows, width, *arguments)

    def bend(self, x: Array, *, curves: Array, out: Array) -> None:
        """out = scale · (x - origin) ** exponent + shift, along its tangent below a knee.

        `curves` has a row (origin, knee, exponent, scale, shift) for each member and channel. The
        knee is counted from the origin, and is positive.
        """
        rows, width = rows_of(x)
        self._launch("bend", rows, width, x, out, curves, 5 * rows // curves.size)

    def mix_colours(self, x: Array, *, matrix: Array, out: Array) -> None:
        """out[m, i] = Σ_j matrix[i, j] · x[m, j], for three channels. `out` may be `x`."""
        rows, width = rows_of(x)
        self._launch("mix_colours", rows // 3, width, x, out, rows // 3 // len(x), matrix)

    def take_step(
        self, x: Array, step: Array, *, units: Array, limits: tuple[float, float], planes: Array
    ) -> None:
        """Add `step` to `x`, and show both to the network.

        Plane 0 of each member gets its first channel, within `limits`. From plane 2 on, each
        channel of `x` and of `step` follow in turn, over the member's unit.
        """
        rows, width = rows_of(x)
        arguments = x, step, planes, rows_of(x[0, 0])[0], x.shape[1], units, *reals(*limits)
        self._launch("take_step", rows, width, *arguments)

    @abstractmethod
    def _launch(self, kernel: str, rows: int, width: int, *arguments: Array | float) -> None:
        """Run a kernel by its name. The first of `arguments` sets the precision."""


def reals(*numbers: float) -> tuple[float, ...]:
    """A kernel takes a Python int for a whole number, so a strength of 2 must come as 2.0."""
    return tuple(float(number) for number in numbers)


def rows_of(x: Array) -> tuple[int, int]:
    """How many rows x has in all, and their width."""
    return x.size // x.shape[-1], x.shape[-1]
