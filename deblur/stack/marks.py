"""What the camera has added to a stack: bad pixels, which are in every slice, and rays, in one.

A bead is sharp within its slice too. But it fades along z, neither at once nor never.
"""

import numpy as np

from deblur.backend import Array, backend_of
from deblur.sensor.spikes import despiked
from deblur.stack.photons import Photons

_SIGMAS = 6  # by which a mark stands out
_CARRIED = 0.4  # of what the PSF carries to the next slice, since a point may lie between two
_FEWEST_SLICES = 3


def without_marks(light: Array, psf: np.ndarray, photons: Photons) -> Array:
    """`light`, which lies above the ground, with a first guess in place of each mark."""
    if psf.ndim < 3 or light.shape[2] < _FEWEST_SLICES:
        return _without_spikes(light, psf, photons)
    xp = backend_of(light).xp
    usual = xp.median(light, axis=2, keepdims=True)
    return _without_rays(light - (usual - _without_spikes(usual, psf, photons)), psf, photons)


def _without_spikes(light: Array, psf: np.ndarray, photons: Photons) -> Array:
    """They are sought in the root of the light, whose noise is the same at every brightness."""
    xp = backend_of(light).xp
    root = xp.sqrt((light + photons.pedestal).clip(0))
    threshold = np.array([[_SIGMAS * photons.photon**0.5 / 2]])
    clean = despiked(root, threshold, psf[None])
    return xp.where(clean == root, light, clean**2 - photons.pedestal)


def _without_rays(light: Array, psf: np.ndarray, photons: Photons) -> Array:
    z, y, x = np.unravel_index(psf.argmax(), psf.shape)
    axis = np.pad(psf[:, y, x], 1)
    carried = _CARRIED * max(axis[z], axis[z + 2]) / axis[z + 1]
    if carried <= 0:
        return light
    xp = backend_of(light).xp
    around = xp.pad(light, [(0, 0), (0, 0), (1, 1), (0, 0), (0, 0)], mode="reflect")
    beside = xp.maximum(around[:, :, :-2], around[:, :, 2:]).clip(0)
    doubt = _SIGMAS / 2 * (xp.sqrt(photons.variance_of(beside)) + photons.photon)
    most = (beside + doubt) / carried
    return xp.where(light > most, beside, light)
