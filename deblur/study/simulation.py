"""Blurred and noisy pictures, made from sharp ones."""

from typing import Any

import numpy as np

from deblur.errors import InputError, check_count, check_positive
from deblur.job.arrangement import Arrangement
from deblur.job.axes import NamedImage
from deblur.operators.blur import Blur
from deblur.psf.measured import normalized
from deblur.sensor.stated import StatedNoise

_PHOTONS_AT_WHITE = 1000  # for a picture in [0, 1], whose values cannot be counts


def blurred(
    image: Any,
    psf: Any,
    boundary: str = "reflect",
    noise: float | str | None = None,
    gain: float | None = None,
    seed: int = 0,
) -> tuple[np.ndarray, float]:
    """The blurred picture, and the root mean square of the noise in it. NaN pixels stay NaN."""
    level = StatedNoise.of(noise)
    if gain is not None and not level.poisson:
        raise InputError("gain is only for noise poisson")
    random = np.random.default_rng(check_count("seed", seed, 0))
    arranged = Arrangement.of(NamedImage.of(image), psf)
    array, layout, given = arranged.image.array, arranged.layout, arranged.psfs
    frames = layout.frames(array).astype(np.result_type(array.dtype, np.float32))
    finite = np.isfinite(frames)
    clean = np.where(finite, frames, frames[finite].mean() if finite.any() else 0)
    for c in range(layout.channels):
        A = Blur(normalized(given[c % len(given)]), layout.space, boundary)
        clean[:, c] = A @ clean[:, c]
    if level.poisson:
        unit = 1 / _PHOTONS_AT_WHITE if array.dtype.kind == "f" and clean.max() <= 2 else 1
        unit = unit if gain is None else check_positive("gain", gain)
        error = unit * random.poisson((clean / unit).clip(0, 1e18)) - clean
    else:
        error = random.standard_normal(clean.shape)
        sigma = (level.share or 0) * np.linalg.norm(clean) / np.linalg.norm(error)
        error *= level.sigma or sigma
    rms = float(np.sqrt(np.mean(error**2)))
    return layout.picture(np.where(finite, clean + error, frames)), rms
