"""A picture as a linear system that the paper's methods can solve."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.catalog import PRECONDITIONERS, LowRank
from deblur.krylov.preconditioners import Tuning, local, without_wrapping
from deblur.krylov.solve import preconditioner
from deblur.operators.asymmetry import asymmetry
from deblur.operators.base import Flip, Operator, Product
from deblur.operators.blur import Blur
from deblur.psf.placed import Psf
from deblur.sensor.observation import Observation
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.wiener import wiener
from deblur.windows import Shape

# Free pixels between the far edges of the scene. With fewer, one edge's ghosts reach the other.
_GAP = 64
_LARGE = 4096  # from this side on, a blur's asymmetry no longer depends on the picture's size


def domain_for(shape: Shape, taps: Shape, boundary: str) -> Domain:
    """The pilot's grid. It assumes nothing beyond the border, unless the picture is periodic."""
    return Domain.around(shape, taps, "periodic" if boundary == "periodic" else "auto", _GAP)


def blur_for(psf: Psf, shape: Shape, boundary: str) -> Blur:
    """A, for one channel of a picture of this shape.

    No boundary rule is true of a real picture. So under `auto` the pilot's blur continues the data
    onto its own grid, and there the periodic rule holds.
    """
    if boundary != "auto":
        return psf.operator(0, shape, boundary)
    domain = domain_for(shape, psf.taps, boundary)
    return Blur(
        psf.mix(0, domain.places) if psf.varies else psf.middle[0], domain.shape, "periodic"
    )


def lopsidedness(psf: Psf, shape: Shape, boundary: str) -> float:
    """The asymmetry of A. A field's is that of its most lopsided corner, or of its middle."""
    shape, corners = tuple(min(n, _LARGE) for n in shape), psf.cells[0, [0, 0, -1, -1], [0, -1] * 2]
    kernels = [*psf.middle, *corners] if psf.varies else psf.middle
    return max(asymmetry(blur_for(Psf.even(one[None]), shape, boundary)) for one in kernels)


@dataclass(frozen=True)
class Posed:
    """A x = b for one channel. Each vector has a row for each member, and lacks the mean."""

    blur: Blur
    b: Array
    pilot: Array  # the scene as a quick quadratic fit has it
    misfit: np.ndarray  # the norm of what that fit leaves of the data
    noisy: np.ndarray  # how many entries of b were measured, and so hold noise
    mean: Array
    shape: tuple[int, ...]  # of the picture, which may be only a corner of the scene
    turn: Operator | None = None  # from x to the scene, if x is not the scene itself

    @classmethod
    def of(cls, seen: Observation, weight: np.ndarray, boundary: str) -> "Posed":
        """The pilot, fitted with this `weight`, fills in whatever was not measured."""
        backend, blur = backend_of(seen.data), blur_for(seen.psf, seen.space, boundary).for_solver()
        term = DataTerm.of(seen, domain_for(seen.space, seen.taps, boundary), eased=True)
        scene, blurred = wiener(term, weight)
        measured = (term.weights > 0) & (term.bounds == 0)

        def rows(x: Array) -> Array:
            return backend.asarray(x[(..., *map(slice, blur.image_shape))]).reshape(len(x), -1)

        # A noisier datum moves toward the pilot, until it has the same noise as the others.
        gap = term.data - blurred
        gap *= measured if seen.weights.dtype == bool else backend.xp.sqrt(term.weights) * measured
        misfit, noisy = backend.fetch(backend.norms(rows(gap)), backend.sums(rows(measured)))
        b = rows(backend.xp.add(blurred, gap, out=gap))
        del term, gap, blurred  # the rest makes several more arrays
        if boundary != "auto":  # what is filled in must obey the rule, as the pilot's blur does not
            b = backend.xp.where(rows(measured), b, blur.apply(rows(scene)))
        # A blur of sum 1 keeps the mean, which would otherwise take up the first Krylov vector.
        mean = backend.sums(b)[:, None] / b.shape[1]
        if boundary == "zero":  # the one rule under which it does not
            mean[...] = 0
        # Where a field's PSFs change, light gathers or thins out a little.
        b -= blur.apply(mean * backend.xp.ones_like(b)) if blur.mix else mean
        scene = rows(scene)
        scene -= mean
        return cls(blur, b, scene, misfit, noisy, mean, seen.space)

    def symmetric(self) -> "Posed":
        """Unknowns that are numbered backwards make a periodic blur so. A field needs A Aᵀ."""
        return replace(self, turn=self.blur.H if self.blur.mix else Flip(self.blur.image_shape))

    @property
    def A(self) -> Operator:
        return Product(self.blur, self.turn) if self.turn else self.blur

    def scene(self, x: Array) -> Array:
        """From a solution of A x = b."""
        return self.turn.apply(x) if self.turn else x

    def preconditioner(self, name: str, tuning: Tuning) -> Operator | LowRank | None:
        if not PRECONDITIONERS[name].circulant:
            return preconditioner(name, self.A, self.b, tuning)
        if self.blur.mix:
            return local(self.blur, self.b, tuning)
        if self.blur.boundary == "periodic":  # then the blur is its own C1, C2 and C3
            return preconditioner("C1", self.blur, self.b, tuning)
        return without_wrapping(name, self.blur, self.b, tuning)

    def picture(self, scene: Array) -> Array:
        """With the mean, and cut to the picture: (members, *shape)."""
        return self._cut(scene) + self.mean.reshape(-1, *[1] * len(self.shape))

    def from_pilot(self, scene: Array) -> np.ndarray:
        """Each member's distance from the pilot, within the picture."""
        backend = backend_of(scene)
        gap = (self._cut(scene) - self._cut(self.pilot)).reshape(len(scene), -1)
        return backend.to_host(backend.norms(gap))

    def _cut(self, rows: Array) -> Array:
        return rows.reshape(len(rows), *self.blur.image_shape)[(..., *map(slice, self.shape))]
