"""The PSF, the target, and the filters that follow from them. They are made on the host."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array
from deblur.psf.measured import fwhm_of, trimmed
from deblur.psf.models import moffat_profile
from deblur.psf.placed import Psf, is_nearly_a_point
from deblur.psf.stacking import centred
from deblur.sky.filters import filtered, filtered_locally

_FWHM_PER_SIGMA = 2.355
# A point between pixels is spread over 3 by 3 of them by the quadratic B-spline. That keeps its
# centroid, and has this variance wherever the point lies.
SPLINE_VARIANCE = 0.25
LEAST_TARGET = 1.3  # pixels; a narrower star could not lie between them and stay round

_USUAL_BETA = 3  # of a Moffat profile
_WAYS = (0, 1), (1, 0), (0.707, 0.707), (0.707, -0.707)  # along which a length is measured
_FLAT = 0.67  # of its peak, for the mean height of a PSF's light. A Gaussian has a half
_STREAK = 2  # times as long as its FWHM, and so about four times as long as it is wide
_STEEPER = 2.5  # tuned; a higher power parts pairs sooner, but roughens faint stars
_FILTER_REACH = 5  # in FWHM
_DAMPINGS = (0.3, 0.03, 0.003)  # tuned; each lets through about 3 times the noise of the last


@dataclass(frozen=True, eq=False)
class Optics:
    """Each filter has taps for every one of the `psfs`. Widths are in pixels."""

    psf: Psf
    fwhm: float  # the mean over channels and cells
    target: float = LEAST_TARGET

    @classmethod
    def of(cls, psf: Psf) -> "Optics":
        return cls(psf, max(float(np.mean([fwhm_of(one) for one in psf.every])), LEAST_TARGET))

    @property
    def psfs(self) -> np.ndarray:
        return self.psf.every

    def placed(self, taps: np.ndarray) -> Psf:
        """One of the filters, by channel and cell."""
        return self.psf.changed(lambda _: taps)

    def filtered(self, x: Array, taps: np.ndarray) -> Array:
        """With one of the filters."""
        return filtered_locally(x, self.placed(taps)) if self.psf.varies else filtered(x, taps)

    def noise_gain(self, taps: np.ndarray, like: Array) -> Array:
        """What one of the filters multiplies white noise by."""
        return self.psf.map_of(np.linalg.norm(taps, axis=(1, 2)), like)

    def peak(self, like: Array) -> Array:
        """The share of a star's light that its brightest pixel has, in the sharpest channel."""
        return self.psf.map_of(self.psfs.max(axis=(1, 2)), like).max(axis=1, keepdims=True)

    @property
    def longest(self) -> float:
        """The FWHM, or for a long PSF the length of its bright part."""
        psf = self.psf.middle[0]
        places = np.argwhere(psf > 0.4 * psf.max())
        return max(self.fwhm, *(float(np.ptp(places @ way)) for way in _WAYS))

    @property
    def suits_stars(self) -> bool:
        """Under a streak, a flat disk or nearly one point, a star looks like other marks."""
        is_flat = np.sum(self.psfs**2) > _FLAT * self.psfs.max(axis=(1, 2)).sum()
        return not (is_flat or is_nearly_a_point(self.psfs) or self.longest > _STREAK * self.fwhm)

    def steepness(self, axis: int, like: Array) -> Array:
        """The sum of a PSF's squared slopes along one of its axes, 1 or 2."""
        sums = np.sum(np.diff(self.psfs, axis=axis) ** 2, axis=(1, 2))
        return self.psf.map_of(sums, like).mean(axis=1, keepdims=True)

    def aiming_at(self, target: float) -> "Optics":
        return replace(self, target=target)

    @cached_property
    def narrowed(self) -> np.ndarray:
        """The PSFs less the spline's width, so that a positive scene can hold any star."""
        taps = np.pad(self.psfs, [(0, 0), (1, 1), (1, 1)])
        sharpening = np.array([0, 1, 0]) + SPLINE_VARIANCE / 2 * np.array([-1, 2, -1])
        for axis in (1, 2):
            taps = scipy.ndimage.convolve1d(taps, sharpening, axis, mode="constant")
        taps = taps.clip(0)
        return taps / taps.sum(axis=(1, 2), keepdims=True)

    @cached_property
    def steeper(self) -> np.ndarray:
        """To project back with. Fine detail converges sooner so (Guo and others, 2020)."""
        taps = self.narrowed**_STEEPER
        taps = trimmed(taps * (taps > 0.003 * taps.max(axis=(1, 2), keepdims=True)))  # to be quick
        return taps / taps.sum(axis=(1, 2), keepdims=True)

    @cached_property
    def glare(self) -> np.ndarray:
        """The PSFs with at least the usual wings: where starlight may lie if they are wrong."""
        least = 2 * math.ceil(_FILTER_REACH * self.fwhm) + 1
        shape = np.maximum(self.narrowed.shape[1:], least) | 1
        radii = np.hypot(*(np.indices(shape.tolist()).T - shape // 2).T)
        wings = moffat_profile(radii**2, self.fwhm, _USUAL_BETA)
        return np.array(
            [np.maximum(centred(one, shape), one.max() * wings) for one in self.narrowed]
        )

    @property
    def target_taps(self) -> np.ndarray:
        return _round_taps(self._variance)

    @cached_property
    def narrowed_target(self) -> np.ndarray:
        return _round_taps(self._variance - SPLINE_VARIANCE)[None]

    @cached_property
    def peak_filter(self) -> np.ndarray:
        """Shows a star as a peak as high as its flux, and is blind to a level or sloping ground."""
        sharp = self._transfer.conj() / (self._power + 0.3)
        return self._measuring_flux(sharp * (1 - self._gaussian(0.8 * self.fwhm)))

    @cached_property
    def body_filter(self) -> np.ndarray:
        """The same for a star, and more for anything wider."""
        wide = self._transfer.conj() * self._gaussian(0.4 * self.fwhm)
        return self._measuring_flux(wide * (1 - self._gaussian(1.5 * self.fwhm)))

    @cached_property
    def bands(self) -> list[np.ndarray]:
        """Changes that together turn the PSF into the target, from coarse ones to fine."""
        roughness = self._frequencies * (self.fwhm / 2.77) ** 2  # 1 where a Gaussian passes half
        change = (self._gaussian(self._variance**0.5) - self._transfer) * self._transfer.conj()
        steps = [0 * change] + [change / (self._power + one * roughness) for one in _DAMPINGS]
        return [self._taps(band) for band in np.diff(steps, axis=0)]

    @property
    def _variance(self) -> float:
        return (self.target / _FWHM_PER_SIGMA) ** 2

    @cached_property
    def _side(self) -> int:
        """Of the grid that filters are made on."""
        return 2 * max(math.ceil(_FILTER_REACH * self.fwhm), max(self.psfs.shape[1:]) // 2) + 1

    @cached_property
    def _transfer(self) -> np.ndarray:
        psfs = [centred(psf, np.full(2, self._side)) for psf in self.psfs]
        return np.fft.rfft2(np.fft.ifftshift(psfs, axes=(1, 2)))

    @property
    def _power(self) -> np.ndarray:
        return abs(self._transfer) ** 2

    @cached_property
    def _frequencies(self) -> np.ndarray:
        """Their squares, in radians."""
        down, across = np.fft.fftfreq(self._side), np.fft.rfftfreq(self._side)
        return 4 * np.pi**2 * (down[:, None] ** 2 + across**2)

    def _gaussian(self, sigma: float) -> np.ndarray:
        return np.exp(-0.5 * sigma**2 * self._frequencies)

    def _taps(self, response: np.ndarray) -> np.ndarray:
        return np.fft.fftshift(np.fft.irfft2(response, (self._side,) * 2), axes=(1, 2))

    def _measuring_flux(self, response: np.ndarray) -> np.ndarray:
        of_point = self._taps(response * self._transfer).max(axis=(1, 2), keepdims=True)
        return self._taps(response) / of_point


def _round_taps(variance: float) -> np.ndarray:
    """A sampled Gaussian with exactly this variance, however narrow."""
    offsets = np.arange(1, math.ceil(6 * variance**0.5) + 2)
    offsets = np.concatenate([-offsets[::-1], [0], offsets])

    def taps(sigma: float) -> np.ndarray:
        values = np.exp(-0.5 * (offsets / sigma) ** 2)
        return values / values.sum()

    wanted = max(variance, 1e-3)
    sigma = scipy.optimize.brentq(lambda s: taps(s) @ offsets**2 - wanted, 0.1, 1 + wanted**0.5)
    return trimmed(np.outer(taps(sigma), taps(sigma)))
