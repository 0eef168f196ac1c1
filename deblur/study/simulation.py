"""Blurred and noisy pictures, made from sharp ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from deblur.errors import InputError, check_count, check_positive
from deblur.files.depths import full_scale
from deblur.files.picture import Picture
from deblur.job.arrangement import Arrangement
from deblur.job.axes import NamedImage
from deblur.job.values import AUTO, check_gamma
from deblur.psf.measured import normalized
from deblur.psf.placed import Psf
from deblur.sensor.curve import Curve, usual_white
from deblur.sensor.stated import StatedNoise

Conversion = Callable[[np.ndarray], np.ndarray]

_PHOTONS_AT_WHITE = 1000  # for a picture in [0, 1], whose values cannot be counts


def blurred(
    image: Any,
    psf: Any,
    boundary: str = "reflect",
    noise: float | str | None = None,
    gain: float | None = None,
    seed: int = 0,
    gamma: float | str = 1,
) -> tuple[np.ndarray, float]:
    """The blurred picture, and the root mean square of the noise in it. NaN pixels stay NaN.

    With a tone curve, the blur and any photon noise act on light, and other noise on stored values.
    """
    level = StatedNoise.of(noise)
    if gain is not None and not level.poisson:
        raise InputError("gain is only for noise poisson")
    random = np.random.default_rng(check_count("seed", seed, 0))
    arranged = Arrangement.of(NamedImage.of(image), psf)
    array, layout, given = arranged.image.array, arranged.layout, arranged.psfs
    frames = layout.frames(array).astype(np.result_type(array.dtype, np.float32))
    finite = np.isfinite(frames)
    clean = np.where(finite, frames, frames[finite].mean() if finite.any() else 0)
    picture = arranged.image.picture
    to_light, to_stored = _conversions(gamma_for(picture, gamma), picture, clean)
    light = to_light(clean)
    for c in range(layout.channels):
        cells = np.array([[normalized(one) for one in row] for row in given[c % len(given)]])
        A = Psf.over(cells[None], layout.space).operator(0, layout.space, boundary)
        light[:, c] = A @ light[:, c]
    clean = to_stored(light)
    if level.poisson:
        unit = 1 / _PHOTONS_AT_WHITE if array.dtype.kind == "f" and clean.max() <= 2 else 1
        unit = unit if gain is None else check_positive("gain", gain)
        error = to_stored(unit * random.poisson((light / unit).clip(0, 1e18))) - clean
    else:
        error = random.standard_normal(clean.shape)
        sigma = (level.share or 0) * np.linalg.norm(clean) / np.linalg.norm(error)
        error *= level.sigma or sigma
    rms = float(np.sqrt(np.mean(error**2)))
    return layout.picture(np.where(finite, clean + error, frames)), rms


def gamma_for(picture: Picture, option: float | str) -> Any:
    """The curve that `blurred` takes."""
    gamma = check_gamma("gamma", option)
    return (picture.gamma or 1) if gamma == AUTO else gamma


def _conversions(gamma: Any, picture: Picture, frames: np.ndarray) -> tuple[Conversion, Conversion]:
    """To light and back. Both keep zero and white as they are."""
    if gamma == 1:
        return np.asarray, np.asarray
    is_float = picture.data.dtype.kind == "f"
    white = float(usual_white(frames.max())) if is_float else full_scale(picture)
    ones = np.ones(frames.shape[:2])
    curve = Curve.of(gamma, 0 * ones, white * ones, white)
    return lambda x: white * curve.light(x / white), lambda x: white * curve.stored(x / white)
