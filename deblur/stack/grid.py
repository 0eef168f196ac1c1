"""The periodic grid on which a stack's scene is fitted, and the blur from there onto the data.

A widefield PSF is as large as the stack, so a grid on which no light wraps around would have seven
times as many voxels. But what wraps from afar is only a smooth haze, much like the one that comes
from beyond the stack's faces. A narrow margin of unknown scene explains both. It may be negative,
or else the haze of a bright side would wrap onto a dim one, and leave no light for the scene there.
"""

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
    """No margin is wider than the PSF."""
    most = [side_margin(taps)] * len(taps)
    if len(taps) == 3:
        most[0] = max(window[0], _LEAST_SLICES)
    else:  # a plane's PSF has no haze, and all of its light counts
        most = list(taps)
    widths = [min(width, margin + 1) for width, margin in zip(taps, most, strict=True)]
    return Domain.around(window, widths, boundary, gap=0)


def side_margin(taps: Shape) -> int:
    """How far within a plane the light of a 3-D PSF is more than haze."""
    return max(round(_MARGIN_PER_SLICE * (taps[0] // 2)), _LEAST_MARGIN)


def margin_of(domain: Domain, taps: Shape) -> np.ndarray | None:
    """A plane that is 0 on the stack, and rises to 1 beside it. None if no light wraps around."""
    sides = list(zip(domain.picture, domain.shape, taps, strict=True))[1:]
    is_wide = all(length >= n + width - 1 for n, length, width in sides)
    if len(taps) < 3 or is_wide or domain.mirrored or domain.shape == domain.picture:
        return None
    rows, columns = (
        (np.minimum(np.arange(length) - n + 1, length - np.arange(length)) / _RAMP).clip(0, 1)
        for n, length, _ in sides
    )
    return np.maximum.outer(rows, columns)


class SlabBlur:
    """From the grid onto its slab: the part that has data along the first axis.

    Transforms leave out the other slices, which are half of a deep stack's grid.
    """

    def __init__(self, psf: np.ndarray, domain: Domain, like: Array) -> None:
        self.domain, self._backend = domain, backend_of(like)
        self._transfer = evaluation.transfer(psf, domain.shape, self._backend, like.dtype)

    def on_slab(self, pictures: Array, dtype: np.dtype | type) -> Array:
        """With zeros beside them."""
        shape = *pictures.shape[:3], *self.domain.shape[1:]
        slab = self._backend.xp.zeros(shape, dtype)
        slab[self.domain.inside] = pictures
        return slab

    def apply(self, x: Array) -> Array:
        backend, grid = self._backend, self.domain.shape
        spectrum = backend.rfft(x, len(grid))
        backend.multiply_spectra(spectrum, self._transfer, conjugate=False)
        return backend.irfft(spectrum, grid, length=self.domain.picture[0])

    def adjoint(self, slab: Array) -> Array:
        """Of a mirrored grid, each copy of the scene gets all that any of them is owed."""
        backend, domain = self._backend, self.domain
        spectrum = backend.rfft(slab, len(domain.shape), length=domain.shape[0])
        backend.multiply_spectra(spectrum, self._transfer, conjugate=True)
        spread = backend.irfft(spectrum, domain.shape)
        return domain.tied(spread) * domain.copies if domain.mirrored else spread
