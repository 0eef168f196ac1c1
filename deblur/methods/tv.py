"""`method="tv"`: total variation, and then the polish if the caller brings a denoiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.methods.base import Method, Outcome, Prepared
from deblur.priors import Denoiser
from deblur.priors.custom import CustomDenoiser
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational import tv
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.lights import split_off_lights
from deblur.variational.polish import polish
from deblur.windows import Shape

_ARRAYS = 20  # of the grid's size; the tests hold this against the measured peak


@dataclass(frozen=True)
class PreparedTv(Prepared):
    clip: np.ndarray | None  # each member's clipping level, if there are lights to split off
    denoiser: Denoiser | None  # for the polish, if there is to be one


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Method[PreparedTv]):
    name = "tv"

    denoiser: Callable[[Array, float], Array] | None = None

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, self.boundary).size

    def prepare(self, survey: Survey) -> PreparedTv:
        levels = survey.levels
        clip = (levels.clip - levels.black) / levels.contrast if survey.lit.any() else None
        denoiser = CustomDenoiser(self.denoiser) if self.denoiser else self.own_denoiser(survey)
        return PreparedTv(survey.noise.total, clip, denoiser)

    def own_denoiser(self, survey: Survey) -> Denoiser | None:
        """The one to polish with, where the caller brings none."""
        return None

    def foreseen(self, prepared: PreparedTv) -> Details:
        return Details(polished=prepared.denoiser is not None)

    def run(self, seen: Observation, prepared: PreparedTv, strength: float) -> Outcome:
        domain = Domain.around(seen.space, seen.taps, self.boundary)
        noise = strength * np.sqrt(np.mean(prepared.noise**2, axis=1))
        steps = self.iterations or tv.STEPS * (2 if domain.mirrored else 1)  # the mirrors lag
        settings = tv.Settings.for_noise(noise, seen.channels, steps)

        term, lights = DataTerm.of(seen, domain), None
        if prepared.clip is not None:
            with progress.part(0, 0.25):
                term, lights = split_off_lights(term, prepared.clip, noise)
        with progress.part(0.25 if lights else 0, 1):
            scene = _fitted(term, settings, noise, prepared.denoiser)
        if lights:
            scene = lights.put_back(scene)

        polished = prepared.denoiser is not None
        details = [
            [Details("iterations", steps, parameter=weight, polished=polished)] * seen.channels
            for weight in settings.weight.tolist()
        ]
        return Outcome(scene[domain.inside], details)


def _fitted(
    term: DataTerm, settings: tv.Settings, noise: np.ndarray, denoiser: Denoiser | None
) -> Array:
    if denoiser is None:
        return tv.total_variation(term, settings)
    with progress.part(0, 0.5):
        scene = tv.total_variation(term, settings)
    with progress.part(0.5, 1):
        return polish(term, scene, noise, settings.tolerance, denoiser)


METHOD = TotalVariation
