"""Local circulants: near the inverse of KᵀK + P, for a blur K that varies over a periodic grid.

Each patch has the circulant that its own PSFs would have. Its window is applied before and after,
and the squares of all windows sum to 1, so the whole is symmetric and positive. See Nagy and
O'Leary (1998), "Restoring images degraded by spatially variant blur".
"""

import math
from typing import Any

import numpy as np

from deblur.backend import Array, Backend
from deblur.operators.base import Operator
from deblur.operators.evaluation import fast_length
from deblur.operators.field import Mix
from deblur.operators.patchwise import Patchwise, Spans

_STRIDES = 3, 256  # from patch to patch is one cell; but at least so many PSFs, and at most pixels
_OVERLAP = 0.3  # tuned for time as well; of the stride


class LocalCirculants:
    def __init__(self, mix: Mix, backend: Backend, dtype: Any) -> None:
        spans = down, across = list(map(_spans, mix[1:], mix.psfs.shape[2:]))
        self._backend, self._grid, self._sides = backend, mix.grid, (down.side, across.side)
        self._patchwise = Patchwise(down, across, mix.grid, backend, dtype)
        rows, columns = (
            backend.asarray(_mean_shares(*pair), dtype) for pair in zip(spans, mix[1:], strict=True)
        )
        power = backend.xp.stack([self._power_of(row, dtype) for row in mix.psfs])
        power = backend.xp.tensordot(rows, power, (1, 0))
        self._powers = backend.xp.tensordot(columns, power, (1, 1))  # (columns, rows, *spectrum)

    def inverse(self, penalty: Array) -> "LocalInverse":
        """For the circulant P that has this half spectrum on the whole grid: (..., *spectrum)."""
        (height, width), (tall, wide) = self._grid, self._sides
        down = np.rint(np.arange(tall) * height / tall).astype(int) % height
        across = np.rint(np.arange(wide // 2 + 1) * width / wide).astype(int).clip(0, width // 2)
        own = penalty.take(self._backend.asarray(down), -2).take(self._backend.asarray(across), -1)
        responses = [1 / (power + own[..., None, :, :]) for power in self._powers]
        return LocalInverse(self._patchwise, responses, self._grid)

    def _power_of(self, psfs: np.ndarray, dtype: Any) -> Array:
        """A PSF that is larger than a patch wraps round onto itself."""
        pads = [(0, -taps % n) for taps, n in zip(psfs.shape[1:], self._sides, strict=True)]
        turns = np.pad(psfs, [(0, 0), *pads])
        turns = turns.reshape(
            len(psfs), -1, self._sides[0], turns.shape[2] // self._sides[1], self._sides[1]
        )
        return abs(self._backend.rfft(self._backend.asarray(turns.sum(axis=(1, 3)), dtype), 2)) ** 2


class LocalInverse(Operator):
    cheap = True

    def __init__(self, patchwise: Patchwise, responses: list[Array], grid: tuple[int, int]) -> None:
        self._patchwise, self._responses = patchwise, responses
        self.image_shape, self.dtype = grid, responses[0].dtype

    def filtered(self, pictures: Array) -> Array:
        return self._patchwise.filtered(pictures, self._responses)

    def apply(self, x: Array) -> Array:
        return self.filtered(x.reshape(len(x), *self.image_shape)).reshape(x.shape)

    apply_adjoint = apply


def _spans(shares: np.ndarray, taps: int) -> Spans:
    cells, length = shares.shape
    count = round(length / max(min(length / cells, _STRIDES[1]), _STRIDES[0] * taps))
    if count < 2:
        return Spans(np.zeros(1, int), *np.ones((2, 1, length)))
    edges = np.arange(count + 1) * length // count
    stride = math.ceil(length / count)
    side = fast_length(math.ceil((1 + _OVERLAP) * stride), real=True)
    overlap, points = min(side - stride, length // count), np.arange(side) + 0.5
    rising = np.minimum(points, np.diff(edges)[:, None] + overlap - points) / max(overlap, 0.5)
    windows = np.sin(np.pi / 2 * rising.clip(0, 1))
    return Spans(edges[:-1] - overlap // 2, windows, windows)


def _mean_shares(spans: Spans, shares: np.ndarray) -> np.ndarray:
    """Of each cell in each patch: (patches, cells)."""
    weights = spans.before**2
    sums = (spans.matrix(weights, shares.shape[1]) @ shares.T).reshape(*weights.shape, -1)
    return sums.sum(axis=1) / weights.sum(axis=1, keepdims=True)
