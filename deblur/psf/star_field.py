"""How stars change over a frame: a polynomial in their place, for each pixel of their cores.

This follows Bertin (2011), "Automated morphometry with SExtractor and PSFEx". The degree is the one
that best foretells each star from all the others. Wings are too faint for that: they are the mean
star's, stretched as the core is.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.peaks import background, peaks_of, scatter, stamp_at, stars_among
from deblur.psf.points import REACH, aligned, are_alone, are_clipped, surroundings, widths_at
from deblur.psf.stacking import centred

_MOST_STARS, _ALIKE = 30, 0.3  # of one part; and how far the logarithms of their widths may differ
_CORE, _TAPER = 2.2, 0.35  # its radius, in the FWHM of a wide star; and the share where it fades
_MOST_DEGREE, _STARS_BY_TERM = 4, 4
_MODEL_ERROR = 0.01  # of the flux; it bounds what a bright star counts
_STRAY = 2.5  # a star that is so many times farther from the model than is usual is left out
_REJECTIONS = 2
_MOST_LEVERAGE = 3  # a cell may be so much less sure than one star, in variance
_WORTH_A_DEGREE = 0.9  # of the error of a lower one
# Stars, and a share of the PSF's norm. Without these, a galaxy's knots pass for a clear field.
_FEWEST, _MOST_ERROR = 30, 0.15
_BODY = 0.15  # of a core's peak; what lies above it gives its shape
_CLEAR, _NOTICEABLE = 0.7, 0.12  # of one PSF's error; and of its norm, for some cell's difference


class Part(NamedTuple):
    image: np.ndarray
    corner: tuple[int, int]  # in the frame


class StarField(NamedTuple):
    psfs: np.ndarray  # for each of the places that were asked for
    used: int
    is_clear: bool  # whether it is clearly better than one PSF


class _Stars(NamedTuple):
    cores: np.ndarray  # (stars, pixels), each with a flux of 1
    weights: np.ndarray
    places: np.ndarray  # from -1 to 1 along each axis

    def only(self, which: np.ndarray) -> "_Stars":
        return _Stars(*(one[which] for one in self))


class _Fit(NamedTuple):
    degree: int
    factors: np.ndarray  # (terms, pixels)
    misses: np.ndarray  # of each star, were it left out; for its own error
    error: float  # their mean size, in which bright stars count the most
    inverse: np.ndarray  # of the normal matrix

    @classmethod
    def of(cls, stars: _Stars, degree: int) -> "_Fit":
        terms, weights = _terms(stars.places, degree), stars.weights / np.median(stars.weights)
        weighted = terms * weights[:, None]
        inverse = np.linalg.pinv(terms.T @ weighted, hermitian=True)
        factors = inverse @ weighted.T @ stars.cores
        own = ((terms @ inverse) * weighted).sum(axis=1).clip(max=0.99)
        gaps = np.linalg.norm(stars.cores - terms @ factors, axis=1) / (1 - own)
        return cls(degree, factors, gaps * weights**0.5, np.average(gaps, weights=weights), inverse)

    def at(self, places: np.ndarray) -> np.ndarray:
        return _terms(places, self.degree) @ self.factors

    def holds_at(self, places: np.ndarray) -> bool:
        """A polynomial runs wild far from its stars."""
        terms = _terms(places, self.degree)
        return bool(((terms @ self.inverse) * terms).sum(axis=1).max() < _MOST_LEVERAGE)


def star_field(
    parts: Iterable[Part], shape: tuple[int, ...], mean: np.ndarray, pixels: np.ndarray
) -> StarField | None:
    """At these `pixels` of a frame, whose `mean` star has the wings. None if stars are too few."""
    found = [one for one in map(_Lone.of, parts) if one]
    if sum(len(one.peaks) for one in found) < 3 * _STARS_BY_TERM:
        return None
    width = float(np.quantile([one.width for one in found], 0.9))
    reach = math.ceil(_CORE * width)
    radii = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) / (_CORE * width)
    aperture = np.interp(radii, [1 - _TAPER, 1], [1, 0])
    stars = _Stars(
        *map(np.concatenate, zip(*(one.stars(aperture, shape) for one in found), strict=True))
    )
    stars = stars.only(np.isfinite(stars.cores).all(axis=1))
    stars = stars.only(np.unique(stars.places, axis=0, return_index=True)[1])  # parts overlap
    places = 2 * (pixels + 0.5) / shape - 1
    if not (fits := _fits(stars, places)):
        return None
    (even, best), used = fits, len(fits[0].misses)
    cores = best.at(places)
    size, change = np.linalg.norm(even.factors), np.linalg.norm(cores - even.factors, axis=1).max()
    is_clear = best.error < _CLEAR * even.error and change > _NOTICEABLE * size
    is_clear &= used >= _FEWEST and best.error < _MOST_ERROR * size
    return StarField(_with_wings(cores, aperture, mean), used, bool(is_clear))


class _Lone(NamedTuple):
    """The stars of a part, which is small enough for them to be alike."""

    part: Part  # without its background
    peaks: np.ndarray
    width: float  # their FWHM, along the axis where that is larger

    @classmethod
    def of(cls, part: Part) -> "_Lone | None":
        image = part.image - background(part.image)
        peaks, heights = peaks_of(image)
        chosen = np.flatnonzero(~are_clipped(part.image, peaks, scatter(image)))
        if len(chosen) == 0:
            return None
        sure = peaks[chosen[stars_among(image, peaks[chosen])[:9]]]
        usual = np.median(widths_at(image, sure), axis=0)
        chosen = chosen[are_alone(peaks / usual, heights)[chosen]][:_MOST_STARS]
        widths = widths_at(image, peaks[chosen])
        chosen = chosen[abs(np.log(widths / usual).mean(axis=1)) < _ALIKE]
        lone = cls(part._replace(image=image), peaks[chosen], float(usual.max()))
        return lone if len(chosen) else None

    def stars(self, aperture: np.ndarray, shape: tuple[int, ...]) -> _Stars:
        """One that crosses the part's border has NaN."""
        image, widths = self.part.image, np.full(2, self.width)
        stamps = (stamp_at(image, at, len(aperture) // 2 + 2, np.nan) for at in self.peaks)
        wide = (stamp_at(image, at, math.ceil(REACH * self.width), np.nan) for at in self.peaks)
        grounds, noises = np.transpose([surroundings(one, widths, 1) for one in wide])
        cores = np.array([aligned(one, widths).ravel() for one in stamps])
        cores = (cores - grounds[:, None]) * aperture.ravel()
        fluxes = cores.sum(axis=1).clip(1e-12)
        variances = (noises / fluxes) ** 2 * aperture.size + _MODEL_ERROR**2
        places = 2 * (self.peaks + self.part.corner + 0.5) / shape - 1
        return _Stars(cores / fluxes[:, None], 1 / variances, places)


def _fits(stars: _Stars, places: np.ndarray) -> tuple[_Fit, _Fit] | None:
    """Without a change over the frame, and with the best one. Pairs and galaxies are left out."""
    best = _best_fit(stars, places)
    for _ in range(_REJECTIONS):
        if best:
            stars = stars.only(best.misses <= _STRAY * np.median(best.misses))
            best = _best_fit(stars, places)
    return best and (_Fit.of(stars, 0), best)


def _best_fit(stars: _Stars, places: np.ndarray) -> _Fit | None:
    best = None
    for degree in range(1, _MOST_DEGREE + 1):
        if len(stars.cores) >= _STARS_BY_TERM * math.comb(degree + 2, 2):
            fit = _Fit.of(stars, degree)
            if fit.holds_at(places) and (not best or fit.error < _WORTH_A_DEGREE * best.error):
                best = fit
    return best


def _terms(places: np.ndarray, degree: int) -> np.ndarray:
    powers = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)])
    return (places[:, None] ** powers).prod(axis=2)


def _with_wings(cores: np.ndarray, aperture: np.ndarray, mean: np.ndarray) -> np.ndarray:
    shape = np.maximum(mean.shape, aperture.shape) | 1
    mean, inside = centred(mean, shape), centred(aperture, shape)
    cores = np.array([centred(one.reshape(aperture.shape), shape) for one in cores])
    stars = np.array([_stretched(mean, like=one) for one in cores])
    shares = (stars * inside).sum(axis=(1, 2), keepdims=True)
    psfs = (cores * shares + stars * (1 - inside)).clip(0)
    return psfs / psfs.sum(axis=(1, 2), keepdims=True)


def _stretched(star: np.ndarray, like: np.ndarray) -> np.ndarray:
    matrix, centre = _axes(star) @ np.linalg.inv(_axes(like)), np.array(star.shape) // 2
    return scipy.ndimage.affine_transform(star, matrix, centre - matrix @ centre)


def _axes(star: np.ndarray) -> np.ndarray:
    """The symmetric matrix that stretches a circle to its shape."""
    body = (star - _BODY * star.max()).clip(0).ravel()
    places = np.indices(star.shape).reshape(2, -1)
    variances, ways = np.linalg.eigh(np.cov(places, aweights=body, bias=True))
    return ways * np.sqrt(variances.clip(0.1)) @ ways.T
