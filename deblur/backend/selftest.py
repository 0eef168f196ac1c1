"""Runs every kernel on awkward sizes, on a device and on the CPU, and compares the two."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from deblur.backend.base import Array, Backend
from deblur.backend.tables import Remap, Stencil

Case = Callable[["Inputs"], list[Array]]

ROUNDING = 200  # twins may differ by this many ε, relative to the largest value


class Inputs:
    """The same seeded arrays on any backend."""

    def __init__(self, backend: Backend, dtype: Any, seed: int) -> None:
        self.backend, self.dtype, self.random = backend, dtype, np.random.default_rng(seed)

    def values(self, *shape: int) -> Array:
        return self.backend.asarray(self.random.uniform(0.1, 1, shape), self.dtype)

    def kinds(self, *shape: int) -> Array:
        return self.backend.asarray(self.random.integers(-1, 2, shape), np.int8)

    def table(self, source: tuple[int, ...], target: tuple[int, ...]) -> Remap:
        """Shifted copies, with some rows empty and some mixed."""
        matrices = []
        for n, length in zip(source, target, strict=True):
            matrix = np.eye(length, n, -((length - n) // 2))
            matrix[self.random.integers(length)] = self.random.uniform(-1, 1, n) * (
                self.random.random(n) < 0.3
            )
            matrix[0, 0] += 0.5
            matrices.append(sparse.csr_array(matrix))
        return self.backend.upload(Remap.of(matrices, self.dtype))


def _remap(make: Inputs) -> list[Array]:
    out = make.values(2, 4, 7, 45)
    make.backend.remap(make.values(2, 3, 9, 37), make.table((3, 9, 37), (4, 7, 45)), out)
    return [out]


def _convolve(make: Inputs) -> list[Array]:
    results = []
    for shape, taps in (((2, 35, 67), (2, 34, 5)), ((1, 1, 531), (1, 1, 40))):
        padded = tuple(n + p - 1 for n, p in zip(shape, taps, strict=True))
        stencil = Stencil.of(
            make.random.random(taps) * (make.random.random(taps) < 0.7), make.dtype
        )
        results.append(make.values(2, *shape))
        make.backend.convolve(
            make.values(2, *shape),
            make.table(shape, padded),
            make.backend.upload(stencil),
            results[-1],
        )
    return results


def _project(make: Inputs) -> list[Array]:
    sizes = (13, 12, 2, 301), (5, 1, 1, 17001), (1, 2, 3, 1)
    return [
        make.backend.project(make.values(k, m * n + 3), make.values(s, m * n), m, n)
        for k, s, m, n in sizes
    ]


def _combine(make: Inputs) -> list[Array]:
    rows, out = make.values(14, 2 * 301 + 5), make.values(1, 17001)
    make.backend.combine(rows, make.values(2, 14, 12), 301, rows[2:])
    make.backend.combine(make.values(3, 17003), make.values(1, 3, 1), 17001, out)
    return [rows, out]


def _shrink_blocks(make: Inputs) -> list[Array]:
    results = []
    for shape in ((2, 59, 27), (1, 5, 3)):
        results.append(make.values(*shape))
        make.backend.shrink_blocks(make.values(*shape), make.values(shape[0]) / 2, results[-1])
    return results


def _pointwise(kernel: str) -> Case:
    def case(make: Inputs) -> list[Array]:
        depth, height, width = volume = 3, 5, 19
        shape, rows = (2, 2, *volume), 4 * depth * height
        a, b, c, d = (make.values(*shape) for _ in range(4))
        state, target = make.values(3, *shape), make.values(3, *shape)
        kinds, each = make.kinds(*shape), make.values(2) / 4
        arguments: tuple[Any, ...] = {
            "fit_data": (a, b, kinds, c, each, rows // 2, 0.3, 1.7),
            "misfit": (a, b, kinds, each, rows // 2),
            "excess_ratio": (a, b, kinds, each, rows // 2),
            "multiply_update": (a, b, c - 0.5, 4 * d, 0.6, 0.1),
            "shrink_gradient": (a, state, target, depth, height, 3, 2, 1.7, 3.0, 0.8),
            "gradient_adjoint": (state, a, depth, height, 3, each, rows // 2),
            "strong_edges": (a, target, height, 0.2),
            "remove_spikes": (b, a, height, each / 4, rows // 2, 0.1),
        }[kernel]
        make.backend.launch(
            kernel, rows // 2 if kernel == "shrink_gradient" else rows, width, *arguments
        )
        return [a, b, c, state, target]

    return case


_CASES: dict[str, Case] = {
    "remap": _remap,
    "convolve": _convolve,
    "project": _project,
    "combine": _combine,
    "shrink_blocks": _shrink_blocks,
}


def difference(kernel: str, device: Backend, cpu: Backend, dtype: Any, seed: int = 0) -> float:
    """How far the twins are apart, in units of ε."""
    case = _CASES.get(kernel) or _pointwise(kernel)
    with device.active():
        results = [device.to_host(result) for result in case(Inputs(device, dtype, seed))]
    gaps = [
        abs(result - expected).max() / abs(expected).max()
        for result, expected in zip(results, case(Inputs(cpu, dtype, seed)), strict=True)
    ]
    return float(np.max(gaps) / np.finfo(dtype).eps)
