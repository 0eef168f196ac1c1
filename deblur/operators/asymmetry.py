"""How far a blur is from symmetric, without forming its matrix."""

import math
from functools import lru_cache

import numpy as np

from deblur.operators.blur import Blur
from deblur.operators.boundary import blur_extension


def asymmetry(A: Blur) -> float:
    """dist(A, Hermitian) / ‖A‖ in the Frobenius norm: 0 if symmetric, 1/√2 for a shift.

    With A = Σ h_pq R_p ⊗ R_q, both ‖A‖² and trace(A²) are quadratic forms in the taps, whose
    matrices hold the traces of R_p R_rᵀ and of R_p R_r along each axis.
    """
    taps = np.flip(A.psf).astype(float)
    forms = [taps, taps]
    for n, side in zip(A.image_shape, taps.shape, strict=True):
        pairs = zip(forms, _traces(A.boundary, n, side), strict=True)
        forms = [np.tensordot(form, traces, axes=(0, 0)) for form, traces in pairs]
    norm, trace = (float(np.vdot(form, taps)) for form in forms)
    squared = (1 - trace / norm) / 2 if norm > 0 else 0
    return math.sqrt(squared) if squared > 1e-14 else 0.0


@lru_cache(8)
def _traces(boundary: str, n: int, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """With each R_p flattened into a row, traces are inner products of rows."""
    padding = blur_extension(boundary, n, taps)
    shifts = [padding[p : p + n] for p in range(taps)]
    entries = [shift.tocoo() for shift in shifts]
    which = np.repeat(np.arange(taps), [e.nnz for e in entries])
    i, j, values = (
        np.concatenate([getattr(e, part) for e in entries]) for part in ("row", "col", "data")
    )
    i, j = i.astype(np.int64), j.astype(np.int64)
    used, places = np.unique(np.concatenate([i * n + j, j * n + i]), return_inverse=True)
    plain, transposed = (
        type(padding)((values, (which, half)), (taps, len(used))) for half in np.split(places, 2)
    )
    return (plain @ plain.T).toarray(), (plain @ transposed.T).toarray()
