"""How much longer or shorter along z a widefield PSF really is, as the stack's own haze shows.

A lens of high aperture loses much of its steepest rays, and a mounting medium moves the focus by
more or less than the stage. Both change the angle of the cone, which a stretch along z mends. A
wrong cone cannot explain the haze with any scene that is not negative, so the right one fits best.
The haze is coarse, and a small binned part of the stack is enough to try a few.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array
from deblur.psf.measured import resampled, trimmed
from deblur.psf.placed import Psf
from deblur.sensor.observation import Observation
from deblur.stack.fit import Fitter

SIDES = 64, 192, 192  # of that part

_LEAST_SIDES = 12, 48, 48
_CONE = 5  # slices from the focus, at which a widefield PSF still has half of a slice's light
_BINNING = 3
_STEPS = 40
_RUNG = 1.2  # between the stretches that are tried
_RUNGS = range(-3, 5)
_EXPLAINED = 2  # a misfit below so many times the noise's variance needs no mending
_CLEARLY = 0.7  # a stretch counts if it leaves less than this share of the misfit


def can_show_stretch(space: tuple[int, ...], psf: np.ndarray) -> bool:
    if psf.ndim != 3 or len(psf) <= 2 * _CONE or np.less(space, _LEAST_SIDES).any():
        return False
    light, middle = psf.sum(axis=(1, 2)), len(psf) // 2
    return bool(light[[middle - _CONE, middle + _CONE]].min() > light[middle] / 2)


def best_stretch(seen: Observation, fitter: Fitter) -> float:
    """1, unless another is clearly better. The data are the light above the ground."""
    coarse = _binned(seen)
    photons = replace(fitter.photons, photon=fitter.photons.photon / _BINNING**2)
    fitter = Fitter(photons, (1, 1, 1), steps=_STEPS)
    variance = photons.variance_of(coarse.data.clip(0))

    @cache
    def misfit(rung: int) -> float:
        psf = stretched(coarse.psf.middle[0], _RUNG**rung)
        return float(
            (fitter.fit(replace(coarse, psf=Psf.even(psf[None]))).misses ** 2 / variance).mean()
        )

    if misfit(0) < _EXPLAINED:
        return 1
    best, way = 0, 1 if misfit(1) < misfit(0) else -1
    while best + way in _RUNGS and misfit(best + way) < misfit(best):
        best += way
    if not misfit(best) < _CLEARLY * misfit(0):
        return 1
    if best + way not in _RUNGS:
        return _RUNG**best
    below, here, above = (misfit(best + offset) for offset in (-1, 0, 1))
    return round(_RUNG ** (best + (below - above) / (2 * (below - 2 * here + above))), 2)


def stretched(psf: np.ndarray, factor: float) -> np.ndarray:
    """With as many slices. Those that it lacks are like its outermost."""
    if factor == 1:
        return psf
    slices, middle = np.arange(len(psf)), len(psf) // 2
    places = (middle + (slices - middle) / factor).clip(0, len(psf) - 1)
    shares = scipy.interpolate.CubicSpline(slices, np.eye(len(psf)))(places)
    taps = np.tensordot(shares, psf, 1).clip(0)
    return taps / taps.sum()


def _binned(seen: Observation) -> Observation:
    """A bin counts only if all of its pixels are exact."""
    depth, rows, columns = seen.space[0], *(n // _BINNING for n in seen.space[1:])

    def bins(x: Array) -> Array:
        whole = x[..., : rows * _BINNING, : columns * _BINNING]
        return whole.reshape(1, 1, depth, rows, _BINNING, columns, _BINNING)

    exact = bins((seen.weights > 0) & (seen.clipped == 0)).all(axis=(4, 6))
    psf = resampled(trimmed(seen.psf.middle[0], seen.space), [1, 1 / _BINNING, 1 / _BINNING])
    data, no_bounds = bins(seen.data).mean(axis=(4, 6)), 0 * exact.astype(np.int8)
    return Observation(Psf.even(psf[None] / psf.sum()), data, exact, no_bounds)
