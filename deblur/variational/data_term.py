"""What the data ask of a scene x: that Σ weight · (Kx - datum)² be small.

Under a tone curve, the scene and the data are stored values, and only the blur works in light. That
weighs an error in the shadows as the picture shows it. `residual` and `step_toward_data` know of
the curve; all other solvers need the term `in_light`.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from deblur.backend import Array, Backend, backend_of, per_member
from deblur.psf.placed import Psf
from deblur.sensor.curve import Curve
from deblur.sensor.observation import Observation
from deblur.variational.domain import Domain
from deblur.variational.periodic import PeriodicBlur
from deblur.variational.varying import VaryingBlur

RELAXATION = 1.7  # of every ADMM step; Boyd and others (2011) advise 1.5 to 1.8


class Solver(Protocol):
    """Solves (KᵀK + P) x = Kᵀu + pull, for one blur K and one penalty P."""

    def scene(self, u: Array, pull: Array | None = None) -> Array: ...

    def scene_and_blur(self, u: Array, pull: Array | None = None) -> tuple[Array, Array]:
        """x and Kx, which may be cheaper together."""

    def blurred_scene(self, u: Array) -> Array:
        """Kx alone, which may be cheaper still. It may overwrite `u`."""

    @property
    def last_scene(self) -> Array | None:
        """Where another solver should start; None if it needs no start."""


class SceneBlur(Protocol):
    """All that the solvers need of a blur K. It need not be the same all over the grid."""

    domain: Domain

    @property
    def power(self) -> Array:
        """The half spectrum of KᵀK, or of a circulant near it. It only serves estimates."""

    def apply(self, x: Array) -> Array: ...

    def adjoint(self, x: Array) -> Array: ...

    def solver(self, penalty: Array, start: Array | None = None) -> Solver:
        """For the circulant P that has this half spectrum. One that iterates begins at `start`."""


def blur_on(psf: Psf, domain: Domain, like: Array) -> SceneBlur:
    """For arrays on the device and in the precision of `like`."""
    return VaryingBlur(psf, domain, like) if psf.varies else PeriodicBlur(psf.middle, domain, like)


@dataclass(frozen=True)
class DataTerm:
    """No solver changes it. Methods that would do so return another one.

    Attributes:
        data: Finite everywhere. Where the weight is 0, it is only a first guess.
        weights: From 0, for a datum that was not seen, to 1, for one with the usual noise.
        bounds: 1 where a datum only says "at least this bright", -1 for "at most", and else 0.
    """

    blur: SceneBlur
    data: Array
    weights: Array
    bounds: Array
    curve: Curve | None = None

    @classmethod
    def of(cls, seen: Observation, domain: Domain, eased: bool = False) -> "DataTerm":
        """See `Domain.continued` for `eased`."""
        return cls(
            blur_on(seen.psf, domain, like=seen.data),
            domain.continued(seen.data, eased),
            domain.padded(seen.weights, seen.data.dtype),
            domain.padded(seen.clipped, np.int8),
            seen.curve,
        )

    @property
    def domain(self) -> Domain:
        return self.blur.domain

    @property
    def backend(self) -> Backend:
        return backend_of(self.data)

    def in_light(self) -> "DataTerm":
        return replace(self, data=self.curve.light(self.data), curve=None) if self.curve else self

    def through(self, curve: Curve) -> "DataTerm":
        """The inverse of `in_light`."""
        return replace(self, data=curve.stored(self.data), curve=curve)

    def only(self, kept: Array) -> "DataTerm":
        """Without the data at which `kept` is false."""
        return replace(self, weights=self.weights * kept)

    def minus(self, light: Array) -> "DataTerm":
        """With light that is explained in another way taken out of the data."""
        return replace(self, data=self.data - light)

    def coverage(self) -> Array:
        """For each point of the scene, the share of its light that falls on data which count."""
        return self.blur.adjoint(self.weights)

    def residual(self, x: Array, tolerance: np.ndarray) -> Array:
        """weight · (datum - Kx). A datum loses weight beyond its member's `tolerance`."""
        curve, tolerances = self.curve, per_member(tolerance, x)
        model = curve.stored(self.blur.apply(curve.light(x))) if curve else self.blur.apply(x)
        self.backend.misfit(model, self.data, self.weights, self.bounds, tolerances=tolerances)
        return model

    def step_toward_data(self, x: Array, penalty: Array, tolerance: np.ndarray) -> Array:
        """What to add to x: (KᵀK + P)⁻¹ Kᵀ of the residual, where P has the spectrum `penalty`."""
        return self.step_for(self.residual(x, tolerance), penalty)

    def step_for(self, residual: Array, penalty: Array) -> Array:
        """The same from the residual, which this may overwrite."""
        if self.domain.mirrored:  # only one copy of the scene has data, and it must move them all
            residual *= self.domain.copies
        return self.blur.solver(penalty).scene(residual)


class DataSplitting:
    """ADMM's state for u = Kx, which takes the weights and the bounds out of the linear system.

    This follows Almeida and Figueiredo (2013), "Deconvolving images with unknown boundaries using
    the alternating direction method of multipliers".
    """

    def __init__(self, term: DataTerm, start: Array, penalty: float) -> None:
        self._term = term
        self._penalty = penalty / term.domain.copies
        self._state = (1 - RELAXATION) * start

    def advance(self, model: Array, tolerances: Array) -> None:
        """Overwrite `model`, which holds Kx, with what Kx should be next."""
        term = self._term
        term.backend.fit_data(
            model,
            term.data,
            term.weights,
            term.bounds,
            state=self._state,
            tolerances=tolerances,
            penalty=self._penalty,
            relaxation=RELAXATION,
        )
