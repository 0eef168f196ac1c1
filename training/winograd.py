"""A filter and its gradients through deblur's own CPU kernels, over twice as fast as PyTorch's."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from deblur.backend import host
from deblur.backend.loops import helper, kernel
from deblur.backend.loops import network as loops
from deblur.backend.loops.simd import load, store

_SQUARES = 36  # that are taken at once
_BYTES, _LANES = loops.BYTES, loops.LANES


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
        _correlate(*arrays, height, width, inputs, outputs, floor)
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


@helper
def _scattered(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The adjoint of `loops.gathered`."""
    even, odd, far_even, far_odd = a + c, b + d, a + 4 * c, 2 * b + 8 * d
    return a, even + odd, even - odd, far_even + far_odd, far_even - far_odd, d


@helper
def _four(array: Any, at: int, step: int) -> Any:
    return _scattered(
        load(array, at, _BYTES),
        load(array, at + step, _BYTES),
        load(array, at + 2 * step, _BYTES),
        load(array, at + 3 * step, _BYTES),
    )


@helper
def _scatter_square(
    gradient: Any, pitch: int, outputs: int, work: Any, out: Any, plane: int, total: Any
) -> None:
    for c in range(0, outputs, _LANES):
        for i in range(4):
            loops.store_six(work, 6 * _LANES * i, _LANES, _four(gradient, i * pitch + c, outputs))
        for j in range(6):
            loops.store_six(out, j * plane + c, 6 * plane, _four(work, j * _LANES, 6 * _LANES))
        store(total, c, load(total, c, _BYTES) + load(out, 7 * plane + c, _BYTES))  # a plain sum


@helper
def _add_products(left: Any, right: Any, rows: int, inputs: int, outputs: int, out: Any) -> None:
    """out += leftᵀ @ right."""
    for column in range(0, outputs, 2 * _LANES):
        for row in range(0, inputs, 4):
            at = row * outputs + column
            a0, b0 = load(out, at, _BYTES), load(out, at + _LANES, _BYTES)
            a1, b1 = load(out, at + outputs, _BYTES), load(out, at + outputs + _LANES, _BYTES)
            at += 2 * outputs
            a2, b2 = load(out, at, _BYTES), load(out, at + _LANES, _BYTES)
            a3, b3 = load(out, at + outputs, _BYTES), load(out, at + outputs + _LANES, _BYTES)
            for k in range(rows):
                a = load(right, k * outputs + column, _BYTES)
                b = load(right, k * outputs + column + _LANES, _BYTES)
                i = k * inputs + row
                v0, v1 = left[np.uintp(i)], left[np.uintp(i + 1)]
                v2, v3 = left[np.uintp(i + 2)], left[np.uintp(i + 3)]
                a0, b0, a1, b1 = a0 + a * v0, b0 + b * v0, a1 + a * v1, b1 + b * v1
                a2, b2, a3, b3 = a2 + a * v2, b2 + b * v2, a3 + a * v3, b3 + b * v3
            for i, (a, b) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                store(out, (row + i) * outputs + column, a)
                store(out, (row + i) * outputs + column + _LANES, b)


@kernel
def _correlate(
    x: Any, gradient: Any, sums: Any, totals: Any, height: int, width: int, inputs: int,
    outputs: int, floor: float,
) -> None:  # fmt: skip
    """Add the gradients of the transformed weights to `sums`, and those of the bias to `totals`."""
    across, down, squares = width // 4, height // 4, len(x) // (16 * inputs)
    plane_in, plane_out = _SQUARES * inputs + loops.SKEW, _SQUARES * outputs + loops.SKEW
    left, right = np.empty(36 * plane_in, x.dtype), np.empty(36 * plane_out, x.dtype)
    work = np.empty(36 * _LANES, x.dtype)
    for first in range(0, squares, _SQUARES):
        group = range(first, min(first + _SQUARES, squares))
        for n, square in enumerate(group):
            loops.spread_square(
                x, square, height, width, inputs, floor, work, left[n * inputs :], plane_in
            )
            corner = 4 * (square // across * width + square % across) * outputs
            total = totals[square // (across * down) * outputs :]
            _scatter_square(
                gradient[corner:],
                width * outputs,
                outputs,
                work,
                right[n * outputs :],
                plane_out,
                total,
            )
        for point in range(36):
            out = sums[point * inputs * outputs :]
            _add_products(
                left[point * plane_in :],
                right[point * plane_out :],
                len(group),
                inputs,
                outputs,
                out,
            )
