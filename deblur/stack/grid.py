"""The periodic grid on which a stack's scene is fitted, and the blur from there onto the data.

A widefield PSF is as large as the stack, so a grid on which no light wraps around would have seven
times as many voxels. But what wraps from afar is only a smooth haze, much like the one that comes
from beyond the stack's faces. A narrow margin of unknown scene explains both. It may be negative,
or else the haze of a bright side would wrap onto a dim one, and leave no light for the scene there.
"""

import math

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators import evaluation
from deblur.variational.domain import Domain
from deblur.windows import Shape

_LEAST_MARGIN = 32  # pixels, within a plane
_MARGIN_PER_SLICE = 0.55  # of the PSF's reach along z, since its cone widens with that
_RAMP = 8  # pixels
_LEAST_SLICES = 16  # of the margin along z. Otherwise it is as deep as the stack


def domain_for(window: Shape, taps: Shape, boundary: str) -> Domain:
    """No margin is wider than the PSF. That of a plane has no haze, and all of its light counts."""
    most = list(taps)
    if taps[0] > 1:
        most = [max(window[0], _LEAST_SLICES), side_margin(taps), side_margin(taps)]
    widths = [min(width, margin + 1) for width, margin in zip(taps, most, strict=True)]
    return Domain.around(window, widths, boundary, gap=0)


def side_margin(taps: Shape) -> int:
    """How far within a plane the light of a 3-D PSF is more than haze."""
    return max(round(_MARGIN_PER_SLICE * (taps[0] // 2)), _LEAST_MARGIN)


def margin_of(domain: Domain, taps: Shape) -> np.ndarray | None:
    """A plane that is 0 on the stack, and rises to 1 beside it. None if no light wraps around."""
    sides = list(zip(domain.picture, domain.shape, taps, strict=True))[1:]
    is_wide = all(length >= n + width - 1 for n, length, width in sides)
    if is_wide or domain.mirrored or domain.shape == domain.picture:
        return None
    rows, columns = (
        (np.minimum(np.arange(length) - n + 1, length - np.arange(length)) / _RAMP).clip(0, 1)
        for n, length, _ in sides
    )
    return np.maximum.outer(rows, columns)


class SlabBlur:
    """From the grid onto its slab: the part that has data along the first axis.

    Fresh memory would take a third of the time, so each result overwrites the last of its kind.

    Attributes:
        spare: Two arrays like the scene, for any use until the next blur.
    """

    def __init__(self, psf: np.ndarray, domain: Domain, like: Array) -> None:
        self.domain, self._backend = domain, backend_of(like)
        xp, shape, dtype = self._backend.xp, domain.shape, like.dtype
        self._transfer = evaluation.transfer(psf, shape, self._backend, dtype)
        slab, pairs = (domain.picture[0], *shape[1:]), 2 * self._transfer.size
        room = xp.empty(max(2 * domain.size, pairs + math.prod(slab)), dtype)
        self.spare = room[: 2 * domain.size].reshape(2, 1, 1, *shape)
        self._spectrum = room[:pairs].view(self._transfer.dtype).reshape(self._transfer.shape)
        self._blurred = room[pairs : pairs + math.prod(slab)].reshape(1, 1, *slab)
        self._spread = xp.empty((1, 1, *shape), dtype)

    def on_slab(self, pictures: Array, dtype: np.dtype | type) -> Array:
        """With zeros beside them."""
        shape = *pictures.shape[:3], *self.domain.shape[1:]
        slab = self._backend.xp.zeros(shape, dtype)
        slab[self.domain.inside] = pictures
        return slab

    def apply(self, x: Array) -> Array:
        self._filter(x, self._blurred, conjugate=False)
        return self._blurred

    def adjoint(self, slab: Array) -> Array:
        """Of a mirrored grid, each copy of the scene gets all that any of them is owed."""
        domain = self.domain
        self._filter(slab, self._spread, conjugate=True)
        return domain.tied(self._spread) * domain.copies if domain.mirrored else self._spread

    def _filter(self, x: Array, out: Array, conjugate: bool) -> None:
        self._backend.rfft_into(x[0, 0], self._spectrum)
        self._backend.multiply_spectra(self._spectrum, self._transfer, conjugate=conjugate)
        self._backend.irfft_into(self._spectrum, out[0, 0])
