"""What the network is told of a whole picture. It is the same for every tile and window."""

from dataclasses import dataclass

import numpy as np

from deblur.members import PerMember
from deblur.sensor.survey import Survey

_USUAL_NOISE = 0.01  # of the contrast
_NOISES = 2e-4, 0.15  # the range that training covers
# Of σ, as training covers them. A lower one means that the fit took noise for the PSF's error.
_SHARES = 0.15, 1.5
_GRID = 64, 64  # on which the PSF's response is sampled
_DAMPINGS = np.array([1e-2, 1e-3, 1e-4])  # each lets another share of the frequencies through
_DAMPING = 500  # times σ²: about that of a step toward the data
_SHADOW = 0.2  # the curve's slope at white is compared with its slope here
_UNIT = 0.3  # times the root of σ: about the error that is left to remove


@dataclass(frozen=True)
class Conditions(PerMember):
    """Arrays have an entry for each member."""

    white: np.ndarray  # the share of σ that is white noise, where JPEG leaves little
    own: np.ndarray  # the share of σ that is the sensor's, and not left unexplained by the PSF
    bend: np.ndarray  # of the tone curve; 0 if there is none
    doubt: np.ndarray  # 1 if the PSF is an estimate, and so a little wrong; otherwise 0
    is_colour: bool
    response: tuple[float, ...]  # |K|² at some frequencies

    @classmethod
    def of(cls, survey: Survey) -> "Conditions":
        total, curve = survey.noise.total, survey.sensor.curve
        own = survey.measured.total * np.column_stack([s.own_share for s in survey.spectra]) ** 0.5
        bend = np.zeros(len(total))
        if curve:
            slopes = curve.slope_at(np.broadcast_to([_SHADOW, 1], (*total.shape, 2)))
            bend = np.log(slopes[..., 1] / slopes[..., 0]).mean(axis=1)
        response = abs(np.fft.rfft2(_wrapped(survey.psf.typical_of(0)))) ** 2
        return cls(
            white=(survey.measured.white / total).mean(axis=1),
            own=(own / total).mean(axis=1),
            bend=bend,
            doubt=np.full(len(total), float(survey.doubt.error > 0)),
            is_colour=survey.source.channels == 3,
            response=tuple(response.ravel().tolist()),
        )

    def rows(self, noise: np.ndarray) -> np.ndarray:
        """For the network, with each member's σ. Every number is of about the size of 1."""
        noise, response = noise.clip(*_NOISES), np.array(self.response)
        passed = (response / (response + _DAMPINGS[:, None])).mean(axis=1)
        gain = (response / (response + _DAMPING * noise[:, None] ** 2) ** 2).mean(axis=1) ** 0.5
        columns = [
            np.log(noise / _USUAL_NOISE),
            np.log(self.white.clip(*_SHARES)),
            np.log(self.own.clip(*_SHARES)),
            self.bend.clip(-1, 3) / 2,
            2 * self.doubt,
            2 * self.is_colour - 1,
            *(4 * passed - 2),
            np.log(response.mean()) / 1.5 + 2.5,
            np.log(gain * noise / _USUAL_NOISE),
        ]
        return np.column_stack(np.broadcast_arrays(*columns)).astype(np.float32)


def _wrapped(psf: np.ndarray) -> np.ndarray:
    """Onto the grid."""
    padded = np.pad(psf, [(0, -taps % n) for taps, n in zip(psf.shape, _GRID, strict=True)])
    return padded.reshape(-1, _GRID[0], padded.shape[1] // _GRID[1], _GRID[1]).sum((0, 2), float)


def unit_for(noise: np.ndarray) -> np.ndarray:
    """What the network sees and writes is in this unit, which keeps it near 1 at any noise."""
    return _UNIT * np.sqrt(noise)
