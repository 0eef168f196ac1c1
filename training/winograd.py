"""A filter and its gradients through deblur's own CPU kernels, over twice as fast as PyTorch's."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur.backend import host, threads
from deblur.backend.loops import kernel
from deblur.backend.loops import network as loops
from deblur.backend.loops.arrays import Memory
from deblur.backend.loops.flow import Tasks, Variable, steps
from deblur.backend.loops.simd import smaller

_SQUARES = 36  # that are taken at once
_ROWS = 8  # of the sums, likewise


class Filter(torch.autograd.Function):
    """Its `apply` is a `Filtering` for the CPU."""

    @staticmethod
    def forward(
        context: Any, x: Tensor, taps: Tensor, bias: Tensor, onto: Tensor | None, rectified: bool
    ) -> Tensor:
        x = x.contiguous()
        context.save_for_backward(x, taps)
        context.rectified, context.adds = rectified, onto is not None
        out = _filtered(x, taps, bias, rectified)
        return out if onto is None else out.add_(onto)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        (x, taps), gradient = context.saved_tensors, gradient.contiguous()
        members, height, width, inputs = x.shape
        outputs = gradient.shape[-1]
        of_x = _filtered(gradient, taps.flip(0, 1).mT, x.new_zeros(members, inputs), False)
        if context.rectified:
            of_x = torch.ops.aten.threshold_backward(of_x, x, 0)
        sums, of_bias = np.zeros((36, inputs * outputs), "f4"), np.zeros((members, outputs), "f4")
        floor = np.float32(0 if context.rectified else -np.inf)
        arrays = (a.reshape(-1) for a in (x.detach().numpy(), gradient.numpy(), sums, of_bias))
        groups = math.ceil(members * height * width / 16 / _SQUARES)
        threads.split(_correlate, groups, 0, *arrays, height, width, inputs, outputs, floor)
        of_taps = torch.from_numpy(loops.AT_SQUARE.T @ sums).reshape(taps.shape)
        return of_x, of_taps, torch.from_numpy(of_bias), gradient if context.adds else None, None


def _filtered(x: Tensor, taps: Tensor, bias: Tensor, rectified: bool) -> Tensor:
    out = x.new_empty(*x.shape[:3], taps.shape[-1])
    values, weights, offsets = (one.detach().contiguous().numpy() for one in (x, taps, bias))
    backend = host()
    backend.filter_features(
        values, backend.filter_of(weights), offsets, out.numpy(), rectified=rectified, adds=False
    )
    return out


def _scattered(values: list[Any]) -> list[Any]:
    """The adjoint of `loops.gathered`."""
    a, b, c, d = values
    even, odd, far_even, far_odd = a + c, b + d, a + 4 * c, 2 * b + 8 * d
    return [a, even + odd, even - odd, far_even + far_odd, far_even - far_odd, d]


def _scatter_square(
    gradient: Memory, width: Any, outputs: Any, out: Memory, plane: Any, total: Memory
) -> None:
    for c in steps(0, outputs, out.lanes):
        pixels = [
            [gradient.vector((i * width + j) * outputs + c) for j in range(4)] for i in range(4)
        ]
        points = loops.on_both_axes(_scattered, pixels)
        for i, j in np.ndindex(6, 6):
            out[(6 * i + j) * plane + c] = points[i][j]
        total[c] = total.vector(c) + points[1][1]  # which is their plain sum


def _add_products(left: Memory, right: Memory, sizes: tuple[Any, ...], out: Memory) -> None:
    """out += leftᵀ @ right."""
    rows, inputs, outputs = sizes
    for column in steps(0, outputs, out.lanes):
        for first in steps(0, inputs, _ROWS):
            places = [(first + i) * outputs + column for i in range(_ROWS)]
            sums = [Variable(out.vector(at)) for at in places]
            for k in steps(0, rows):
                for i in range(_ROWS):
                    sums[i] += left[k * inputs + first + i] * right.vector(k * outputs + column)
            for at, one in zip(places, sums, strict=True):
                out[at] = one


@kernel
def _correlate(
    tasks: Tasks, x: Memory, gradient: Memory, sums: Memory, totals: Memory, height: int,
    width: int, inputs: int, outputs: int, floor: float,
) -> None:  # fmt: skip
    """Add the gradients of the transformed weights to `sums`, and those of the bias to `totals`.

    A task is a group of squares. All add to the same sums, so one thread must take them all.
    """
    across, down, squares = width // 4, height // 4, x.size // (16 * inputs)
    plane_in, plane_out = _SQUARES * inputs + loops.SKEW, _SQUARES * outputs + loops.SKEW
    left, right = x.scratch(36, plane_in), x.scratch(36, plane_out)
    for task in tasks:
        count = smaller(squares - task * _SQUARES, _SQUARES)
        for n in steps(0, count):
            square, shape = task * _SQUARES + n, (height, width, inputs)
            loops.spread_square(x, square, shape, floor, left.after(n * inputs), plane_in)
            own = gradient.after(4 * (square // across * width + square % across) * outputs)
            total = totals.after(square // (across * down) * outputs)
            _scatter_square(own, width, outputs, right.after(n * outputs), plane_out, total)
        for point in steps(0, 36):
            own, out = left.after((point, 0)), sums.after(point * inputs * outputs)
            _add_products(own, right.after((point, 0)), (count, inputs, outputs), out)
