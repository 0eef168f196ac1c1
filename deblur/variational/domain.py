"""The periodic grid on which a scene is fitted.

A real picture obeys no boundary rule. So the scene is larger than the picture, and the grid's
points outside the picture count as data that were not seen, just as masked pixels do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from deblur.backend import Array, Backend, backend_of
from deblur.backend.tables import Remap
from deblur.operators import evaluation
from deblur.operators.boundary import extension
from deblur.operators.kept import kept
from deblur.windows import Shape

BOUNDARIES = ("auto", "periodic", "reflect")

GAP = 8  # free pixels between the scene's far edges: one block of the DCT prior


@dataclass(frozen=True)
class Domain:
    """The picture lies in the grid's first corner.

    Attributes:
        mirrored: Whether the grid holds the picture and its mirror images, tied together.
    """

    picture: tuple[int, ...]
    shape: tuple[int, ...]
    mirrored: bool

    @classmethod
    def around(
        cls,
        picture: Sequence[int],
        taps: Sequence[int],
        boundary: str,
        gap: int = GAP,
        step: int = 1,
    ) -> "Domain":
        """For a PSF of shape `taps`. A prior needs the `gap`, as the grid joins the far edges.

        Where the boundary leaves the choice, the grid's sides are a multiple of `step`.
        """
        picture = tuple(picture)
        if boundary == "periodic":
            return cls(picture, picture, mirrored=False)
        if boundary == "reflect":
            return cls(picture, tuple(2 * n for n in picture), mirrored=True)
        gaps = [min(gap, math.ceil((n - 1) / 4)) for n in picture]  # a thin axis stays thin
        margins = tuple(side + free for side, free in zip(taps, gaps, strict=True))
        return cls(picture, evaluation.padded_grid(picture, margins, step), mirrored=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """The grid's axes, counted from an array's end."""
        return tuple(range(-len(self.shape), 0))

    @property
    def inside(self) -> tuple[EllipsisType | slice, ...]:
        """The index that cuts the picture out of an array on the grid."""
        return (..., *(slice(n) for n in self.picture))

    @property
    def copies(self) -> int:
        """How many times the grid holds the scene."""
        return 2 ** len(self.shape) if self.mirrored else 1

    @property
    def places(self) -> list[np.ndarray]:
        """Along each axis, where each point of the grid lies in the picture, or beyond it."""
        axes = [(np.arange(n), side, n) for side, n in zip(self.picture, self.shape, strict=True)]
        if self.mirrored:
            return [np.minimum(points, points[::-1]) for points, _, _ in axes]
        return [np.where(2 * points < side + n, points, points - n) for points, side, n in axes]

    def continued(self, pictures: Array, eased: bool = False) -> Array:
        """The pictures on the grid, with a first guess for what lies beyond them.

        If `eased`, the guess joins the picture without a kink. No blurred picture has one, and a
        quadratic fit ripples along the border to explain it.
        """
        backend = backend_of(pictures)
        out = backend.xp.empty((*pictures.shape[:2], *self.shape), pictures.dtype)
        table = _continuation(
            self.picture, self.shape, self.mirrored, eased, backend, pictures.dtype
        )
        backend.remap(pictures, table, out)
        return out

    def padded(self, pictures: Array, dtype: DTypeLike) -> Array:
        """The pictures on the grid, with zeros beyond them."""
        out = backend_of(pictures).xp.zeros((*pictures.shape[:2], *self.shape), dtype)
        out[self.inside] = pictures
        return out

    def tied(self, x: Array) -> Array:
        """The nearest scene that the boundary allows."""
        if self.mirrored:
            backend = backend_of(x)
            for axis in self.axes:
                x = backend.asarray((x + backend.xp.flip(x, axis)) / 2)
        return x

    def laplacian(self, like: Array) -> Array:
        """The half spectrum of ∇ᵀ∇, on the device and in the precision of `like`."""
        return evaluation.laplacian(self.shape, backend_of(like), like.dtype)


@kept
def _continuation(
    picture: Shape, grid: Shape, mirrored: bool, eased: bool, backend: Backend, dtype: DTypeLike
) -> Remap:
    pads = [
        extension("reflect", n, 0, n) if mirrored else _bridge(n, length, eased)
        for n, length in zip(picture, grid, strict=True)
    ]
    return backend.upload(Remap.of(pads, dtype))


def _bridge(n: int, length: int, eased: bool) -> sparse.csr_array:
    """The matrix that keeps `n` pixels, and then fades from the last of them back to the first."""
    own, added = np.arange(n), np.arange(n, length)
    share_of_first = np.linspace(0, 1, len(added) + 2)[1:-1]
    if eased:
        share_of_first = (1 - np.cos(np.pi * share_of_first)) / 2
    rows = np.concatenate([own, added, added])
    columns = np.concatenate([own, np.full_like(added, 0), np.full_like(added, n - 1)])
    values = np.concatenate([np.ones(n), share_of_first, 1 - share_of_first])
    return sparse.csr_array((values, (rows, columns)), (length, n))
