"""`method="tv"`: total variation, and then the polish if the caller brings a denoiser."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from deblur import progress
from deblur.backend import Array
from deblur.methods.base import Method, Outcome, Prepared
from deblur.priors import Denoiser
from deblur.priors.custom import CustomDenoiser
from deblur.psf.placed import Psf
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational import tv
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.polish import polish
from deblur.variational.sketch import sketch
from deblur.windows import Shape

_ARRAYS = 20  # of the grid's size; the tests hold this against the measured peak


@dataclass(frozen=True)
class PreparedTv(Prepared):
    ceiling: np.ndarray  # see `Survey.light_levels`
    amplification: float  # see `polish`
    denoiser: Denoiser | None  # for the polish, if there is to be one


Own = TypeVar("Own", bound=PreparedTv)


@dataclass(frozen=True, kw_only=True)
class Variational(Method[Own]):
    """What `tv` and `photo` share."""

    follows_curve = True

    denoiser: Callable[[Array, float], Array] | None = None

    @property
    def needs_all_channels(self) -> bool:
        """A caller's denoiser is promised the whole picture."""
        return self.denoiser is not None

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, self.boundary).size

    def prepare_plain(self, survey: Survey) -> PreparedTv:
        denoiser = CustomDenoiser(self.denoiser) if self.denoiser else None
        amplification = max(spectrum.amplification for spectrum in survey.spectra)
        return PreparedTv(survey.noise.total, survey.light_levels, amplification, denoiser)

    def foreseen(self, prepared: Own) -> Details:
        is_polished = prepared.denoiser is not None
        return Details(polished=is_polished, prior="custom" if self.denoiser else None)

    def settings(
        self, seen: Observation, domain: Domain, noise: np.ndarray, usual_steps: int
    ) -> tv.Settings:
        steps = self.iterations or usual_steps * (2 if domain.mirrored else 1)  # the mirrors lag
        return tv.Settings.for_noise(noise, seen.channels, steps, seen.psf.area)

    def details(self, settings: tv.Settings, prepared: Own) -> list[Details]:
        """For each member."""
        known = self.foreseen(prepared)._replace(stop="iterations", steps=settings.steps)
        return [known._replace(parameter=weight) for weight in settings.weight.tolist()]


@dataclass(frozen=True, kw_only=True)
class TotalVariation(Variational[PreparedTv]):
    name = "tv"

    def prepare(self, survey: Survey) -> PreparedTv:
        return self.prepare_plain(survey)

    def run(self, seen: Observation, prepared: PreparedTv, strength: float) -> Outcome:
        term = DataTerm.of(seen, Domain.around(seen.space, seen.taps, self.boundary))
        noise = prepared.joint_noise(strength)
        settings = self.settings(seen, term.domain, noise, tv.STEPS)
        scene = fitted(term, settings, noise, prepared)
        details = [[one] * seen.channels for one in self.details(settings, prepared)]
        return Outcome(scene[term.domain.inside], details)


def fitted(
    term: DataTerm,
    settings: tv.Settings,
    noise: np.ndarray,
    prepared: PreparedTv,
    psf: Psf | None = None,
) -> Array:
    """The scene, polished if there is a denoiser. See `sketch` for `psf`."""
    if prepared.denoiser is None:
        first = sketch(term, settings, prepared.ceiling, noise, psf)
        return first.with_lights(first.scene)
    with progress.part(0, 0.55):
        first = sketch(term, settings, prepared.ceiling, noise, psf)
    with progress.part(0.55, 1):
        own = noise, prepared.amplification, settings.tolerance, prepared.denoiser
        return first.with_lights(polish(first.term, first.scene, *own))


METHOD = TotalVariation
