"""Turning a continuous PSF into taps: each tap is the PSF's mass on that pixel."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # its submodules load on first use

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
    nodes, weights = _nodes(detail, len(centres))
    fine = (centres[:, None] + nodes / 2).ravel()
    rows = (
        weights @ density(centre + nodes[:, None] / 2, fine).reshape(len(nodes), -1)
        for centre in centres
    )
    return np.array([row.reshape(len(centres), -1) @ weights / 4 for row in rows])


def round_by_area(
    profiles: np.ndarray, spacing: float, centres: np.ndarray, detail: float
) -> np.ndarray:
    """The same for round densities: a plane for each row of `profiles`.

    Those are samples along the radius, `spacing` pixels apart. One matrix takes them all to an
    eighth of the plane.
    """
    nodes, weights = _nodes(detail, len(centres))
    far, near = np.tril_indices(abs(centres).max() + 1)
    places = np.hypot(far[:, None, None] + nodes[:, None] / 2, near[:, None, None] + nodes / 2)
    below, share = np.divmod(places / spacing, 1)
    pixels = np.broadcast_to(np.arange(len(far))[:, None, None], places.shape).ravel()
    area, shape = np.outer(weights, weights) / 4, (len(far), profiles.shape[1])
    lower, upper = (
        scipy.sparse.csr_array(((area * part).ravel(), (pixels, sample.astype(int).ravel())), shape)
        for part, sample in ((1 - share, below), (share, below + 1))
    )
    far, near = (pick.outer(abs(centres), abs(centres)) for pick in (np.maximum, np.minimum))
    return (profiles @ (lower + upper).T).take(far * (far + 1) // 2 + near, axis=1)


def _nodes(detail: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's, along one side of a pixel."""
    wanted, affordable = 2 + 3 / max(detail, 0.1), 4096 // side
    return np.polynomial.legendre.leggauss(int(min(wanted, affordable)) | 1)
