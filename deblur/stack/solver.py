"""Minimizes Poisson's misfit plus the penalty, over scenes that are not negative.

Each step is Richardson and Lucy's, shortened where the penalty is stiff: it minimizes a separable
bound, as in De Pierro (1995). The momentum is that of Kim and Fessler (2016), "Optimized
first-order methods for smooth convex minimization". It takes a third fewer steps than Nesterov's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of, per_member
from deblur.stack.grid import SlabBlur
from deblur.stack.penalty import Penalty

TOLERANCE = 0.007  # of the scene's norm, for one step's change
MOST_STEPS = 200

_PILOTS = 0, 12, 24, 36  # the steps at which the penalty's weights are set
_LEAST_STEPS = 50  # the haze goes slowly, and so makes little change at first
_USUAL_STEPS = 70  # for the progress
_LOOK_EVERY = 5  # steps; a look stalls a GPU
_EXTRA = 0.7  # of Kim and Fessler's 1, at which steps that are slightly too long diverge
_LEAST = 1e-6  # of the noise; a zero never recovers, and tiny floats are slow
_LEAST_COVER = 1e-3  # scene points that the data barely see move less


@dataclass(frozen=True)
class Counts:
    """The light above the ground, on the blur's slab. `DataTerm` explains the arrays.

    Attributes:
        pedestal: With this added, the light is in proportion to its variance.
    """

    blur: SlabBlur
    data: Array
    weights: Array
    bounds: Array
    pedestal: float

    def pull(self, x: Array) -> Array:
        """The misfit's gradient, negated."""
        model, pedestals = self.blur.apply(x), per_member(np.array([self.pedestal]), x)
        backend_of(x).excess_ratio(model, self.data, self.weights, self.bounds, pedestals=pedestals)
        return self.blur.adjoint(model)

    def cover(self, light: Array) -> Array:
        """x times the misfit's curvature, where the blur of x is no more than `light`."""
        shares = self.blur.on_slab(light / (light + self.pedestal), light.dtype)
        cover = self.blur.adjoint(self.weights * shares)
        return backend_of(light).xp.maximum(cover, _LEAST_COVER * float(shares.max()))


class Solution(NamedTuple):
    scene: Array
    steps: int
    stop: str


def solve(counts: Counts, penalty: Penalty, x: Array, cover: Array, steps: int | None) -> Solution:
    """From the scene x, which is overwritten. Without `steps`, it runs to the tolerance."""
    backend, inside = backend_of(x), counts.blur.domain.inside
    ahead, least = x.copy(), _LEAST * float(penalty.sigma.min())
    weights = backend.xp.empty((2, *x.shape), x.dtype)
    for step in range(steps or MOST_STEPS):
        progress.report(step / (steps or max(_USUAL_STEPS, step + 2 * _LOOK_EVERY)))
        if step in _PILOTS:
            penalty.weigh(x, weights)
        done = step + 1
        looks = not steps and done >= _LEAST_STEPS and done % _LOOK_EVERY == 0
        excess = counts.pull(ahead)
        penalty.restrain(ahead, weights, cover, excess, counts.blur.spare)
        momentum, before = step / (step + 3), counts.blur.spare[0][inside]
        if looks:
            before[...] = x[inside]
        backend.overshoot_update(
            x, ahead, excess, momentum=momentum, extra=_EXTRA * momentum, least=least
        )
        if looks and _has_settled(before, x[inside], penalty.sigma[inside]):
            return Solution(x, done, "tolerance")
    return Solution(x, done, "iterations")


def _has_settled(before: Array, after: Array, sigma: Array) -> bool:
    """In units of the noise, so that the brightest things do not decide alone."""
    change = size = 0.0
    for planes in backend_of(after).chunks_of(after[0, 0]):
        old, new, noise = (one[0, 0, planes] for one in (before, after, sigma))
        change += (((new - old) / noise) ** 2).sum(dtype=float)
        size += ((new / noise + 1) ** 2).sum(dtype=float)
    return bool(change < TOLERANCE**2 * size)
