"""Boundary rules. Each says, along one axis, which pixels make up a pixel outside the picture."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

Terms = list[tuple[Any, Any]]  # (source pixel, factor), each an array or a number


def _reflect(i: np.ndarray, n: int) -> Terms:
    i = i % (2 * n)
    return [(np.minimum(i, 2 * n - 1 - i), 1)]


def _antireflect(i: np.ndarray, n: int) -> Terms:
    """Point reflection in the end pixels, which continues a ramp."""
    if n == 1:
        return [(0, 1)]
    turns, i = np.divmod(i, 2 * (n - 1))
    mirrored = i > n - 1
    inner = np.where(mirrored, 2 * (n - 1) - i, i), np.where(mirrored, -1, 1)
    return [inner, (0, -2 * turns), (n - 1, 2 * turns + 2 * mirrored)]


BOUNDARIES: dict[str, Callable[[np.ndarray, int], Terms]] = {
    "reflect": _reflect,
    "periodic": lambda i, n: [(i % n, 1)],
    "zero": lambda i, n: [(i.clip(0, n - 1), (i >= 0) & (i < n))],
    "nearest": lambda i, n: [(i.clip(0, n - 1), 1)],
    "antireflect": _antireflect,
}


def extension(boundary: str, n: int, before: int, after: int) -> Any:
    """The sparse matrix that pads `n` pixels by the rule."""
    rows = np.arange(before + n + after)
    terms = [np.broadcast_arrays(rows, *term) for term in BOUNDARIES[boundary](rows - before, n)]
    targets, sources, factors = map(np.concatenate, zip(*terms, strict=True))
    matrix = sparse.csr_array((factors.astype(float), (targets, sources)), (len(rows), n))
    matrix.eliminate_zeros()
    return matrix


def margins(taps: int) -> tuple[int, int]:
    """How far a PSF of `taps` taps, centred on `taps // 2`, looks before and after a pixel."""
    return (taps - 1) // 2, taps // 2


def blur_extension(boundary: str, n: int, taps: int) -> Any:
    """The padding that a PSF of `taps` taps needs."""
    return extension(boundary, n, *margins(taps))
