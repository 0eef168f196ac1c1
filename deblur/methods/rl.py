"""`method="rl"`: Richardson-Lucy above a background, for as many steps as predict best."""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import per_member
from deblur.members import runs_of
from deblur.methods.base import Method, Outcome, Prepared
from deblur.report import Details
from deblur.sensor.noise import Noise
from deblur.sensor.observation import Observation
from deblur.sensor.patches import around_best_patch, patch_windows
from deblur.sensor.survey import Survey
from deblur.variational import rl
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.windows import Shape, Window, whole

_ARRAYS = 14  # of the grid's size; the tests hold this against the measured peak
_EMPTY = 0.2  # with its median this close to its darkest parts, a picture shows its background
_BELOW_ZERO = 3  # in σ; darkest parts that far below zero are no noise, but a negative background
# The part on which the steps are counted, by the number of axes: about a tenth of a large frame.
_TRIAL_SIDES = {1: (1 << 17,), 2: (512, 512), 3: (64, 128, 128)}
_CRUSHED = 0.3  # of the contrast; the scene may go this far below crushed blacks, during the fit
_STACK_STEPS = 0.72  # tuned; of those that predict best. Along z, noise grows where no datum sees


@dataclass(frozen=True)
class PreparedRl(Prepared):
    """Arrays are (members, channels)."""

    steps: np.ndarray  # at strength 1, and not yet rounded
    background: np.ndarray  # in units of the contrast
    stored_background: np.ndarray  # the same in the picture's units
    gain: np.ndarray  # the picture's units for one photon
    signal: np.ndarray | None  # the mean above the background, if there is a map of the noise


@dataclass(frozen=True, kw_only=True)
class RichardsonLucy(Method[PreparedRl]):
    name = "rl"
    counts_photons = True

    gain: float | None = None
    background: float | None = None

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, self.boundary).size

    def prepare(self, survey: Survey) -> PreparedRl:
        black, contrast = survey.levels.black, survey.levels.contrast
        means = survey.brightness
        background = self._background(survey, means)
        stored = black + contrast * background
        stored[abs(stored) <= 1e-9 * abs(black)] = 0  # a zero that went through the scaling
        background = survey.in_light(background)
        signal = np.maximum(survey.in_light(means).mean(axis=2) - background, 1e-12)
        if self.background is None:
            background = background - _CRUSHED * np.isfinite(survey.sensor.clipping.floor)

        noise, noise_is_known = survey.noise.total, survey.noise_is_stated
        if self.gain is not None and not noise_is_known:
            photon_noise = np.sqrt(self.gain / contrast * signal)
            noise, noise_is_known = Noise.even(photon_noise).total, True
        gain = np.full(noise.shape, self.gain) if self.gain else contrast * noise**2 / signal

        mapped = None if survey.source.maps.noise is None else signal
        if self.iterations:
            steps = np.full(noise.shape, self.iterations)
        else:
            most = _most_steps(survey, noise if noise_is_known else None)
            steps = self._best_steps(survey, background, noise, most, mapped)

        return PreparedRl(noise, steps, background, stored, gain, mapped)

    def run(self, seen: Observation, prepared: PreparedRl, strength: float) -> Outcome:
        counts = self._counts(seen, prepared.background, prepared.signal)
        steps = np.maximum(np.rint(prepared.steps / strength), 1).astype(int)
        scene = rl.richardson_lucy(counts, prepared.noise, steps)
        image = scene[counts.domain.inside] + per_member(prepared.background, scene)

        def details(member: int, channel: int) -> Details:
            return Details(
                stop="iterations" if self.iterations else "validation",
                steps=steps.item(member, channel),
                gain=prepared.gain.item(member, channel),
                background=prepared.stored_background.item(member, channel),
            )

        table = [[details(m, c) for c in range(seen.channels)] for m in range(len(steps))]
        return Outcome(image, table, least=prepared.stored_background)

    def _background(self, survey: Survey, means: np.ndarray) -> np.ndarray:
        """The least that the scene can be: its darkest parts if they are a floor, or else zero."""
        contrast = survey.levels.contrast
        zero = -survey.levels.black / contrast
        if self.background is not None:
            return zero + self.background / contrast
        if survey.source.maps.background is not None:  # which has been taken out
            return zero
        darkest, median = np.percentile(means, [1, 50], axis=2)
        # A few dark things on a bright field lie below its darkest hundredth.
        darkest = np.where(darkest > _BELOW_ZERO * survey.measured.total + _EMPTY, 0, darkest)
        mostly_empty = (median - darkest < _EMPTY) & (darkest > zero)
        negative = darkest < zero - _BELOW_ZERO * survey.measured.total
        return np.where(mostly_empty | negative, darkest, zero)

    def _best_steps(
        self,
        survey: Survey,
        background: np.ndarray,
        noise: np.ndarray,
        most: np.ndarray,
        signal: np.ndarray | None,
    ) -> np.ndarray:
        steps = np.empty(most.shape)
        for window, members in runs_of(self._trial_windows(survey)):
            seen = survey.of_members(members).observe(window)
            own = None if signal is None else signal[members]
            counts = self._counts(seen, background[members], own)
            steps[members] = rl.best_steps(counts, noise[members], most[members])
        is_stack = len(survey.source.space) == 3 and counts.domain.shape[0] > 1
        return steps * _STACK_STEPS if is_stack else steps

    def _trial_windows(self, survey: Survey) -> list[Window]:
        """For each member, a window around the patch with the most contrast."""
        source, taps = survey.source, survey.psf.taps
        shape, sides = source.space, _TRIAL_SIDES[len(source.space)]
        if self.boundary == "periodic" or np.less_equal(shape, sides).all():
            return [whole(shape)] * len(source.frames)
        space = tuple(range(-len(shape), 0))
        patches = (survey.observe(window).data for window in patch_windows(shape, taps))
        spreads = source.backend.xp.stack([patch.std(axis=space).sum(axis=1) for patch in patches])
        merits = source.backend.to_host(spreads).T
        return [around_best_patch(own, sides, shape, taps) for own in merits]

    def _counts(
        self, seen: Observation, background: np.ndarray, signal: np.ndarray | None
    ) -> DataTerm:
        """The counts above the background. With no prior, the grid needs no gap.

        The method itself allows for photon noise. So a pixel loses weight only where a map gives it
        more noise than that.
        """
        ground, weights = per_member(background, seen.data), seen.weights > 0
        if signal is not None:
            photons = 1 + (seen.data - ground).clip(0) / per_member(signal, seen.data)
            weights = (seen.weights * photons).clip(0, 1)
        domain = Domain.around(seen.space, seen.taps, self.boundary, gap=0)
        return DataTerm.of(replace(seen, weights=weights), domain).minus(ground)


def _most_steps(survey: Survey, noise: np.ndarray | None) -> np.ndarray:
    """A bound for each member and channel, from its spectrum and any noise that is known."""
    bounds = [
        rl.most_steps(spectrum, None if noise is None else noise[:, channel])
        for channel, spectrum in enumerate(survey.spectra)
    ]
    return np.column_stack(bounds)


METHOD = RichardsonLucy
