"""`method="stack"`: photon noise and a penalty, solved to a tolerance, so that results compare."""

import math
from dataclasses import dataclass, replace

import numpy as np

from deblur import progress
from deblur.backend import backend_of
from deblur.backend.tables import as_volume
from deblur.methods.base import Method, Outcome, Prepared
from deblur.psf.placed import Psf
from deblur.report import Details
from deblur.sensor.defects import MANY_MARKS, MARKS_NOTE
from deblur.sensor.observation import Observation
from deblur.sensor.patches import around_best_patch, patch_windows
from deblur.sensor.survey import Survey
from deblur.stack.fit import Fitter
from deblur.stack.grid import domain_for, side_margin
from deblur.stack.marks import without_marks
from deblur.stack.notes import BLANK, CUT, FLICKER, STRETCHED
from deblur.stack.penalty import scales_for
from deblur.stack.photons import Photons, Squares
from deblur.stack.slices import Slices
from deblur.stack.stretch import SIDES, best_stretch, can_show_stretch, stretched
from deblur.windows import Shape

_MOSTLY_CUT = 0.05  # of the voxels at one lowest value; haze and noise leave none there
_ARRAYS = 13  # of the grid's size; the tests hold this against the measured peak
_ARRAYS_PER_CHANNEL = 6  # of the window's size
_TEMPORARIES, _CHUNK = 6, 1 << 21  # so many arrays of up to this size come and go
_PSF_COPIES = 8  # four in double precision; a deep PSF is as large as a stack
_FEW_VOXELS = 512  # cannot show how their noise grows with the light


@dataclass(frozen=True)
class PreparedStack(Prepared):
    """For one member and one channel. `noise` is that at its median."""

    photons: Photons
    scales: tuple[float, ...]
    gain: float  # the picture's units for one photon
    background: float  # the ground, in the picture's units
    despike: bool
    has_map: bool
    stretch: float = 1  # of the PSF along z
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Stack(Method[PreparedStack]):
    name = "stack"
    counts_photons = True
    finds_marks = True
    measures_noise = True
    one_by_one = True  # each member stops by itself, and one stack is work enough for any device
    keeps_dyes_apart = True
    takes_fields = False

    gain: float | None = None
    background: float | None = None

    def halo(self, psf: Psf) -> Shape:
        usual = super().halo(psf)
        if len(psf.taps) < 3:
            return usual
        side = side_margin(psf.taps)
        return usual[0], min(usual[1], side), min(usual[2], side)

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        grid = domain_for(as_volume(window), as_volume(taps), self.boundary)
        others = _ARRAYS_PER_CHANNEL * channels * math.prod(window) + _PSF_COPIES * math.prod(taps)
        return _ARRAYS * grid.size + _TEMPORARIES * min(grid.size, _CHUNK) + others

    def foreseen(self, prepared: PreparedStack) -> Details:
        stretch = prepared.stretch
        note = f"{STRETCHED} {stretch:.1f} times as long along z, so that is used"
        notes = () if stretch == 1 else (note,)
        details = Details(gain=prepared.gain, background=prepared.background)
        return details._replace(notes=notes, warnings=prepared.warnings)

    def prepare(self, survey: Survey) -> PreparedStack:
        levels, givens, maps = survey.levels, survey.givens, survey.source.maps
        black, contrast = levels.black.item(), levels.contrast.item()

        def scaled(stored: float) -> float:
            return survey.in_light(levels.scaled(np.array([[stored]]))).item()

        ground = self.background if maps.background is None else self.background or 0
        is_even = survey.noise_is_stated or math.prod(survey.source.space) < _FEW_VOXELS
        survey = replace(survey, defects=survey.defects.only_fills())
        patches = _patches(survey)
        whole = [_without_blank(patch, survey) for patch in patches]
        photons = Photons.of(
            Squares.of(whole),
            pairs=survey.in_light(survey.brightness),
            zero=scaled(0),
            step=levels.grey_level.item() / contrast,
            ground=None if ground is None else scaled(ground),
            photon=self.gain and self.gain / contrast,
            sigma=survey.noise.total.item() if is_even else None,
        )
        has_blank = any(one is not other for one, other in zip(patches, whole, strict=True))
        if not (self.gain or is_even or has_blank):  # which looks like a misfit
            light = survey.in_light(survey.brightness).mean() - photons.ground
            photons = photons.allowing_for(survey.measured.misfit.item(), light)
        background = black + contrast * photons.ground
        usual = max(scaled(levels.median.item()) - photons.ground, 0)
        prepared = PreparedStack(
            np.array([[photons.variance_of(usual) ** 0.5]]),
            photons,
            scales_for(givens.voxel if len(survey.source.space) == 3 else None),
            self.gain or photons.photon * contrast,
            background if abs(background) > 1e-9 * abs(black) else 0.0,  # a zero that was scaled
            givens.despike,
            maps.noise is not None,
        )
        if self.iterations or not can_show_stretch(survey.source.space, survey.psf.middle[0]):
            return prepared
        part, _ = _mended(_busiest_part(survey, patches), prepared, Details())
        with progress.listening(None):
            stretch = best_stretch(part, Fitter(photons, prepared.scales))
        if stretch != 1 and (part.data == part.data.min()).mean() > _MOSTLY_CUT:
            return replace(prepared, warnings=(CUT,))
        return replace(prepared, stretch=stretch)

    def run(self, seen: Observation, prepared: PreparedStack, strength: float) -> Outcome:
        if seen.data.min() == seen.data.max():  # as is a blank time point, far below the ground
            details = self.foreseen(prepared)._replace(stop="tolerance", steps=0)
            nothing, no_bound = 0 * seen.data, np.full((1, 1), -np.inf)
            return Outcome(seen.data, [[details]], no_bound, marks=nothing > 0, misses=nothing)
        mended, details = _mended(seen, prepared, self.foreseen(prepared))
        mended = replace(
            mended, psf=Psf.even(stretched(seen.psf.middle[0], prepared.stretch)[None])
        )
        fitter = Fitter(prepared.photons, prepared.scales, self.boundary, strength, self.iterations)
        scene, misses, steps, stop = fitter.fit(mended)
        return Outcome(
            scene + prepared.photons.ground,
            [[details._replace(stop=stop, steps=steps)]],
            least=np.array([[prepared.background]]),
            marks=(seen.weights > 0) & (mended.weights == 0),
            misses=misses,
        )


def _patches(survey: Survey) -> list[Observation]:
    """Of the picture, and of the others of its series."""
    windows = patch_windows(survey.source.space, survey.psf.taps)
    sources = survey.source, *survey.source.companions
    return [replace(survey, source=one).observe(window) for one in sources for window in windows]


def _busiest_part(survey: Survey, patches: list[Observation]) -> Observation:
    """Around the picture's own patch with the most contrast."""
    space, taps = survey.source.space, survey.psf.taps
    own = patches[: len(patch_windows(space, taps))]
    spreads = np.array([float(patch.data.std()) for patch in own])
    return survey.observe(around_best_patch(spreads, SIDES, space, taps))


def _without_blank(patch: Observation, survey: Survey) -> Observation:
    if len(patch.space) < 3:
        return patch
    sigma = (survey.levels.rough_noise / survey.levels.contrast).item()
    return _without(patch, Slices(patch.data, patch.psf.middle[0], sigma).blank())


def _mended(
    seen: Observation, prepared: PreparedStack, details: Details
) -> tuple[Observation, Details]:
    """The light above the ground, without blank slices, flicker and marks; and a word on each."""
    noise = seen.noise if prepared.has_map else None
    seen = replace(seen, data=seen.data - prepared.photons.ground, noise=noise)
    if not prepared.despike:
        return seen, details
    psf, notes = seen.psf.middle[0], list(details.notes)
    if psf.ndim == 3:
        slices = Slices(seen.data, psf, prepared.noise.item())
        if (blank := slices.blank()).any():
            seen = _without(seen, blank)
            notes.append(BLANK)
        if (lamp := slices.lamp(blank)) is not None:
            factors = backend_of(seen.data).asarray(lamp[:, None, None], seen.data.dtype)
            seen = replace(seen, data=seen.data / factors)
            details = details._replace(warnings=(*details.warnings, FLICKER))
    clean = without_marks(seen.data, psf, prepared.photons)
    is_mark = clean != seen.data
    if backend_of(is_mark).sums(is_mark, keep=0) >= MANY_MARKS:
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


METHOD = Stack
