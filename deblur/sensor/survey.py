"""What every method needs to know of a picture, measured on samples of it.

A method measures whatever else it needs itself, from the survey's source.
"""

from dataclasses import dataclass

import numpy as np

from deblur.sensor.levels import Levels
from deblur.sensor.noise import LEAST_NOISE, Noise, StatedNoise, measure_noise
from deblur.sensor.observation import Observation, observe, psf_of_channel
from deblur.sensor.patches import Inspection
from deblur.sensor.source import Source
from deblur.sensor.spectrum import Spectrum
from deblur.windows import Window

_LIT = 2e-4  # a share of clipped pixels that is worth extra work: a dozen of the sample's
_NARROW = 0.2  # under a PSF with a tap this large, lights cannot ring far


@dataclass(frozen=True)
class Survey:
    """The measurements of some members.

    Attributes:
        lit: For each member, whether enough of its pixels are clipped to need care.
        spectra: One for each channel.
        measured: The noise that the spectra show.
        noise: The noise to work with: the stated one, if `noise_is_stated`.
    """

    source: Source
    psfs: np.ndarray
    levels: Levels
    lit: np.ndarray
    spectra: tuple[Spectrum, ...]
    measured: Noise
    noise: Noise
    noise_is_stated: bool

    @classmethod
    def of(
        cls,
        source: Source,
        inspection: Inspection,
        psfs: np.ndarray,
        stated: StatedNoise,
        psf_error: float,
    ) -> "Survey":
        """`psf_error` is the least noise that the PSF's own error makes, of the contrast."""
        levels = inspection.levels
        lit = (levels.clipped_share > _LIT) & (psfs.max() < _NARROW)
        fits = [
            measure_noise(patches, psf_of_channel(psfs, channel), lit)
            for channel, patches in enumerate(inspection.patches(source, psfs))
        ]
        spectra, noises = zip(*fits, strict=True)
        measured = Noise(
            white=np.column_stack([noise.white for noise in noises]),
            total=np.column_stack([noise.total for noise in noises]),
        )
        level = stated.level(source, levels)
        if level is None:
            noise = Noise(measured.white, measured.total.clip(max(psf_error, LEAST_NOISE)))
        else:
            noise = Noise.stated_as(level)
        return cls(source, psfs, levels, lit, spectra, measured, noise, level is not None)

    def of_members(self, which: slice) -> "Survey":
        if which == slice(0, len(self.lit)):
            return self  # whose source has its sample at hand
        return Survey(
            self.source.of_members(which),
            self.psfs,
            self.levels.of_members(which),
            self.lit[which],
            tuple(spectrum.of_members(which) for spectrum in self.spectra),
            self.measured.of_members(which),
            self.noise.of_members(which),
            self.noise_is_stated,
        )

    def observe(self, window: Window) -> Observation:
        return observe(self.source, window, self.levels, self.psfs)
