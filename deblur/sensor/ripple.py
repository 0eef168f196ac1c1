"""The ripple test: which tone curve best shows the PSF's zeros in a picture's spectrum.

A blur stamps its zeros on the spectrum of light, which is otherwise smooth. A tone curve fills them
in with harmonics. So they are deepest once the right curve is undone.
"""

import numpy as np
from scipy import fft, ndimage

from deblur.backend import Array, backend_of
from deblur.report import Gamma
from deblur.sensor.curve import Curve
from deblur.sensor.periodogram import hann, tapered_response, tapered_spectra
from deblur.sensor.survey import Survey

_BAND = 0.015, 0.27  # cycles per pixel. Below it there are too few frequencies, and above it noise
_SMOOTH = 7 / 256  # cycles per pixel: the σ of the Gaussian that leaves no ripples
_DEEPEST = 1e-3  # of |K|²; noise fills in any zero below this
_LEAST_DEPTH = 0.15  # of the ripples in log |K|², as a standard deviation. A Gaussian has none
_LEAST_SIDE = 48  # pixels


class Ripples:
    """For pictures of two axes. Their channels are taken together."""

    def __init__(self, survey: Survey) -> None:
        self._levels, self._logs = survey.levels, dict[Gamma, np.ndarray]()
        self._patches = survey.source.backend.xp.stack(
            [one.data for one in survey.evidence], axis=1
        )
        self._shape = shape = self._patches.shape[3:]
        self._tapers = [hann(n) for n in shape]
        radii = np.hypot(*np.ix_(fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])))
        self._band = (radii > _BAND[0]) & (radii < _BAND[1])
        response = tapered_response(survey.psfs.mean(axis=0), self._tapers)
        self._stamp = self._rippled(np.log(response + _DEEPEST)[None])[0]

    @property
    def can_tell(self) -> bool:
        return min(self._shape) >= _LEAST_SIDE and bool(self._stamp.std() > _LEAST_DEPTH)

    def gain(self, member: int, old: float, new: float) -> float:
        """How much deeper the zeros are with the new exponent, in σ of chance."""
        change = self._log_spectrum(new)[member] - self._log_spectrum(old)[member]
        return float(change @ self._stamp / (np.linalg.norm(self._stamp) * change.std() + 1e-3))

    def _log_spectrum(self, exponent: float) -> np.ndarray:
        """Its ripples. Patches are averaged as logarithms, so that a bright one does not decide."""
        if exponent not in self._logs:
            backend, light = backend_of(self._patches), self._patches
            if exponent != 1:
                light = Curve.of(exponent, self._levels.black, self._levels.contrast).light(light)
            power = abs(tapered_spectra(light.mean(axis=1), self._tapers)) ** 2
            logs = backend.xp.log(power + 1e-14).mean(axis=1)
            self._logs[exponent] = self._rippled(backend.to_host(logs))
        return self._logs[exponent]

    def _rippled(self, logs: Array) -> np.ndarray:
        """What half spectra have besides their smooth course, within the band."""
        widths = [0, *(_SMOOTH * n for n in self._shape)]
        smooth = ndimage.gaussian_filter(
            logs, widths, mode=["wrap", "wrap", "mirror"], truncate=2.5
        )
        return (logs - smooth)[:, self._band]
