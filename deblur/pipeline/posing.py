"""A picture as a linear system that the paper's methods can solve."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.krylov.catalog import PRECONDITIONERS, LowRank
from deblur.krylov.preconditioners import Tuning, without_wrapping
from deblur.krylov.solve import preconditioner
from deblur.operators.base import Flip, Operator, Product
from deblur.operators.blur import Blur
from deblur.pipeline.sensor import Observation
from deblur.variational.grid import SEEN, Grid
from deblur.variational.wiener import wiener

# Free pixels between the far edges of the scene. With fewer, one edge's ghosts reach the other.
GAP = 64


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
    backwards: bool = False  # whether x holds the scene's pixels from the last to the first

    @classmethod
    def of(cls, seen: Observation, psf: np.ndarray, weight: np.ndarray, boundary: str) -> "Posed":
        """The pilot, fitted with this `weight`, fills in bad pixels.

        No boundary rule is true of a real picture. So under `auto` the pilot's blur also continues
        the data onto its own periodic grid, and there the periodic rule holds.
        """
        backend, shape = backend_of(seen.data), seen.data.shape[2:]
        beyond = "periodic" if boundary == "periodic" else "auto"
        grid = Grid(seen.data, seen.kinds, psf[None], beyond, GAP, eased=True)
        scene, blurred = wiener(grid, weight)
        measured = grid.kinds == SEEN
        data = backend.xp.where(measured, grid.data, blurred)
        if boundary == "auto":
            blur = Blur(psf, grid.shape, "periodic")
        else:
            blur = Blur(psf, shape, boundary)
        part = (..., *map(slice, blur.image_shape))
        b, pilot, fitted, measured = (
            backend.asarray(array[part]).reshape(len(array), -1)
            for array in (data, scene, blurred, measured)
        )
        misfit, noisy = map(backend.to_host, (backend.norms(b - fitted), measured.sum(axis=1)))
        # A blur of sum 1 keeps the mean, which would otherwise take up the first Krylov vector.
        mean = b.mean(axis=1, keepdims=True) * (boundary != "zero")
        return cls(blur, b - mean, pilot - mean, misfit, noisy, mean, shape)

    def flipped(self) -> "Posed":
        """With the unknowns numbered backwards, which makes any periodic blur symmetric."""
        return replace(self, backwards=True)

    @property
    def A(self) -> Operator:
        return Product(self.blur, Flip(self.blur.image_shape)) if self.backwards else self.blur

    def scene(self, x: Array) -> Array:
        """A solution of A x = b, with its pixels in the order of the pilot's."""
        return Flip(self.blur.image_shape).apply(x) if self.backwards else x

    def preconditioner(self, name: str, tuning: Tuning) -> Operator | LowRank | None:
        if not PRECONDITIONERS[name].circulant:
            return preconditioner(name, self.A, self.b, tuning)
        if self.blur.boundary == "periodic":  # then the blur is its own C1, C2 and C3
            return preconditioner("C1", self.blur, self.b, tuning)
        return without_wrapping(name, self.blur, self.b, tuning)

    def picture(self, scene: Array) -> Array:
        """With the mean, and cut to the picture: (members, *shape)."""
        return self._cut(scene + self.mean)

    def from_pilot(self, scene: Array) -> np.ndarray:
        """Each member's distance from the pilot, within the picture."""
        backend = backend_of(scene)
        gap = backend.asarray(self._cut(scene - self.pilot)).reshape(len(scene), -1)
        return backend.to_host(backend.norms(gap))

    def _cut(self, rows: Array) -> Array:
        return rows.reshape(len(rows), *self.blur.image_shape)[(..., *map(slice, self.shape))]
