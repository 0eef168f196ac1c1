"""The wings of a mean star: too faint to measure pixel by pixel, yet a tenth of its light."""

import itertools

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.measured import trimmed
from deblur.psf.models import moffat_profile
from deblur.psf.peaks import scatter

_BETAS = (1.8, 2, 2.25, 2.5, 2.8, 3.2, 3.7, 4.5, 6, 9, 20)  # the air alone gives 4.8
_CORES = np.geomspace(0.4, 1.6, 13)  # the FWHM of the wings' profile, over the star's
_MODEL_ERROR = 0.05
_CLUTTERS = 2  # for the error of a ring, since its neighbours share it
_USUAL_BETA, _BETA_SPREAD = 3.2, 0.25  # the latter of its logarithm; for stars that show no wings
_SIGMAS = 3, 5  # between these, a pixel's own value takes over from the profile
_NEAR = 4.5  # in FWHM; farther out, what is not joined to the core is a neighbour
_NEGLIGIBLE = 1e-6  # of the peak


def with_wings(star: np.ndarray, fwhm: float) -> np.ndarray:
    """Without its floor, and with a Moffat profile wherever it shows nothing else."""
    centre = tuple(n // 2 for n in star.shape)
    radii = np.hypot(*(np.indices(star.shape).T - centre).T) / fwhm
    outer = star[radii > 0.6 * radii.max()]
    noise = max(scatter(outer - np.median(outer)), _NEGLIGIBLE * star[centre])
    wings, floor = _fitted(
        star, radii, fwhm, np.hypot(noise / 6, _CLUTTERS * clutter_of(star, fwhm))
    )

    smooth = scipy.ndimage.gaussian_filter(star - floor, 0.7)
    labels, _ = scipy.ndimage.label(smooth > _SIGMAS[1] * noise, np.ones((3, 3)))
    is_own = (radii < _NEAR) | ((labels == labels[centre]) & (labels > 0))
    sigmas = np.maximum(smooth, wings) / noise
    own = is_own * np.interp(sigmas, _SIGMAS, [0, 1])
    own[radii < 1] = 1
    psf = own * (star - floor) + (1 - own) * wings * (radii * fwhm <= min(centre))
    return trimmed(np.where(psf > _NEGLIGIBLE * psf.max(), psf, 0))


def clutter_of(star: np.ndarray, fwhm: float) -> float:
    """The scatter of its smoothed surroundings, which includes a nebula's texture."""
    outer = np.ones(star.shape, bool)
    outer[tuple(slice(n // 4, -(n // 4)) for n in star.shape)] = False
    smooth = scipy.ndimage.gaussian_filter(star, fwhm / 2)[outer]
    return float(1.4826 * np.median(abs(smooth - np.median(smooth))))


def _fitted(
    star: np.ndarray, radii: np.ndarray, fwhm: float, error: float
) -> tuple[np.ndarray, float]:
    """The profile and the floor that best match the rings outside the core, each within `error`."""
    rings = np.rint(radii * fwhm).astype(int)
    outside = radii > 0.8
    numbers = np.unique(rings[outside])
    if len(numbers) < 4:
        return np.zeros_like(star), 0
    labels = np.where(outside, rings, 0)
    levels, at = (np.array(scipy.ndimage.median(one, labels, numbers)) for one in (star, radii))
    errors = np.hypot(error, _MODEL_ERROR * levels)

    fits: list[tuple[float, float, float, tuple[float, float]]] = []
    for shape in itertools.product(_CORES, _BETAS):
        terms = np.column_stack([moffat_profile(at**2, *shape), np.ones_like(at)]) / errors[:, None]
        factors = np.linalg.lstsq(terms, levels / errors)[0]
        oddness = (np.log(shape[1] / _USUAL_BETA) / _BETA_SPREAD) ** 2
        misfit = np.sum((terms @ factors - levels / errors) ** 2)
        fits.append((misfit + oddness, factors[0], factors[1], shape))
    _, height, floor, shape = min(fits)
    return max(height, 0) * moffat_profile(radii**2, *shape), floor
