"""A picture's noise: as its caller states it, or as its spectrum shows it."""

from dataclasses import dataclass

import numpy as np

from deblur.backend import Array, backend_of
from deblur.errors import InputError, check_positive
from deblur.members import PerMember
from deblur.operators.blur import Blur
from deblur.sensor.defects import filled
from deblur.sensor.levels import Levels
from deblur.sensor.patches import Patches
from deblur.sensor.source import Source
from deblur.sensor.spectrum import Power, Spectrum, fit_spectrum

LEAST_NOISE = 1e-4  # of the contrast; no PSF is known better than that

_LEAST_SEEN = 0.1  # with a smaller share of real pixels, a spectrum shows only the filling
_REACH = 0.02  # of the peak; fainter taps spread no edge of a light


@dataclass(frozen=True)
class StatedNoise:
    """The option `noise`. At most one of the three is set."""

    sigma: float | None = None
    share: float | None = None  # ‖e‖ / ‖b‖
    poisson: bool = False

    @classmethod
    def of(cls, value: object) -> "StatedNoise":
        if value is None:
            return cls()
        if not isinstance(value, str):
            return cls(sigma=check_positive("noise", value, or_zero=True))
        text = value.strip().lower()
        if text == "poisson":
            return cls(poisson=True)
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            raise InputError(
                f"noise must be a standard deviation, a share such as 1%, or poisson; got {value!r}"
            ) from None
        number = check_positive("noise", number, or_zero=True)
        return cls(share=number / 100) if text.endswith("%") else cls(sigma=number)

    def level(self, source: Source, levels: Levels) -> np.ndarray | None:
        """For each member and channel, in units of the contrast. None if no level was stated."""
        ones, contrast = np.ones(source.frames.shape[:2]), levels.contrast[:, None]
        if self.sigma is not None:
            return ones * self.sigma / contrast
        if self.share is not None:
            values = source.sample[..., 0] / contrast[..., None]
            return ones * self.share * np.sqrt(np.mean(values**2, axis=(1, 2)))[:, None]
        return None


@dataclass(frozen=True)
class Noise(PerMember):
    """Standard deviations for each member and channel, in units of the contrast."""

    white: np.ndarray
    total: np.ndarray  # with what the PSF does not explain

    @classmethod
    def stated_as(cls, level: np.ndarray) -> "Noise":
        return cls(level, np.maximum(level, LEAST_NOISE))


def measure_noise(patches: Patches, psf: np.ndarray, lit: np.ndarray) -> tuple[Spectrum, Noise]:
    """For one channel.

    The hard edge of a clipped light looks like noise. So the members that are `lit` are fitted
    again without their lights, and take the lower result.
    """
    data, seen, clipped, power = patches
    spectrum = fit_spectrum(power, psf)
    # A member of which nothing was seen has no noise, rather than an unknown one.
    blank = ~seen.any(axis=tuple(range(1, seen.ndim)), keepdims=True)
    found = _among(seen | blank, spectrum)
    if lit.any():
        away = seen & ~clipped & ~_near(clipped.astype(data.dtype), psf)
        without_lights = _among(away, fit_spectrum(Power.of(filled(data, away, psf.ndim)), psf))
        found = np.where(lit & (without_lights[1] < found[1]), without_lights, found)
    white, total = np.minimum(found, 1)
    return spectrum, Noise(white, total)


def _among(seen: Array, spectrum: Spectrum) -> np.ndarray:
    """The white and the total noise of the pixels that were seen. Filled-in ones have none."""
    share = backend_of(seen).to_host(seen.mean(axis=tuple(range(1, seen.ndim))))
    both = [spectrum.sigma, spectrum.noise] / np.sqrt(np.maximum(share, _LEAST_SEEN))
    return np.where(share > _LEAST_SEEN, both, np.inf)


def _near(lights: Array, psf: np.ndarray) -> Array:
    """True for the pixels that share a point of the scene with one where `lights` is 1."""
    reach = (psf > _REACH * psf.max()).astype(float)
    for spread in (reach, np.flip(reach)):
        lights = Blur(spread, lights.shape[2:], "zero") @ lights
    return lights >= 0.5
