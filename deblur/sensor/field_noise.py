"""The noise under a field, from what was measured with the one PSF that is typical of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.psf.placed import Psf, is_nearly_a_point
from deblur.sensor.noise import Evidence, Noise

_OWN_MISFIT = 0.2  # tuned; under a given field, the rest is only that of the typical PSF
_BLOCK = 8  # pixels
_EDGE = 4  # times a patch's mean roughness; what is rougher is the scene
_BY_ROUGHNESS = 0.7  # tuned; the white noise that is as harmful, for what a seam adds to it


def under_field(psf: Psf, noise: Noise, evidence: Sequence[Evidence], is_estimate: bool) -> Noise:
    """Noise and JPEG's error pass for texture in sharp cells, but soft ones amplify them."""
    if not psf.varies or all(map(is_nearly_a_point, psf.every)):
        return noise
    noise = noise.beyond_doubt()
    least = np.column_stack([_jpeg_error(one.data) for one in evidence])
    total = noise.total if is_estimate else np.hypot(noise.white, _OWN_MISFIT * noise.misfit)
    return replace(noise, total=total.clip(least))


def _jpeg_error(patches: Array) -> np.ndarray:
    """For each member, from the steps between JPEG's blocks. It is small if there are none."""
    backend, errors = backend_of(patches), []
    for lines in (patches, patches.swapaxes(2, 3)):
        if (blocks := (lines.shape[3] - 3) // _BLOCK) < _BLOCK:
            return np.zeros(len(patches))
        rough = abs(backend.xp.diff(lines, 3)[..., : blocks * _BLOCK])
        rough = backend.xp.minimum(rough, _EDGE * rough.mean(axis=(2, 3), keepdims=True))
        by_place = backend.to_host(rough.reshape(*rough.shape[:2], -1, _BLOCK).mean(axis=2))
        errors.append(np.sqrt(by_place.max(axis=2) ** 2 - np.median(by_place, axis=2) ** 2))
    return _BY_ROUGHNESS * np.median(np.minimum(*errors), axis=1)
