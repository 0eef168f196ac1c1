"""`method="sky"`: stars at a target width, and a sky that keeps its flux and its noise."""

from dataclasses import dataclass, replace

import numpy as np

from deblur import progress
from deblur.backend import backend_of
from deblur.errors import InputError
from deblur.methods.base import Method, Outcome, Prepared
from deblur.psf.placed import Psf
from deblur.psf.points import mean_point
from deblur.psf.refining import A_LITTLE, refined, width_ratio
from deblur.psf.stacking import centred
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.sky import stars
from deblur.sky.detail import sharpened
from deblur.sky.frame import Frame
from deblur.sky.noise import SkyNoise
from deblur.sky.optics import LEAST_TARGET, Optics
from deblur.sky.points import drawn
from deblur.variational.domain import Domain
from deblur.windows import Shape

NOTES = _REFINED, _OWN_ERRORS, _TOO_NARROW, _SATURATED = (
    "the picture's own stars show a PSF that differs, so theirs is used",
    "the noise is taken from the picture's error map",
    f"stars cannot end narrower than {LEAST_TARGET} pixels, so the target is widened",
    "stars that are far into saturation are left as they are",
)

_ARRAYS = 30  # of the grid's size; the tests hold this against the measured peak
_TARGET = 0.55  # of the PSF's FWHM
_HALO_FWHMS = 14
_STARS_SIDE = 1280  # of the part whose stars check the PSF


@dataclass(frozen=True)
class PreparedSky(Prepared):
    """For one member. `noise` is that of its quietest sky."""

    model: SkyNoise
    optics: Optics  # with the PSFs that are used
    pitch: int  # the distance between its samples, in the picture's pixels
    gain: float | None  # that is used, in the picture's units
    despike: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Sky(Method[PreparedSky]):
    name = "sky"
    counts_photons = True
    finds_marks = True
    measures_noise = True
    one_by_one = True  # each member has stars of its own, and so may have a PSF of its own
    planes_only = True

    gain: float | None = None
    background: float | None = None
    target: float | None = None

    def halo(self, psf: Psf) -> Shape:
        # Every job under `auto` asks for this, and `Optics.fwhm` would take a few milliseconds.
        peaks = psf.cells.max(axis=(0, -2, -1), keepdims=True)
        fwhm = np.sqrt(4 / np.pi * np.count_nonzero(psf.cells > peaks / 2) / len(psf.every))
        return tuple(max(n, round(_HALO_FWHMS * fwhm)) for n in super().halo(psf))

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, "auto").size

    def foreseen(self, prepared: PreparedSky) -> Details:
        return self._details(prepared, self._optics(prepared, strength=1))

    def prepare(self, survey: Survey) -> PreparedSky:
        survey = replace(survey, defects=survey.defects.without_tracks())  # which may cut a star
        model = SkyNoise.of(survey, self.gain, self.background)
        psf, warnings = _checked_on_stars(survey)
        pitch = 2 if survey.givens.is_mosaic else 1
        optics, notes = Optics.of(psf), []
        if psf is not survey.psf and not survey.doubt.is_estimate:
            notes.append(_REFINED)
        if model.of_map is not None and not survey.noise_is_stated:
            notes.append(_OWN_ERRORS)
        if self.target and self.target > pitch * optics.fwhm:
            raise InputError(
                f"target must be less than the PSF's FWHM of {pitch * optics.fwhm:.1f} pixels; "
                f"got {self.target:g}"
            )
        if self.target and self.target < pitch * LEAST_TARGET:
            notes.append(_TOO_NARROW)
        gain = self.gain or (survey.givens.gain if model.gain.any() else None)
        return PreparedSky(
            model.level, model, optics, pitch, gain, survey.givens.despike, tuple(notes), warnings
        )

    def run(self, seen: Observation, prepared: PreparedSky, strength: float) -> Outcome:
        optics, steps = self._optics(prepared, strength), self.iterations or stars.STEPS
        if seen.psf.varies:  # then it is the one that is used, and knows where the window lies
            optics = replace(optics, psf=seen.psf)
        frame = Frame.of(seen, prepared.model, optics, prepared.despike)
        with progress.part(0, 0.8):
            parts = stars.separated(frame, optics, self.boundary, steps)
        image = sharpened(parts.rest, parts.starlit, frame, optics)
        image += drawn(parts.sources, parts.pull, optics)
        marks = (seen.weights > 0) & ~frame.seen
        image += marks * (seen.data - parts.light - parts.rest)  # cosmic rays stay as they were
        image = backend_of(image).xp.where(frame.is_empty, seen.data, image)
        details = self._details(prepared, optics)._replace(stop="iterations", steps=steps)
        if backend_of(parts.starlit).any(frame.is_saturated & (parts.starlit < 0.5)):
            details = details._replace(notes=(*details.notes, _SATURATED))
        return Outcome(image, [[details] * seen.channels], target=optics.target_taps, marks=marks)

    def _optics(self, prepared: PreparedSky, strength: float) -> Optics:
        """A higher strength takes the target toward the stars' own width."""
        fwhm = prepared.optics.fwhm
        share = min(self.target / prepared.pitch / fwhm, 1) if self.target else _TARGET
        return prepared.optics.aiming_at(max(fwhm * share ** (1 / strength), LEAST_TARGET))

    def _details(self, prepared: PreparedSky, optics: Optics) -> Details:
        return Details(
            fwhm=round(prepared.pitch * optics.fwhm, 2),
            target=round(prepared.pitch * optics.target, 2),
            gain=prepared.gain,
            background=self.background,
            notes=prepared.notes,
            warnings=prepared.warnings,
        )


def _checked_on_stars(survey: Survey) -> tuple[Psf, tuple[str, ...]]:
    """The survey's own PSF, or a better one; and a warning if the stars are far narrower.

    The mean star is no better than a field, whose narrowest cell need only be as narrow.
    """
    starts = [max(n - _STARS_SIDE, 0) // 2 for n in survey.source.space]
    middle = survey.observe(tuple(slice(start, start + _STARS_SIDE) for start in starts))
    psfs, ratios, is_changed = [], [], False
    for channel, image in enumerate(survey.source.backend.to_host(middle.data[0])):
        cells = survey.psf.of_channels(slice(channel, channel + 1)).every
        given, shown = max(cells, key=np.max), mean_point(image, None)
        psfs.append(refined(given, shown))
        ratios.append(width_ratio(given, shown))
        is_changed |= psfs[-1].shape != given.shape or not np.array_equal(psfs[-1], given)
    warnings: tuple[str, ...] = ()
    if (ratio := float(np.median(ratios))) > A_LITTLE:  # what is wider than the PSF may be no stars
        warnings = (f"the PSF is {ratio:.1f} times as wide as the picture's stars; try --psf auto",)
    if survey.psf.varies or not is_changed:
        return survey.psf, warnings
    shape = np.max([psf.shape for psf in psfs], axis=0) | 1
    return Psf.even(np.array([centred(psf, shape) for psf in psfs])), warnings


METHOD = Sky
