"""Takes a bead's own size out of its picture, which leaves the PSF."""

import numpy as np
import scipy  # its submodules load on first use

from deblur.psf.measured import normalized
from deblur.psf.sampling import offsets

_STEPS = 60  # of Richardson and Lucy; more sharpen little but the noise
_FINE = 7  # points along each side of a voxel


def without_ball(picture: np.ndarray, diameter: float, voxel: list[float]) -> np.ndarray:
    """For a bead that is dyed throughout. Its diameter is in the units of the voxel's sides."""
    ball, picture = _ball(diameter / 2, voxel), picture.clip(0)
    psf, tiny = picture, 1e-9 * picture.max()
    cover = scipy.signal.convolve(np.ones_like(picture), ball, "same")
    for _ in range(_STEPS):
        model = scipy.signal.convolve(psf, ball, "same") / cover
        ratio = picture / np.maximum(model, tiny)
        psf = psf * scipy.signal.convolve(ratio, ball, "same").clip(0) / cover
    return normalized(psf)


def _ball(radius: float, voxel: list[float]) -> np.ndarray:
    """Its mass in each voxel: the length of its chords along z, within each slice."""
    within = (np.arange(_FINE) + 0.5) / _FINE - 0.5
    rows, columns = (offsets(radius / side) for side in voxel[-2:])
    y, x = (
        (at[:, None] + within) * side for at, side in zip((rows, columns), voxel[-2:], strict=True)
    )
    half = np.sqrt((radius**2 - y[:, :, None, None] ** 2 - x**2).clip(0))
    if len(voxel) == 3:
        z = offsets(radius / voxel[0])[:, None, None, None, None] * voxel[0]
        half = (np.minimum(z + voxel[0] / 2, half) - np.maximum(z - voxel[0] / 2, -half)).clip(0)
    return normalized(half.sum(axis=(-3, -1)))
