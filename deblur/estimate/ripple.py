"""The judge that compares the size of a kernel's spectrum with the picture's."""

import math

import numpy as np
from scipy import fft, ndimage

from deblur.estimate.canvas import Canvas, patches_of
from deblur.sensor.periodogram import hann, tapered_response, tapered_spectra

_PATCH = 192  # pixels, at most
_BAND = 0.015, 0.4  # cycles per pixel
_SMOOTH = 9 / 256  # cycles per pixel: the σ of the Gaussian that leaves no ripples
_AXIS = 8  # frequencies on each side of an axis count less
_DEEPEST = 1e-3  # of |K|²; noise fills in any zero below this
_SHALLOW = 0.15  # and above this lie the waves that a rough kernel gets right too
_LEAST_DEPTH = 0.04  # shallower ripples match any picture by chance


class Ripple:
    """A PSF's zeros are stamped on the picture's spectrum, and a scene's own spectrum is smooth.

    That is so except along the axes, where level and upright edges raise ridges. They are left out,
    or else a kernel shaped like a cross would win. Patches are averaged as logarithms, so that a
    bright one does not decide.
    """

    def __init__(self, canvas: Canvas) -> None:
        backend, pictures = canvas.backend, canvas.pictures
        self.side = side = fft.prev_fast_len(min(min(canvas.level.shape) * 2 // 3, _PATCH), True)
        self._tapers = [hann(side)] * 2
        power = abs(tapered_spectra(patches_of(pictures, (side, side))[None], self._tapers)) ** 2
        self.logs = backend.to_host(backend.xp.log(power + 1e-12).mean(axis=(0, 1)))

        down, across = np.ix_(fft.fftfreq(side), fft.rfftfreq(side))
        radii = np.hypot(down, across)
        self._off_axes = (np.minimum(abs(down), across) * side / _AXIS).clip(1e-3, 1)
        self._coverage = self._blurred(self._off_axes)
        self._band, smooth = (radii > _BAND[0]) & (radii < _BAND[1]), self._smooth(self.logs)
        signal = np.maximum(np.exp(smooth - np.quantile(smooth[radii > 0.3], 0.15)) - 0.8, 0.02)
        # Low frequencies are few, but tell the most. Those that drown in noise tell nothing.
        weights = self._off_axes * np.sqrt(signal / (signal + 2) / np.maximum(radii, 0.08))
        self._weights = weights[self._band]
        own = self._rippled(self.logs)
        self._own_size = float(np.linalg.norm(own)) + 1e-9
        self._own = own / self._own_size
        self._least_depth = _LEAST_DEPTH * float(np.linalg.norm(self._weights))

        weights = self._off_axes * np.sqrt(signal / (signal + 3)) / np.maximum(radii, 0.03)
        self._trend_weights = weights = weights[self._band] / np.linalg.norm(weights[self._band])
        self._trends = np.column_stack([weights, weights * np.log(radii[self._band])])

    def __call__(self, kernel: np.ndarray) -> float:
        return self._of_zeros(kernel)[0]

    def depth(self, kernel: np.ndarray) -> float:
        """Of the picture's zeros, for the kernel's. A wrong tone curve fills them in."""
        return self._of_zeros(kernel)[1]

    def marks(self, kernel: np.ndarray) -> tuple[float, float, float, float, float, float]:
        """The first of `Marks`."""
        power = tapered_response(kernel, self._tapers)
        response = np.log(power + _DEEPEST)
        scene = (self.logs - response)[self._band] * self._trend_weights
        terms = np.linalg.lstsq(self._trends, scene)[0]
        bumps = math.log(np.sum((scene - self._trends @ terms) ** 2) + 1e-3)
        swell = self._match(np.log(power + _SHALLOW))
        return *self._match(response), *swell, float(terms[1]), bumps

    def _of_zeros(self, kernel: np.ndarray) -> tuple[float, float]:
        return self._match(np.log(tapered_response(kernel, self._tapers) + _DEEPEST))

    def _match(self, logs: np.ndarray) -> tuple[float, float]:
        """The correlation of their ripples with the picture's, and the slope of those on them."""
        stamp = self._rippled(logs)
        size = math.hypot(np.linalg.norm(stamp), self._least_depth)
        correlation = float(stamp @ self._own) / size
        return correlation, correlation * self._own_size / size

    def _rippled(self, logs: np.ndarray) -> np.ndarray:
        return (logs - self._smooth(logs))[self._band] * self._weights

    def _smooth(self, logs: np.ndarray) -> np.ndarray:
        return self._blurred(logs * self._off_axes) / self._coverage

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        width = max(_SMOOTH * self.side, 1.5)
        return ndimage.gaussian_filter(values, width, mode=["wrap", "mirror"], truncate=2.5)
