"""Where a fit may start from, given a kernel that is perhaps only partly right."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from deblur.estimate.kernels import usual_tap

Turn = tuple[int, Callable[[np.ndarray], np.ndarray]]  # a parent's rank, and what is done to it

_DARK = 0.06  # of a usual tap; a path loses by crossing what is darker


def as_it_is(kernel: np.ndarray) -> np.ndarray:
    return kernel


def afresh(_: object = None) -> np.ndarray:
    return np.outer([1, 3, 1], [1, 3, 1]) / 25


def mirrored(kernel: np.ndarray) -> np.ndarray:
    """It has the same ripples. The fit may have found those, and taken the wrong phase."""
    return kernel[::-1, ::-1]


def core(kernel: np.ndarray) -> np.ndarray:
    """Its brightest piece, from which the rest may grow anew in a better place."""
    smooth = ndimage.gaussian_filter(kernel, 0.7, mode="constant")
    labels, _ = ndimage.label(smooth > 0.6 * usual_tap(smooth), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), (smooth * (labels > 0)).ravel())
    piece = smooth * (labels == masses.argmax())
    return piece / piece.sum()


def one_path(kernel: np.ndarray) -> np.ndarray:
    """Its best ridge, evenly lit. A hand draws one path, and a fit that is stuck adds echoes."""
    smooth = ndimage.gaussian_filter(kernel, 0.6, mode="constant")
    heights = (smooth / usual_tap(smooth)).ravel()
    graph = _grid(kernel.shape) @ sparse.diags_array(1 / (heights.clip(max=1) + _DARK) ** 2)
    gains = np.sqrt(heights.clip(max=1)) - _DARK**0.5
    end = _best_path(graph, gains, int(heights.argmax()))[0]
    drawn = np.zeros(kernel.shape)
    drawn.flat[_best_path(graph, gains, end)] = 1
    drawn = ndimage.gaussian_filter(drawn, 0.7, mode="constant")
    return drawn / drawn.sum()


def near_path(kernel: np.ndarray) -> np.ndarray:
    """Without the haze and the streaks that lie beside its best ridge."""
    ridge = one_path(kernel)
    kept = kernel * ndimage.binary_dilation(ridge > 0.3 * ridge.max(), iterations=2)
    return kept / kept.sum()


def mirrored_path(kernel: np.ndarray) -> np.ndarray:
    return mirrored(one_path(kernel))


def _grid(shape: tuple[int, ...]) -> sparse.csr_array:
    """The distance from each tap to its eight neighbours."""
    down, across = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in shape)
    return sparse.csr_array(sparse.kronsum(across, down) + 2**0.5 * sparse.kron(down, across))


def _best_path(graph: sparse.csr_array, gains: np.ndarray, first: int) -> list[int]:
    """Of the shortest paths from one tap, that which gains the most; from its far end back."""
    distances, before = csgraph.dijkstra(graph, indices=first, return_predecessors=True)
    sums = gains.copy()
    for tap in np.argsort(distances)[1:].tolist():
        sums[tap] += sums[before[tap]]
    path = [int(sums.argmax())]
    while path[-1] != first:
        path.append(before[path[-1]])
    return path
