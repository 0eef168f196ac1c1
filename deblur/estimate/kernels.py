"""Sizes and centres of kernels, on the host. A kernel has odd sides and sum 1."""

from typing import Any

import numpy as np
from scipy import ndimage, signal

from deblur.psf.measured import trimmed

POINT = np.ones((1, 1))  # no blur at all

_SYMMETRIC = 0.85  # a likeness to its mirror image
_BODY = 0.04  # taps above this share of a usual tap make up a kernel's body


def usual_tap(kernel: np.ndarray) -> float:
    """The height of the tap on which a ray of light is likely to land."""
    return float((kernel**2).sum() / kernel.sum())


def extent_of(kernel: np.ndarray) -> int:
    """The longer side of the box round its body."""
    return int(np.ptp(_body(kernel), axis=0).max()) + 1


def widest(kernel: np.ndarray) -> tuple[float, float]:
    """The standard deviation in the widest direction, and that direction's angle."""
    moments = np.cov(np.indices(kernel.shape).reshape(2, -1), aweights=kernel.ravel(), ddof=0)
    variances, directions = np.linalg.eigh(moments)
    down, right = directions[:, 1]
    return float(np.sqrt(max(variances[1], 0))), float(np.degrees(np.arctan2(-down, right)))


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """Their correlation after the best shift: 1 if they are the same."""
    first, second = (ndimage.gaussian_filter(np.pad(one, 2), 0.6) for one in (first, second))
    overlap = signal.fftconvolve(first, second[::-1, ::-1]).max()
    return float(overlap / np.linalg.norm(first) / np.linalg.norm(second))


def symmetry(kernel: np.ndarray) -> float:
    """Its likeness to its mirror image."""
    return likeness(kernel, kernel[::-1, ::-1])


def is_symmetric(kernel: np.ndarray) -> bool:
    return symmetry(kernel) > _SYMMETRIC


def boxed(kernel: np.ndarray, most_reach: int) -> np.ndarray:
    """In the smallest frame round its body."""
    body = _body(kernel)
    first, last = body.min(axis=0), body.max(axis=0)
    return _around(kernel, (first + last) // 2, np.minimum((last - first + 1) // 2 + 2, most_reach))


def with_room(kernel: np.ndarray, room: int, most_reach: int) -> np.ndarray:
    """In a wider frame. A long kernel gets more."""
    reach = np.array(kernel.shape) // 2
    margins = np.minimum(room + reach.max() // 4, most_reach - reach)
    return np.pad(kernel, np.column_stack([margins, margins]))


def centred(kernel: np.ndarray, most_reach: int) -> np.ndarray:
    """With its centroid on the middle tap, so that a restored picture stays in its place.

    Where that would cut the kernel, it is moved only as far as its frame allows.
    """
    kernel = boxed(kernel, most_reach)
    middle = np.array(kernel.shape) // 2
    slack = most_reach - middle
    centroid = np.rint(ndimage.center_of_mass(kernel)).astype(int)
    reach = np.minimum(kernel.shape, most_reach)
    return trimmed(_around(kernel, centroid.clip(middle - slack, middle + slack), reach))


def _body(kernel: np.ndarray) -> np.ndarray:
    return np.argwhere(kernel >= _BODY * usual_tap(kernel))


def _around(kernel: np.ndarray, middle: np.ndarray, reach: Any) -> np.ndarray:
    margin = int(np.max(reach))
    first = middle + margin - reach
    part = np.pad(kernel, margin)[tuple(map(slice, first, first + 2 * reach + 1))]
    return part / part.sum() if part.any() else POINT
