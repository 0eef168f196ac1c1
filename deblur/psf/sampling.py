"""Turning a continuous PSF into taps: each tap is the PSF's mass on that pixel."""

import math
from collections.abc import Callable

import numpy as np

from deblur.errors import InputError

MOST_SIDE = 2049
MOST_TAPS = 1 << 26


def offsets(reach: float, size: int | None = None) -> np.ndarray:
    """The pixel centres that cover [-reach, reach], or `size` of them with 0 at `size // 2`."""
    if size is None and reach < MOST_SIDE:
        size = 2 * math.ceil(reach - 0.5 - 1e-9) + 1
    if size is None or size > MOST_SIDE:
        raise InputError(f"this PSF would be more than {MOST_SIDE} pixels wide")
    return np.arange(max(size, 1)) - max(size, 1) // 2


def check_volume(*axes: np.ndarray) -> None:
    if math.prod(map(len, axes)) > MOST_TAPS:
        raise InputError(f"this PSF would have more than {MOST_TAPS} taps")


def overlap(centres: np.ndarray, half: float | np.ndarray) -> np.ndarray:
    """How much of each pixel lies in [-half, half]."""
    return np.maximum(np.minimum(centres + 0.5, half) - np.maximum(centres - 0.5, -half), 0)


def by_area(
    density: Callable[[np.ndarray, np.ndarray], np.ndarray], centres: np.ndarray, detail: float
) -> np.ndarray:
    """Integrate `density(y, x)` over each pixel. `detail` is its smallest feature, in pixels."""
    wanted, affordable = 2 + 3 / max(detail, 0.1), 4096 // len(centres)
    nodes, weights = np.polynomial.legendre.leggauss(int(min(wanted, affordable)) | 1)
    fine = (centres[:, None] + nodes / 2).ravel()
    rows = (
        weights @ density(centre + nodes[:, None] / 2, fine).reshape(len(nodes), -1)
        for centre in centres
    )
    return np.array([row.reshape(len(centres), -1) @ weights / 4 for row in rows])
