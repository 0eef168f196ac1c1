"""How many Arnoldi steps go into M1 to M4. The thresholds are the paper's, and assume ‖A‖ ≈ 1."""

import numpy as np

from deblur.krylov.arnoldi import Arnoldi

MOST = 50
SMALL_SUBDIAGONAL, LARGE_CHANGE = 1e-4, 0.9
SMALL_PRODUCT = 1e-10


def choose(process: Arnoldi, kp: int | str) -> np.ndarray:
    """Take the steps that a number or a rule asks for. Return each member's kP."""
    if isinstance(kp, int):
        process.extend(kp)
        return np.minimum(process.steps, kp)
    rule = {"singular": _singular_rule, "subdiagonal": _subdiagonal_rule}[kp]
    chosen = np.full(process.members, MOST)
    while process.length < MOST and (process.alive & (chosen == MOST)).any():
        seen = process.length
        process.extend(min(seen + process.stride, MOST))
        for steps in range(max(seen + 1, 2), process.length + 1):
            chosen = np.minimum(chosen, rule(process.hessenberg[:, : steps + 1, :steps]))
    return np.minimum(process.steps, chosen)


def singular_product(H: np.ndarray) -> np.ndarray:
    """For k + 1 steps: the largest singular value after k, times the smallest after k + 1."""
    before, after = (np.linalg.svd(part, compute_uv=False) for part in (H[..., :-1, :-1], H))
    return before[..., 0] * after[..., -1]


def _singular_rule(H: np.ndarray) -> np.ndarray:
    return np.where(singular_product(H) < SMALL_PRODUCT, H.shape[2] - 1, MOST)


def _subdiagonal_rule(H: np.ndarray) -> np.ndarray:
    last, before = H[:, -1, -1].real, H[:, -2, -2].real
    fired = (last < SMALL_SUBDIAGONAL) & (abs(last - before) > LARGE_CHANGE * before)
    return np.where(fired, H.shape[2], MOST)
