"""Judges of a field: how well each spot's own kernel explains it."""

import numpy as np
from scipy import fft, ndimage

from deblur.estimate.judges import Judges
from deblur.estimate.spots import Spots
from deblur.sensor.periodogram import hann, tapered_spectra

_BAND = 0.02, 0.4  # cycles per pixel
_SMOOTH = 0.045  # cycles per pixel: the σ of the Gaussian that leaves no waves
_AXIS = 3  # frequencies on each side of an axis count less
_SHALLOW = 0.15  # of |K|²; one spot is too small to show deeper zeros
_BY_WAVES = 65  # times the phase, as the two best foretell a field's error on simulated shake


class SpotJudges:
    """As `Ripple` and `Judges`, but no spot is averaged with another before it is judged."""

    def __init__(self, spots: Spots) -> None:
        self.places, self._judges = spots.places, Judges(spots.canvas)
        pictures, backend = spots.canvas.pictures, spots.canvas.backend
        self._side = side = pictures.shape[-1]
        spectra = tapered_spectra(pictures[None], [hann(side) ** 0.5] * 2)[0]
        logs = backend.to_host(backend.xp.log(abs(spectra) ** 2 + 1e-9))

        down, across = np.ix_(fft.fftfreq(side), fft.rfftfreq(side))
        radii = np.hypot(down, across)
        self._off_axes = (np.minimum(abs(down), across) * side / _AXIS).clip(1e-3, 1).astype("f4")
        self._coverage = self._blurred(self._off_axes)
        smooth = self._smooth(logs)
        floors = np.quantile(smooth[:, radii > 0.3], 0.15, axis=1)[:, None, None]
        signal = np.maximum(np.exp(smooth - floors) - 0.8, 0.02)
        in_band = self._off_axes * (radii > _BAND[0]) * (radii < _BAND[1])
        self._weights = in_band * np.sqrt(signal / (signal + 2) / np.maximum(radii, 0.08))
        self._own = (logs - smooth) * self._weights

    def score(self, kernels: np.ndarray) -> float:
        """For one kernel, or one at each of the `places`.

        It adds the share of the waves in the spots' spectra that they explain to their phase.
        """
        power = abs(fft.rfft2(kernels.astype(np.float32), [self._side] * 2)) ** 2
        logs = np.log(power + _SHALLOW)
        stamp = (logs - self._smooth(logs)) * self._weights
        waves = 1 - np.sum((self._own - stamp) ** 2) / (np.sum(self._own**2) + 1e-9)
        return float(_BY_WAVES * waves + self._judges.of_restoration(kernels)[0])

    def _smooth(self, logs: np.ndarray) -> np.ndarray:
        return self._blurred(logs * self._off_axes) / self._coverage

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(
            values, _SMOOTH * self._side, mode=["wrap", "mirror"], truncate=2.5, axes=(-2, -1)
        )
