"""`method="wiener"`: least squares with a penalty on the gradient."""

from dataclasses import dataclass

import numpy as np

from deblur import progress
from deblur.methods.base import Method, Outcome, Prepared
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational import wiener
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.lights import split_off_lights
from deblur.windows import Shape

_ARRAYS = 14  # of the grid's size; the tests hold this against the measured peak


@dataclass(frozen=True)
class PreparedWiener(Prepared):
    weight: np.ndarray  # of the penalty, for each member
    ceiling: np.ndarray  # see `Survey.light_levels`


@dataclass(frozen=True, kw_only=True)
class Wiener(Method[PreparedWiener]):
    name = "wiener"
    is_linear = True

    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        return _ARRAYS * channels * Domain.around(window, taps, self.boundary).size

    def prepare(self, survey: Survey) -> PreparedWiener:
        noise = survey.noise.total
        weight = wiener.best_weight(survey.spectra, noise)
        return PreparedWiener(noise, weight, survey.in_light(survey.light_levels))

    def run(self, seen: Observation, prepared: PreparedWiener, strength: float) -> Outcome:
        domain = Domain.around(seen.space, seen.taps, self.boundary)
        weights, steps = prepared.weight * strength**2, self.iterations or wiener.STEPS
        noise = prepared.joint_noise()
        with progress.listening(None):
            term, lights = split_off_lights(DataTerm.of(seen, domain), prepared.ceiling, noise)
        scene, _ = wiener.wiener(term, weights, steps)
        if lights:
            scene = lights.put_back(scene)
        details = [Details("iterations", steps, parameter=weight) for weight in weights.tolist()]
        return Outcome(scene[domain.inside], [[one] * seen.channels for one in details])


METHOD = Wiener
