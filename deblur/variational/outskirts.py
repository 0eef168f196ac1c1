"""A better first guess for the data beyond the border, from a fit on a coarse grid.

A fit mends the fine errors of that guess in a few steps, but the broad ones only in dozens. Until
then they lie over the picture as waves. Coarse steps mend those, and cost little.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.backend.tables import Remap
from deblur.psf.placed import Psf
from deblur.variational import tv
from deblur.variational.data_term import DataTerm, blur_on
from deblur.variational.domain import Domain
from deblur.windows import Shape

COARSER = 4  # times; a grid's sides must be a multiple of this

_STEPS_BY_SHARE = 220  # tuned for time as well; times the `unseen_share`, with which the waves grow
_STEPS = 8, 32  # the fewest and the most
_PENALTY = 0.025  # tuned; ADMM's. A low one lets the unseen data move fast
_LEAST_NOISE = 0.007  # tuned; the coarse blur is this wrong
_LEAST_SPREAD = 3  # pixels. A smaller PSF makes no waves
_LEAST_WAVES = 0.25  # the spread times the `unseen_share`; below it they are not worth the time


def with_outskirts(term: DataTerm, psf: Psf, noise: np.ndarray) -> DataTerm:
    """For planes in light. The data that were seen stay as they are."""
    domain = term.domain
    if domain.mirrored or domain.picture == domain.shape:
        return term
    spread, share = psf.spread, unseen_share(domain.picture, psf.taps)
    if spread <= _LEAST_SPREAD or spread * share <= _LEAST_WAVES:
        return term
    picture, grid = (tuple(n // COARSER for n in sides) for sides in (domain.picture, domain.shape))
    coarse = Domain(picture, grid, mirrored=False)
    data = _resampled(term.data, _means, domain.shape)
    last = np.s_[..., COARSER - 1 :: COARSER, COARSER - 1 :: COARSER]  # pixel of each block
    seen, is_lit = term.weights[last] > 0, term.bounds[last] > 0
    blur = blur_on(psf.changed(_coarse, COARSER), coarse, like=data)
    small = DataTerm(blur, data, seen.astype(data.dtype), is_lit.astype(np.int8))
    level = np.maximum(noise / COARSER, _LEAST_NOISE)
    steps = round(np.clip(_STEPS_BY_SHARE * share, *_STEPS))
    settings = tv.Settings.for_noise(level, data.shape[1], steps)._replace(data_penalty=_PENALTY)
    with progress.listening(None):
        model = blur.apply(tv.total_variation(small, settings))
    model = _resampled(model, _interpolation, domain.shape)
    model += domain.continued(term.backend.asarray((term.data - model)[domain.inside]))
    return replace(term, data=model)


def unseen_share(picture: Shape, taps: Shape) -> float:
    """How much of the scene whose light reaches the picture lies beyond its border."""
    return 1 - math.prod(n / (n + side - 1) for n, side in zip(picture, taps, strict=True))


def _coarse(psfs: np.ndarray) -> np.ndarray:
    """Each tap is shared between the two nearest coarse ones, along each axis."""
    for axis, taps in enumerate(psfs.shape[1:], start=1):
        reach, places = -(-(taps // 2) // COARSER), (np.arange(taps) - taps // 2) / COARSER
        shares = (1 - abs(places[:, None] - np.arange(-reach, reach + 1))).clip(0)
        psfs = np.moveaxis(np.tensordot(psfs, shares, (axis, 0)), -1, axis)
    return psfs


def _resampled(x: Array, matrix: Callable[[int], sparse.csr_array], fine: tuple[int, ...]) -> Array:
    backend, matrices = backend_of(x), [matrix(n) for n in fine]
    out = backend.xp.empty((*x.shape[:2], *(one.shape[0] for one in matrices)), x.dtype)
    backend.remap(x, backend.upload(Remap.of(matrices, x.dtype)), out)
    return out


def _means(n: int) -> sparse.csr_array:
    fine = np.arange(n)
    return sparse.csr_array((np.full(n, 1 / COARSER), (fine // COARSER, fine)))


def _interpolation(n: int) -> sparse.csr_array:
    """Linear, and periodic."""
    before, share = np.divmod((np.arange(n) + 0.5) / COARSER - 0.5, 1)
    rows, columns = np.tile(np.arange(n), 2), np.append(before, before + 1) % (n // COARSER)
    return sparse.csr_array((np.append(1 - share, share), (rows, columns.astype(int))))
