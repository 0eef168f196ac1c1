"""How many Arnoldi steps go into M1 to M4."""

import numpy as np

from deblur.krylov.arnoldi import Arnoldi
from deblur.krylov.projected import Projected
from deblur.krylov.reduced import least_residuals, steps_to_reach

MOST = 50

# The paper's thresholds, which assume ‖A‖ ≈ 1.
SMALL_SUBDIAGONAL, LARGE_CHANGE = 1e-4, 0.9
SMALL_PRODUCT = 1e-10

# Half as many steps again, and at least six: on photographs, fewer lose and more gain nothing.
_SURPLUS, _LEAST_SURPLUS = 0.5, 6
_COLLAPSED = 0.01  # of the largest entry of H


def choose(process: Arnoldi, kp: int | str, target: np.ndarray | None) -> np.ndarray:
    """Take the steps that a number or a rule asks for. Return each member's kP."""
    if isinstance(kp, int):
        process.extend(kp)
        return np.minimum(process.steps, kp)
    if kp == "auto":
        chosen = _past_the_discrepancy(process, target)
        return _refined(process, chosen, target) if target is not None and chosen.any() else chosen
    rule = {"singular": _singular_rule, "subdiagonal": _subdiagonal_rule}[kp]
    chosen = np.full(process.members, MOST)
    while process.length < MOST and (process.alive & (chosen == MOST)).any():
        seen = process.length
        process.extend(min(seen + process.stride, MOST))
        for steps in range(max(seen + 1, 2), process.length + 1):
            chosen = np.minimum(chosen, rule(process.hessenberg[:, : steps + 1, :steps]))
    return np.minimum(process.steps, chosen)


def _past_the_discrepancy(process: Arnoldi, target: np.ndarray | None) -> np.ndarray:
    """A little more than the steps that fit b down to its noise; or all, to the breakdown.

    Further steps would only model the noise. But where a subdiagonal entry has collapsed, A is
    nearly of low rank, and the breakdown is close. M2 and M4 then need every step up to it, for
    they pass on undamped whatever the basis misses. Without a target, too, all steps are taken.
    """
    chosen = np.full(process.members, MOST)
    while (process.alive & (chosen > process.length)).any():
        process.extend(min(process.length + process.stride, int(chosen.max())))
        if target is not None:
            H = process.hessenberg
            first = steps_to_reach(least_residuals(H, process.norm), target)
            enough = first + np.maximum(np.ceil(_SURPLUS * first).astype(int), _LEAST_SURPLUS)
            heights = np.diagonal(H, -1, 1, 2).real
            collapsed = heights < _COLLAPSED * np.maximum.accumulate(abs(H).max(axis=1), axis=1)
            collapsed &= np.arange(process.length) < enough[:, None]
            chosen = np.where(collapsed.any(axis=1), MOST, np.minimum(enough, MOST))
    return np.minimum(process.steps, chosen)


def _refined(process: Arnoldi, chosen: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Add steps while TSVD needs a singular value that Tikhonov would damp by more than half.

    H then has too few singular values to tell scene from noise, as happens with a smooth PSF.
    """
    while True:
        problem = Projected(process.hessenberg, chosen, process.norm, process.epsilon)
        rank, mu = problem.tsvd_to(target).parameter, problem.tikhonov_to(target).parameter
        assert rank is not None
        last = problem.size * problem.values[np.arange(len(rank)), rank - 1]
        can_grow = (chosen < MOST) & (process.alive | (chosen < process.steps))
        coarse = can_grow & (rank > 0) & (last**2 < mu)
        if not coarse.any():
            return chosen
        chosen = chosen + coarse
        process.extend(int(chosen.max()))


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
