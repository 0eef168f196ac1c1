"""Runs every kernel and library on awkward sizes, on a device and on the CPU, and compares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from deblur.backend.base import Backend
from deblur.backend.pointwise import Array
from deblur.backend.tables import Cells, Remap, Shape3, Stencil

Case = Callable[["Inputs"], list[Array]]

ROUNDING = 200  # twins may differ by this many ε, relative to the largest value

_FRAMES = (2, 2, 3, 5, 19)  # members, channels and space, for the pointwise kernels


class Inputs:
    """The same seeded arrays on any backend."""

    def __init__(self, backend: Backend, dtype: Any, seed: int) -> None:
        self.backend, self.dtype, self.random = backend, dtype, np.random.default_rng(seed)

    def values(self, *shape: int) -> Array:
        return self.backend.asarray(self.random.uniform(0.1, 1, shape), self.dtype)

    def with_holes(self) -> Array:
        values = self.values(*_FRAMES)
        return self.backend.xp.where(self.values(*_FRAMES) < 0.7, np.nan, values)

    def features(self, *shape: int) -> Array:
        """They are float32 in any precision."""
        return self.backend.asarray(self.random.uniform(-1, 1, shape), np.float32)

    def data(self) -> tuple[Array, Array, Array]:
        """Data for a pointwise kernel, their weights, of which some are 0, and their bounds."""
        weights = self.random.uniform(-0.3, 1, _FRAMES).clip(0)
        bounds = self.backend.asarray(self.random.choice([-1, 0, 0, 1], _FRAMES), np.int8)
        return self.values(*_FRAMES), self.backend.asarray(weights, self.dtype), bounds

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
    return _convolved(make, ((2, 35, 67), (2, 34, 5)), ((1, 1, 531), (1, 2, 40)))


def _convolve_line(make: Inputs) -> list[Array]:
    return _convolved(make, ((1, 1, 531), (1, 1, 40)), ((3, 1, 1301), (2, 1, 70)))


def _convolved(make: Inputs, *sizes: tuple[Shape3, Shape3]) -> list[Array]:
    results = []
    for shape, taps in sizes:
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


def _convolve_cells(make: Inputs) -> list[Array]:
    results = []
    for shape, taps in (((35, 67), (2, 3, 34, 5)), ((3, 531), (1, 2, 6, 40))):
        before = [make.random.random(sides) for sides in zip(taps[:2], shape, strict=True)]
        # Each cell adds to a few runs, and the first to all.
        after = [w * (np.arange(w.shape[1]) // 13 % 3 != np.c_[-1 : len(w) - 1]) for w in before]
        weights = make.random.random(taps) * (make.random.random(taps) < 0.3)
        cells = make.backend.upload(Cells.of(weights, (4, 2), before, after, make.dtype))
        results.append(make.values(2, *shape))
        make.backend.convolve_cells(make.values(2, *shape), cells, results[-1])
    return results


def _project(make: Inputs) -> list[Array]:
    sizes = (13, 12, 2, 301), (5, 1, 1, 17001), (1, 2, 3, 1), (6, 4, 1, 700), (2, 5, 1, 9)
    return [
        make.backend.project(make.values(k, m * n + 3), make.values(s, m * n), m, n)
        for k, s, m, n in sizes
    ]


def _combine(make: Inputs) -> list[Array]:
    rows, out = make.values(14, 2 * 301 + 5), make.values(1, 17001)
    make.backend.combine(rows, make.values(2, 14, 12), 301, rows[2:])
    make.backend.combine(make.values(3, 17003), make.values(1, 3, 1), 17001, out)
    return [rows, out]


def _sum_rows(make: Inputs) -> list[Array]:
    return _reduced(make, make.backend.sums)


def _count_rows(make: Inputs) -> list[Array]:
    backend, one = make.backend, make.backend.asarray(np.arange(301) == 300)
    counts = _reduced(make, lambda x, keep: backend.sums(x > 0.5, keep))
    answers = [ask(x) for ask in (backend.any, backend.all) for x in (one, ~one, one[:9], ~one[:9])]
    return [x.astype(np.float64) for x in (*counts, backend.xp.stack(answers))]


def _max_rows(make: Inputs) -> list[Array]:
    return _reduced(make, lambda x, keep: make.backend.maxima(x - 1.5, keep))


def _min_rows(make: Inputs) -> list[Array]:
    return _reduced(make, make.backend.minima)


def _reduced(make: Inputs, reduce: Callable[[Array, int], Array]) -> list[Array]:
    return [reduce(make.values(2, 3, 5701), 1), reduce(make.values(3, 2, 38)[..., ::2], 2)]


def _shrink_blocks(make: Inputs) -> list[Array]:
    results = []
    for shape in ((2, 59, 27), (1, 5, 3)):
        results.append(make.values(*shape))
        make.backend.shrink_blocks(make.values(*shape), make.values(shape[0]) / 2, results[-1])
    return results


def _fit_data(make: Inputs) -> list[Array]:
    model, state, tolerances = make.values(*_FRAMES), make.values(*_FRAMES) - 1, make.values(2) / 4
    make.backend.fit_data(
        model, *make.data(), state=state, tolerances=tolerances, penalty=0.3, relaxation=1.7
    )
    return [model, state]


def _misfit(make: Inputs) -> list[Array]:
    model = make.values(*_FRAMES)
    make.backend.misfit(model, *make.data(), tolerances=make.values(2) / 4)
    return [model]


def _excess_ratio(make: Inputs) -> list[Array]:
    model = make.values(*_FRAMES) - 0.2
    make.backend.excess_ratio(model, *make.data(), pedestals=make.values(2, 2) / 4)
    return [model]


def _multiply_update(make: Inputs) -> list[Array]:
    x, ahead, excess, scale = (make.values(*_FRAMES) for _ in range(4))
    make.backend.multiply_update(x, ahead, excess - 0.5, scale=4 * scale, momentum=0.6, least=0.1)
    return [x, ahead]


def _overshoot_update(make: Inputs) -> list[Array]:
    x, ahead, excess = (make.values(*_FRAMES) for _ in range(3))
    make.backend.overshoot_update(x, ahead, 6 * excess - 2, momentum=0.6, extra=0.4, least=0.1)
    return [x, ahead]


def _multiply_spectra(make: Inputs) -> list[Array]:
    spectra, response = (make.backend.rfft(make.values(*_FRAMES[at:]), 1) for at in (0, 2))
    for conjugate in (False, True, True):
        make.backend.multiply_spectra(spectra, response / abs(response), conjugate=conjugate)
    return [spectra]


def _solve_spectra(make: Inputs) -> list[Array]:
    results, space = [], _FRAMES[2:]
    for psfs, shared in ((1, (2, 1)), (2, (1, 2))):
        data, pull, transfer = (
            make.values(*batch, *space) + 1j * make.values(*batch, *space)
            for batch in ((2, 2), (2, 2), (psfs,))
        )
        inverse = make.values(*shared, *space)
        make.backend.solve_spectra(data, pull, transfer=transfer, inverse=inverse)
        results += [data, pull]
    return results


def _stiffen(make: Inputs) -> list[Array]:
    out, arrays = make.values(2, *_FRAMES), [make.values(*_FRAMES) for _ in range(3)]
    make.backend.stiffen(*arrays, scales=(0.4, 0.9, 1.2), rounding=0.3, strength=1.5, out=out)
    return [out]


def _restrain(make: Inputs) -> list[Array]:
    x, coverage, excess = (make.values(*_FRAMES) for _ in range(3))
    stiffness, scales = make.values(2, *_FRAMES) / 8, (0.4, 0.9, 1.2)
    make.backend.restrain(x, stiffness, scales=scales, coverage=coverage, excess=excess)
    return [excess]


def _shrink_gradient(make: Inputs) -> list[Array]:
    x, state, target = make.values(*_FRAMES), make.values(3, *_FRAMES), make.values(3, *_FRAMES)
    make.backend.shrink_gradient(
        x, state=state, target=target, relaxation=1.7, threshold=3.0, easing=0.8
    )
    return [state, target]


def _gradient_adjoint(make: Inputs) -> list[Array]:
    out = make.values(*_FRAMES)
    make.backend.gradient_adjoint(make.values(3, *_FRAMES), factors=make.values(2), out=out)
    return [out]


def _strong_edges(make: Inputs) -> list[Array]:
    out = make.values(2, *_FRAMES)
    make.backend.strong_edges(make.values(*_FRAMES), threshold=0.2, out=out)
    return [out]


def _remove_spikes(make: Inputs) -> list[Array]:
    x, out = make.values(*_FRAMES), make.values(*_FRAMES)
    make.backend.remove_spikes(x, thresholds=make.values(2) / 16, widths=0.1, out=out)
    return [out]


def _tally_marks(make: Inputs) -> list[Array]:
    """On whole numbers, so that no rounding tips a verdict."""
    backend, results = make.backend, []
    planes = make.random.integers(0, 9, (2, 9, 41)) + 30 * (make.random.random((2, 9, 41)) < 0.1)
    surprise = make.random.integers(-1, 2, (7, 7)) / 16 + np.pad([[1]], 3)
    planes, limits, surprise = (
        backend.asarray(one, make.dtype) for one in (planes, [[12, 3], [25, 29]], surprise)
    )
    for run, runs in ((1, 41), (19, 3)):
        out = make.values(4, 2, 9, runs)
        backend.tally_marks(
            planes, run=run, limits=limits, surprise=surprise, grains=2, abruptness=0.875, out=out
        )
        results += list(out)
    return results


def _scale_light(make: Inputs) -> list[Array]:
    xp, out = make.backend.xp, make.values(*_FRAMES)
    x = xp.where(out < 0.2, -np.inf, make.with_holes())
    make.backend.scale_light(x, levels=make.values(2, 2, 2), out=out)
    return [xp.where(out == out, out, -1)]


def _halve(make: Inputs) -> list[Array]:
    results = []
    for ndim, halves in ((1, (2, 2, 3, 5, 10)), (3, (2, 2, 2, 3, 10))):
        make.backend.halve(make.with_holes(), ndim=ndim, out=(out := make.values(*halves)))
        results.append(make.backend.xp.where(out == out, out, -1))
    return results


def _fill_from(make: Inputs) -> list[Array]:
    line, volume = make.with_holes(), make.with_holes()
    make.backend.fill_from(make.values(2, 2, 3, 5, 10), ndim=1, out=line)
    make.backend.fill_from(make.values(2, 2, 2, 3, 10), ndim=3, out=volume)
    return [line, volume]


def _bend(make: Inputs) -> list[Array]:
    out = make.values(*_FRAMES)
    make.backend.bend(2 * make.values(*_FRAMES), curves=2 * make.values(2, 2, 5), out=out)
    return [out]


def _mix_colours(make: Inputs) -> list[Array]:
    x = make.values(2, 3, 5, 19)
    make.backend.mix_colours(x, matrix=make.values(3, 3), out=x)
    return [x]


def _take_step(make: Inputs) -> list[Array]:
    x, step, planes = make.values(2, 3, 5, 19), make.values(2, 3, 5, 19), make.values(2, 8, 5, 19)
    make.backend.take_step(x, step, units=make.values(2), limits=(0.8, 1.3), planes=planes)
    return [x, planes]


def _filter_features(make: Inputs) -> list[Array]:
    backend, results = make.backend, [make.features(2, 4, 44, 32), make.features(1, 12, 4, 16)]
    for out, flag in zip(results, (False, True), strict=True):
        members, height, width, outputs = out.shape
        taps = backend.filter_of(backend.to_host(make.features(3, 3, 16, outputs)))
        x, bias = make.features(members, height, width, 16), make.features(members, outputs)
        backend.filter_features(x, taps, bias, out, rectified=flag, adds=flag)
    return results


def _regroup(make: Inputs) -> list[Array]:
    packed, planes = make.features(2, 3, 5, 16), make.features(2, 3, 6, 10)
    make.backend.pack(make.features(2, 4, 6, 10), packed)
    make.backend.unpack(make.features(2, 3, 5, 16), planes)
    return [packed, planes]


def _fft(make: Inputs) -> list[Array]:
    backend, results = make.backend, []
    for shape in ((64,), (48, 60), (35, 53), (5, 9, 15)):
        spectrum = backend.rfft(make.values(2, *shape) - 0.55, len(shape))
        results += [spectrum, backend.irfft(spectrum * spectrum, shape)]
    planes = make.values(2, 35, 12) - 1j * make.values(2, 35, 12)
    return [
        *results,
        backend.filtered_down(planes, make.values(35, 12)),
        backend.rfft_across(make.values(2, 35, 12)),
    ]


def _filter_spectra(make: Inputs) -> list[Array]:
    x, real, complex_ = make.values(2, 3, 12, 21), make.values(2, 1, 12, 11), make.values(3, 12, 11)
    return [make.backend.filtered(x - 0.55, one, (12, 21)) for one in (real, (1 + 2j) * complex_)]


def _matmul(make: Inputs) -> list[Array]:
    left, right = make.values(3, 37, 65) - 0.55, make.values(3, 65, 29) - 0.55
    return [left @ right, left[0] @ left[1].T, left[0, :1] @ right[0]]


CASES: dict[str, Case] = {
    "fft": _fft,
    "matmul": _matmul,
    "remap": _remap,
    "convolve": _convolve,
    "convolve_line": _convolve_line,
    "convolve_cells": _convolve_cells,
    "project": _project,
    "combine": _combine,
    "sum_rows": _sum_rows,
    "count_rows": _count_rows,
    "max_rows": _max_rows,
    "min_rows": _min_rows,
    "shrink_blocks": _shrink_blocks,
    "fit_data": _fit_data,
    "misfit": _misfit,
    "excess_ratio": _excess_ratio,
    "multiply_update": _multiply_update,
    "overshoot_update": _overshoot_update,
    "multiply_spectra": _multiply_spectra,
    "filter_spectra": _filter_spectra,
    "solve_spectra": _solve_spectra,
    "stiffen": _stiffen,
    "restrain": _restrain,
    "shrink_gradient": _shrink_gradient,
    "gradient_adjoint": _gradient_adjoint,
    "strong_edges": _strong_edges,
    "remove_spikes": _remove_spikes,
    "tally_marks": _tally_marks,
    "scale_light": _scale_light,
    "halve": _halve,
    "fill_from": _fill_from,
    "bend": _bend,
    "mix_colours": _mix_colours,
    "take_step": _take_step,
    "filter_features": _filter_features,
    "regroup": _regroup,
}


def difference(kernel: str, device: Backend, cpu: Backend, dtype: Any, seed: int = 0) -> float:
    """How far the twins are apart, in units of ε."""
    case = CASES[kernel]
    with device.active():
        results = [device.to_host(result) for result in case(Inputs(device, dtype, seed))]
    gaps = [
        abs(result - expected).max() / abs(expected).max() / _epsilon(dtype, expected)
        for result, expected in zip(results, case(Inputs(cpu, dtype, seed)), strict=True)
    ]
    return float(np.max(gaps))


def _epsilon(dtype: Any, result: np.ndarray) -> float:
    """That of the coarser type. Features are float32 in any precision, and sums float64."""
    return float(max(np.finfo(dtype).eps, np.finfo(result.dtype).eps))
