"""`method="tv"`: total variation, and then the polish if the caller brings a denoiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deblur import progress
from deblur.backend import Array, per_member
from deblur.methods.base import Method, Outcome, Prepared
from deblur.methods.restraint import notes_on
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
    ceiling: np.ndarray  # see `Survey.light_levels`
    amplification: float  # see `polish`
    denoiser: Denoiser | None  # for the polish, if there is to be one
    share: np.ndarray  # of the change to each member that is applied; see `restraint`


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Method[PreparedTv]):
    name = "tv"

    denoiser: Callable[[Array, float], Array] | None = None

    @property
    def needs_all_channels(self) -> bool:
        """A caller's denoiser is promised the whole picture."""
        return self.denoiser is not None

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, self.boundary).size

    def prepare(self, survey: Survey) -> PreparedTv:
        denoiser = CustomDenoiser(self.denoiser) if self.denoiser else self.own_denoiser(survey)
        amplification = max(spectrum.amplification for spectrum in survey.spectra)
        noise = survey.noise.total
        return PreparedTv(noise, survey.light_levels, amplification, denoiser, np.ones(len(noise)))

    def own_denoiser(self, survey: Survey) -> Denoiser | None:
        """The one to polish with, where the caller brings none."""
        return None

    def foreseen(self, prepared: PreparedTv) -> Details:
        return Details(polished=prepared.denoiser is not None)

    def run(self, seen: Observation, prepared: PreparedTv, strength: float) -> Outcome:
        domain = Domain.around(seen.space, seen.taps, self.boundary)
        noise = strength * np.sqrt(np.mean(prepared.noise**2, axis=1))
        steps = self.iterations or tv.STEPS * (2 if domain.mirrored else 1)  # the mirrors lag
        area = len(seen.psfs) / np.sum(seen.psfs**2)
        settings = tv.Settings.for_noise(noise, seen.channels, steps, area)

        begin = 0.25 if np.isfinite(prepared.ceiling).any() else 0
        with progress.part(0, begin):
            term, lights = split_off_lights(DataTerm.of(seen, domain), prepared.ceiling, noise)
        with progress.part(begin, 1):
            scene = _fitted(term, settings, noise, prepared)
        if lights:
            scene = lights.put_back(scene)
        image = scene[domain.inside]
        if (prepared.share < 1).any():
            image = image + per_member(1 - prepared.share, image) * (seen.data - image)

        polished = prepared.denoiser is not None
        details = [
            Details("iterations", steps, parameter=weight, polished=polished, notes=notes_on(share))
            for weight, share in zip(settings.weight.tolist(), prepared.share, strict=True)
        ]
        return Outcome(image, [[own] * seen.channels for own in details])


def _fitted(
    term: DataTerm, settings: tv.Settings, noise: np.ndarray, prepared: PreparedTv
) -> Array:
    if prepared.denoiser is None:
        return tv.total_variation(term, settings)
    with progress.part(0, 0.5):
        scene = tv.total_variation(term, settings)
    with progress.part(0.5, 1):
        return polish(
            term, scene, noise, prepared.amplification, settings.tolerance, prepared.denoiser
        )


METHOD = TotalVariation
