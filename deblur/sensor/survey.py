"""What every method needs to know of a picture, measured on samples of it.

A method measures whatever else it needs itself, from the survey's source.
"""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Backend
from deblur.psf.placed import Psf
from deblur.sensor.clipping import Clipping
from deblur.sensor.curve import Curve
from deblur.sensor.defects import Defects
from deblur.sensor.doubt import PsfDoubt
from deblur.sensor.field_noise import under_field
from deblur.sensor.fills import fill_values
from deblur.sensor.inspection import Givens, Inspection, Range
from deblur.sensor.levels import Levels
from deblur.sensor.lines import Lines
from deblur.sensor.noise import LEAST_NOISE, Evidence, Noise, NoiseMeter
from deblur.sensor.observation import AT_LEAST, Observation
from deblur.sensor.patches import Patches, share_of
from deblur.sensor.quiet import AROUND, has_bright_points
from deblur.sensor.sensor import Sensor
from deblur.sensor.source import Source
from deblur.sensor.spectrum import Spectrum
from deblur.sensor.stated import StatedNoise
from deblur.windows import Window

_MOST_IN_SNAPSHOT = 0.035  # of the contrast; for noise that is not white
_NARROW = 0.2  # under a PSF with a tap this large, lights cannot ring far


@dataclass(frozen=True)
class Survey:
    """The measurements of some members.

    Attributes:
        sample: As `Source.sample` gives it.
        brightness: Of its pairs, in rising order, with black at 0 and a contrast of 1.
        sensor: Its noise is the one to work with: the stated one, if `noise_is_stated`.
        spectra: One for each channel.
        evidence: What each of those was fitted to.
        measured: The noise that the spectra show.
    """

    source: Source
    sample: np.ndarray
    brightness: np.ndarray
    psf: Psf
    sensor: Sensor
    defects: Defects
    spectra: tuple[Spectrum, ...]
    evidence: tuple[Evidence, ...]
    measured: Noise
    noise_is_stated: bool
    doubt: PsfDoubt
    givens: Givens

    @classmethod
    def of(
        cls,
        source: Source,
        lines: Lines,
        inspection: Inspection,
        psf: Psf,
        givens: Givens,
        stated: StatedNoise,
        doubt: PsfDoubt,
    ) -> "Survey":
        """It takes the stored values for light. See `through` for a tone curve."""
        fills = np.empty((*source.frames.shape[:2], 0))
        if givens.despike:
            fills = fill_values(lines, psf)

        def inspected(starry: np.ndarray) -> tuple[Range, Defects, list[Patches]]:
            found = inspection.range(source, lines, fills, psf, givens, starry)
            joint = found.is_colour | givens.is_mosaic
            defects = Defects.of(found.levels, fills, joint, givens.despike)
            return found, defects, inspection.patches(source, found, defects, psf)

        found, defects, channels = inspected(starry=np.zeros(len(fills), bool))
        may_hide_stars = found.levels.has_trend.any() and psf.spread < AROUND
        if may_hide_stars and (starry := has_bright_points(channels[0].data)).any():
            found, defects, channels = inspected(starry)
        levels, piles, is_colour, sample = found
        piles, defects = _as_the_patches_show(channels, piles, defects)

        measurements = []
        for c, patches in enumerate(channels):
            taps, own = psf.typical_of(c), slice(c, c + 1)
            meter = NoiseMeter(taps, levels.of_channels(own), piles.of_channels(own))
            measurements.append(meter.measure(patches, patches.without_tracks(defects, c, taps)))
        spectra, evidence, noises, *verdicts = zip(*measurements, strict=True)
        has_ceiling, has_floor, has_marks = map(np.column_stack, verdicts)
        measured = Noise.of_all(noises)
        defects = defects.allowing_for(measured.misfit).only_plain(has_marks)

        has_ceiling |= givens.saturation is not None
        # Paper is white in every colour.
        is_light = is_colour & (has_ceiling & piles.is_lit).any(axis=1)
        clipping = piles.only(has_ceiling | (piles.is_exact & is_light[:, None]), has_floor)

        level = stated.level(source, fills)
        is_stated = level is not None
        if is_stated:
            noise = Noise.even(level / levels.contrast)
        else:
            noise = _assumed(measured, evidence, psf, doubt)
        is_colour = np.broadcast_to(is_colour[:, None], has_ceiling.shape)
        sensor = Sensor(levels, clipping, noise, is_colour)
        measures = sensor, defects, spectra, evidence, measured
        brightness = levels.scaled(np.sort(sample[..., 0] + sample[..., 1]) / 2)
        return cls(source, sample, brightness, psf, *measures, is_stated, doubt, givens)

    def on(self, backend: Backend) -> "Survey":
        """Whatever else a method measures is then measured there."""
        return replace(self, source=self.source.on(backend))

    def through(self, curve: Curve) -> "Survey":
        """For a picture with this tone curve. Levels, clipping and defects stay as they are."""
        curve = curve.only(~self.levels.has_trend).over(self.brightness)
        if not curve.is_bent.any():
            return self
        found = []
        for c, (spectrum, evidence) in enumerate(zip(self.spectra, self.evidence, strict=True)):
            own, piles = slice(c, c + 1), self.sensor.clipping
            meter = NoiseMeter(self.psf.typical_of(c), self.levels.of_channels(own), piles)
            noise = self.measured.of_channels(c)
            found.append(meter.in_light(curve.of_channels(own), evidence, spectrum, noise))
        spectra, noises = zip(*found, strict=True)
        measured = Noise.of_all(noises)
        noise = self.noise
        if not self.noise_is_stated:
            noise = _assumed(measured, self.evidence, self.psf, self.doubt)
        sensor = replace(self.sensor, noise=noise, curve=curve)
        return replace(self, sensor=sensor, spectra=spectra, measured=measured)

    @property
    def levels(self) -> Levels:
        return self.sensor.levels

    @property
    def noise(self) -> Noise:
        return self.sensor.noise

    @property
    def lit(self) -> np.ndarray:
        """For each member and channel, whether enough of its pixels are clipped to need care."""
        return self.sensor.clipping.is_lit & (self.psf.peak < _NARROW)

    @property
    def light_levels(self) -> np.ndarray:
        """Where each channel that is `lit` clips, scaled as the data are; infinite for the others.

        A light that clips one colour is a light in the others too.
        """
        ceiling = np.where(self.lit, self.levels.scaled(self.sensor.clipping.ceiling), np.inf)
        highest = np.where(self.lit, ceiling, 0).max(axis=1, keepdims=True)
        shared = self.sensor.is_colour & self.lit.any(axis=1, keepdims=True) & ~self.lit
        return np.where(shared, np.maximum(highest, 1), ceiling)

    def of_members(self, which: slice) -> "Survey":
        if which == slice(0, len(self.sample)):
            return self
        return replace(
            self,
            source=self.source.of_members(which),
            sample=self.sample[which],
            brightness=self.brightness[which],
            sensor=self.sensor.of_members(which),
            defects=self.defects.of_members(which),
            spectra=tuple(spectrum.of_members(which) for spectrum in self.spectra),
            evidence=tuple(one.of_members(which) for one in self.evidence),
            measured=self.measured.of_members(which),
        )

    def of_channels(self, which: slice) -> "Survey":
        return replace(
            self,
            source=self.source.of_channels(which),
            sample=self.sample[:, which],
            brightness=self.brightness[:, which],
            psf=self.psf.of_channels(which),
            sensor=self.sensor.of_channels(which),
            defects=self.defects.of_channels(which),
            spectra=self.spectra[which],
            evidence=self.evidence[which],
            measured=self.measured.of_channels(which),
        )

    def in_light(self, values: np.ndarray) -> np.ndarray:
        """Scaled values (members, channels, ...), as they are in `Observation.in_light`."""
        return self.sensor.curve.light_level(values) if self.sensor.curve else values

    def observe(self, window: Window) -> Observation:
        """In light."""
        source, psf = self.source.within(window), self.psf.within(window)
        return self.sensor.observe(source, self.defects, psf).in_light()


def _assumed(measured: Noise, evidence: tuple[Evidence, ...], psf: Psf, doubt: PsfDoubt) -> Noise:
    """Clipped lamps that a kernel leaves unexplained are no reason to smear a whole snapshot."""
    noise = under_field(psf, measured, evidence, doubt.is_estimate)
    most = np.maximum(noise.white, _MOST_IN_SNAPSHOT) if doubt.is_snapshot else np.inf
    return replace(noise, total=noise.total.clip(max(doubt.error, LEAST_NOISE), most))


def _as_the_patches_show(
    channels: list[Patches], piles: Clipping, defects: Defects
) -> tuple[Clipping, Defects]:
    """The sample has no shapes, and lacks every pixel of a value that a fill may have."""
    shares = np.column_stack([share_of(patches.clipped == AT_LEAST) for patches in channels])
    may_be_fill = np.isfinite(defects.fills).any(axis=2)
    piles = replace(piles, share=np.where(may_be_fill, shares, piles.share))
    wide = np.column_stack([patches.has_wide_lights() for patches in channels]) & piles.is_exact
    # Lights leave thin marks of their own, also where they do not clip.
    return piles, replace(defects, spares_lights=wide).only_plain(wide & piles.is_lit)
