"""A model of a blurred picture's spectrum, fitted by Whittle's (1953) likelihood.

The expected periodogram is (|K|² + ε²) · S + σ²: a scene's spectrum S, seen through the PSF, plus
white noise. The ε term takes up what the PSF does not explain, such as its own error, or JPEG's.
log S is a sum of given terms. The parameters are log σ², log ε², and a factor for each term; and
then the logarithm of a factor for each further spectrum that a problem adds to the model.
"""

from typing import NamedTuple

import numpy as np

VARIANCE, LEAK, LEVEL, SLOPE = range(4)  # the first parameters, if the terms begin with 1 and log f

_MOST_STEPS = 40  # a bound that is seldom reached
_LONGEST_STEP = 2  # in any parameter; they are logarithms, so longer steps overflow
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-7
_EASED, _STIFFENED = 0.2, 8  # the damping's factor after a step that helped, and one that did not


class Problem(NamedTuple):
    """Arrays run over frequencies, or over bins of them, along their last axis."""

    power: np.ndarray  # the periodogram, with a row for each member
    shares: np.ndarray  # of all frequencies, in each bin
    response: np.ndarray  # |K|²
    terms: np.ndarray  # of log S, with a row for each term
    low: np.ndarray  # the bounds on each parameter
    high: np.ndarray
    further: np.ndarray | None = None  # with a row for each spectrum

    @property
    def of_terms(self) -> slice:
        """Where the terms' factors lie among the parameters."""
        return slice(LEVEL, LEVEL + len(self.terms))


class Fit(NamedTuple):
    """Arrays have a row for each member."""

    parameters: np.ndarray
    loss: np.ndarray  # the negative log-likelihood of one frequency; lower is better
    scene: np.ndarray  # S
    expected: np.ndarray

    @classmethod
    def at(cls, parameters: np.ndarray, problem: Problem) -> "Fit":
        variance, leak = np.exp(parameters[:, [VARIANCE]]), np.exp(parameters[:, [LEAK]])
        scene = np.exp(parameters[:, problem.of_terms] @ problem.terms)
        expected = (problem.response + leak) * scene + variance
        if problem.further is not None:
            expected += np.exp(parameters[:, problem.of_terms.stop :]) @ problem.further
        loss = (np.log(expected) + problem.power / expected) @ problem.shares
        return cls(parameters, loss, scene, expected)

    def or_better(self, other: "Fit", better: np.ndarray) -> "Fit":
        if better.all():
            return other
        pairs = zip(other, self, strict=True)
        return Fit(*(np.where(better, new.T, old.T).T for new, old in pairs))


def fit(problem: Problem, start: np.ndarray, tolerance: float) -> Fit:
    """Fisher scoring, damped for each member as Levenberg and Marquardt do.

    A member is done once a lightly damped step changes its loss by less than `tolerance`.
    """
    best = Fit.at(start.clip(problem.low, problem.high), problem)
    damping, going = np.full(len(start), _FIRST_DAMPING), np.ones(len(start), bool)
    for _ in range(_MOST_STEPS):
        moved = best.parameters + _step(best, problem, damping)
        trial = Fit.at(moved.clip(problem.low, problem.high), problem)
        gain = np.where(going, best.loss - trial.loss, 0)
        best = best.or_better(trial, gain > 0)
        going &= (abs(gain) > tolerance) | (damping > 100 * tolerance)
        damping = np.maximum(damping * np.where(gain > 0, _EASED, _STIFFENED), _LEAST_DAMPING)
        if not going.any():
            break
    return best


def first_guess(
    problem: Problem, noise_floor: np.ndarray, log_leak: float, slope: float
) -> np.ndarray:
    """Parameters for a plain power law that holds all of the power."""
    shape = problem.response * np.exp(slope * problem.terms[1])
    guess = np.zeros((len(problem.power), len(problem.low)))
    guess[:, VARIANCE] = np.log(noise_floor)
    guess[:, LEAK] = log_leak
    guess[:, LEVEL] = np.log(problem.power @ problem.shares / (shape @ problem.shares))
    guess[:, SLOPE] = slope
    return guess


def _step(fit: Fit, problem: Problem, damping: np.ndarray) -> np.ndarray:
    parameters, count = fit.parameters, fit.parameters.shape[1]
    noise_share = np.exp(parameters[:, [VARIANCE]]) / fit.expected
    slopes = np.empty((len(parameters), count, len(problem.shares)))  # of the log of `expected`
    slopes[:, VARIANCE] = noise_share
    slopes[:, LEAK] = np.exp(parameters[:, [LEAK]]) * fit.scene / fit.expected
    scene_share = slopes[:, LEAK] + problem.response * fit.scene / fit.expected
    np.multiply(scene_share[:, None], problem.terms, out=slopes[:, problem.of_terms])
    if problem.further is not None:
        factors = np.exp(parameters[:, problem.of_terms.stop :, None])
        slopes[:, problem.of_terms.stop :] = factors * problem.further / fit.expected[:, None]
    excess = problem.shares * (problem.power / fit.expected - 1)
    descent = (slopes @ excess[:, :, None])[:, :, 0]
    information = (slopes * problem.shares) @ slopes.transpose(0, 2, 1)

    # A parameter that presses against its bound stays there.
    free = np.where(descent < 0, parameters > problem.low, parameters < problem.high)
    information *= free[:, :, None] & free[:, None, :]
    information += damping[:, None, None] * np.eye(count)
    step = np.linalg.solve(information, (descent * free)[:, :, None])[:, :, 0]
    return step / np.maximum(abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
