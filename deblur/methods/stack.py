"""`method="stack"`: photon noise and a penalty, solved to a tolerance, so that results compare."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.methods.base import Method, Outcome, Prepared
from deblur.operators.blur import Blur
from deblur.report import Details
from deblur.sensor.defects import MANY_MARKS, MARKS_NOTE
from deblur.sensor.observation import Observation
from deblur.sensor.patches import patch_windows
from deblur.sensor.survey import Survey
from deblur.stack.grid import SlabBlur, domain_for, side_margin
from deblur.stack.marks import without_marks
from deblur.stack.penalty import Penalty, scales_for
from deblur.stack.photons import Photons, Squares
from deblur.stack.slices import Slices
from deblur.stack.solver import Counts, solve
from deblur.windows import Shape

BLANK = "a slice is blank, so it is left out and filled in from its neighbours"
FLICKER = (
    "the brightness jumps from slice to slice, as under a flickering lamp, and was levelled; "
    "--no-despike (despike=False) leaves it"
)

_ARRAYS = 15  # of the grid's size; the tests hold this against the measured peak
_ARRAYS_PER_CHANNEL = 5  # of the window's size
_MODEL_ERROR = 0.01  # of the light; no PSF of a microscope is known better
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16  # along each axis; a weight must not follow its noise
_LEAST_START = 0.1  # of the noise


@dataclass(frozen=True)
class PreparedStack(Prepared):
    """For one member and one channel. `noise` is that at its median."""

    photons: Photons
    scales: tuple[float, ...]
    gain: float  # the picture's units for one photon
    background: float  # the ground, in the picture's units
    despike: bool
    has_map: bool


@dataclass(frozen=True, kw_only=True)
class Stack(Method[PreparedStack]):
    name = "stack"
    counts_photons = True
    finds_marks = True
    measures_noise = True
    one_by_one = True  # each member stops by itself, and one stack is work enough for any device
    keeps_dyes_apart = True

    gain: float | None = None
    background: float | None = None

    def halo(self, psfs: np.ndarray) -> Shape:
        usual = super().halo(psfs)
        if psfs.ndim < 4:
            return usual
        side = side_margin(psfs.shape[1:])
        return usual[0], min(usual[1], side), min(usual[2], side)

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        grid = domain_for(window, taps, self.boundary)
        return _ARRAYS * grid.size + _ARRAYS_PER_CHANNEL * (channels - 1) * int(np.prod(window))

    def foreseen(self, prepared: PreparedStack) -> Details:
        return Details(gain=prepared.gain, background=prepared.background)

    def prepare(self, survey: Survey) -> PreparedStack:
        levels, givens, maps = survey.levels, survey.givens, survey.source.maps
        black, contrast = levels.black.item(), levels.contrast.item()

        def scaled(stored: float) -> float:
            return survey.in_light(levels.scaled(np.array([[stored]]))).item()

        ground = self.background if maps.background is None else self.background or 0
        photons = Photons.of(
            Squares.of(_patches(survey)),
            zero=scaled(0),
            least=levels.grey_level.item() / contrast / 12**0.5,
            ground=None if ground is None else scaled(ground),
            photon=self.gain and self.gain / contrast,
            sigma=survey.noise.total.item() if survey.noise_is_stated else None,
        )
        background = black + contrast * photons.ground
        return PreparedStack(
            np.array([[photons.sigma_at(scaled(levels.median.item()))]]),
            photons,
            scales_for(givens.voxel, len(survey.source.space)),
            self.gain or photons.photon * contrast,
            background if abs(background) > 1e-9 * abs(black) else 0.0,  # a zero that was scaled
            givens.despike,
            maps.noise is not None,
        )

    def run(self, seen: Observation, prepared: PreparedStack, strength: float) -> Outcome:
        photons, psf, details = prepared.photons, seen.psfs[0], self.foreseen(prepared)
        seen, believed = replace(seen, data=seen.data - photons.ground), seen.weights > 0
        if prepared.despike:
            seen, details = _mended(seen, prepared, details)
        marks = believed & (seen.weights == 0)

        blur = SlabBlur(psf, domain_for(seen.space, seen.taps, self.boundary), like=seen.data)
        light = _smoothed(seen.data).clip(0)
        counted = photons.photon * (light + photons.pedestal)
        variance = _stated_variance(seen.noise, counted) if prepared.has_map else counted
        variance = variance + (_MODEL_ERROR * light) ** 2
        counts = Counts(
            blur,
            blur.on_slab(seen.data, light.dtype),
            blur.on_slab((seen.weights > 0) * counted / variance, light.dtype),
            blur.on_slab(seen.clipped, np.int8),
            photons.pedestal,
        )
        sigma = variance**0.5
        cover = counts.cover(light + sigma)
        start = blur.domain.continued(light + _LEAST_START * sigma)
        penalty = Penalty(
            psf, blur.domain.continued(sigma), photons.photon, prepared.scales, strength
        )
        del seen, believed, light, counted, variance, sigma  # the solver needs the memory

        scene, steps, stop = solve(counts, penalty, start, cover, self.iterations)
        image = scene[blur.domain.inside] + photons.ground
        details = details._replace(stop=stop, steps=steps)
        return Outcome(image, [[details]], np.array([[prepared.background]]), marks=marks)


def _patches(survey: Survey) -> list[Observation]:
    """Of the picture, and of the others of its series. Blank slices do not count."""
    found, survey = [], replace(survey, defects=survey.defects.only_fills())
    for source in (survey.source, *survey.source.companions):
        for window in patch_windows(source.space, survey.psfs.shape[1:]):
            patch = replace(survey, source=source).observe(window)
            if len(window) == 3:
                sigma = (survey.levels.rough_noise / survey.levels.contrast).item()
                patch = _without(patch, Slices(patch.data, patch.psfs[0], sigma).blank())
            found.append(patch)
    return found


def _mended(
    seen: Observation, prepared: PreparedStack, details: Details
) -> tuple[Observation, Details]:
    """Without blank slices, flicker and marks; and the details, with a word on each."""
    psf, notes = seen.psfs[0], []
    if psf.ndim == 3:
        slices = Slices(seen.data, psf, prepared.noise.item())
        if (blank := slices.blank()).any():
            seen, notes = _without(seen, blank), [BLANK]
        if (lamp := slices.lamp(blank)) is not None:
            factors = backend_of(seen.data).asarray(lamp[:, None, None], seen.data.dtype)
            seen = replace(seen, data=seen.data / factors)
            details = details._replace(warnings=(FLICKER,))
    clean = without_marks(seen.data, psf, prepared.photons)
    is_mark = clean != seen.data
    if is_mark.sum() >= MANY_MARKS:
        notes.append(MARKS_NOTE)
    seen = replace(seen, data=clean, weights=seen.weights * ~is_mark)
    return seen, details._replace(notes=tuple(notes))


def _without(seen: Observation, blank: np.ndarray) -> Observation:
    """Those slices get no weight, and their nearest neighbour's data as a first guess."""
    if not blank.any() or blank.all():
        return seen
    backend, good = backend_of(seen.data), np.flatnonzero(~blank)
    nearest = good[abs(good - np.arange(len(blank))[:, None]).argmin(axis=1)]
    weights = seen.weights * backend.asarray(~blank[:, None, None])
    return replace(seen, data=seen.data.take(backend.asarray(nearest), axis=2), weights=weights)


def _smoothed(x: Array) -> Array:
    taps = np.prod(np.meshgrid(*[_SMOOTHING] * (x.ndim - 2)), axis=0)
    return Blur(taps, x.shape[2:]) @ x


def _stated_variance(sigma: Array, counted: Array) -> Array:
    """From a map, within sane bounds. Where it rules a voxel out, that has no weight anyway."""
    xp = backend_of(counted).xp
    return xp.where(xp.isfinite(sigma), sigma**2, counted).clip(counted / 16, 1e6 * counted)


METHOD = Stack
