"""The ripple test: which tone curve best shows the PSF's zeros in a picture's spectrum.

A blur stamps its zeros on the spectrum of light, which is otherwise smooth. A tone curve fills them
in with harmonics. So they are deepest once the right curve is undone.

A curve also gives the dark parts of a picture another contrast than the bright ones. That alone
would change the depth, since zeros show in a subject and not in the noise of its backdrop. So each
region keeps the contrast that it has in stored values.
"""

from functools import cached_property

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array, backend_of
from deblur.report import Gamma
from deblur.sensor.curve import Curve
from deblur.sensor.patches import patch_windows
from deblur.sensor.periodogram import hann, tapered_response, tapered_spectra
from deblur.sensor.survey import Survey

_BAND = 0.015, 0.27  # cycles per pixel. Below it there are too few frequencies, and above it noise
_SMOOTH = 7 / 256  # cycles per pixel: the σ of the Gaussian that leaves no ripples
_DEEPEST = 1e-3  # of |K|²; noise fills in any zero below this
_LEAST_DEPTH = 0.15  # of the ripples in log |K|², as a standard deviation. A Gaussian has none
_LEAST_SIDE = 48  # pixels
_FAINTEST = 1e-4  # of the contrast; a blank region counts as having this much
_REGION, _LEAST_REGION = 1.5, 4  # the σ of a region: times the PSF's spread, and in pixels


class Ripples:
    """For pictures of two axes. Their channels are taken together."""

    def __init__(self, survey: Survey) -> None:
        self._levels, self._logs = survey.levels, dict[Gamma, np.ndarray]()
        self._patches, psfs = _patches_and_psfs(survey)
        self._shape = shape = self._patches.shape[3:]
        self._tapers = [hann(n) for n in shape]
        radii = np.hypot(*np.ix_(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])))
        region = max(_REGION * survey.psf.spread, _LEAST_REGION)
        self._smoothing = np.exp(-2 * (np.pi * region * radii) ** 2)
        self._band = (radii > _BAND[0]) & (radii < _BAND[1])
        responses = np.array([tapered_response(psf, self._tapers) for psf in psfs])
        self._stamp, self._kinds = self._rippled(np.log(responses + _DEEPEST)).ravel(), len(psfs)

    @property
    def can_tell(self) -> bool:
        return min(self._shape) >= _LEAST_SIDE and bool(self._stamp.std() > _LEAST_DEPTH)

    def gain(self, member: int, old: float, new: float) -> float:
        """How much deeper the zeros are with the new exponent, in σ of chance."""
        change = self._log_spectrum(new)[member] - self._log_spectrum(old)[member]
        return float(change @ self._stamp / (np.linalg.norm(self._stamp) * change.std() + 1e-3))

    def _log_spectrum(self, exponent: float) -> np.ndarray:
        """Its ripples, for each PSF. As logarithms, so that a bright patch does not decide."""
        if exponent not in self._logs:
            backend, (detail, contrast) = backend_of(self._patches), self._stored
            if exponent != 1:
                curve = Curve.of(exponent, self._levels.black, self._levels.contrast)
                detail, own = self._detail_and_contrast(curve.light(self._patches))
                detail *= contrast / own
            power = abs(tapered_spectra(detail, self._tapers)) ** 2
            logs = backend.xp.log(power + 1e-14)
            logs = logs.reshape(len(power) * self._kinds, -1, *power.shape[2:]).mean(axis=1)
            self._logs[exponent] = self._rippled(backend.to_host(logs)).reshape(len(power), -1)
        return self._logs[exponent]

    @cached_property
    def _stored(self) -> tuple[Array, Array]:
        return self._detail_and_contrast(self._patches)

    def _detail_and_contrast(self, patches: Array) -> tuple[Array, Array]:
        """How far each pixel is from its region's mean, and the root mean square of that there."""
        backend, grey = backend_of(patches), patches.mean(axis=1)
        smoothing = backend.asarray(self._smoothing, grey.dtype)
        detail = grey - backend.filtered(grey, smoothing, self._shape)
        energy = backend.filtered(detail**2, smoothing, self._shape)
        return detail, backend.xp.sqrt(energy.clip(0) + _FAINTEST**2)

    def _rippled(self, logs: Array) -> np.ndarray:
        """What half spectra have besides their smooth course, within the band."""
        widths = [0, *(_SMOOTH * n for n in self._shape)]
        smooth = scipy.ndimage.gaussian_filter(
            logs, widths, mode=["wrap", "wrap", "mirror"], truncate=2.5
        )
        return (logs - smooth)[:, self._band]


def _patches_and_psfs(survey: Survey) -> tuple[Array, list[np.ndarray]]:
    """(members, channels, patches, *shape); and one PSF for all patches, or one for each.

    The zeros of a field move from place to place, and only a quarter of a patch shows them.
    """
    xp, psf = backend_of(survey.evidence[0].data).xp, survey.psf
    patches = xp.stack([one.data for one in survey.evidence], axis=1)
    if not psf.varies:
        return patches, [psf.middle.mean(axis=0)]
    shape = np.array(patches.shape[3:])
    sides = np.maximum(shape // 2, np.minimum(shape, 2 * _LEAST_SIDE))
    corners = np.unique(list(np.ndindex(2, 2)) * (shape - sides), axis=0)
    parts = [patches[(..., *map(slice, corner, corner + sides))] for corner in corners]
    origins = [[span.start for span in one] for one in patch_windows(survey.source.space, psf.taps)]
    centres = corners[:, None] + origins + (sides - 1) / 2
    psfs = [psf.at(*centre).mean(axis=0) for centre in centres.reshape(-1, 2)]
    return xp.concatenate(parts, axis=2), psfs
