"""Which tone curve a picture has: as the caller says, as the picture shows, or as its file says.

The picture comes before its file, since a simulated one is often linear whatever its file says.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from deblur.report import Gamma
from deblur.sensor.curve import Curve
from deblur.sensor.ripple import Ripples
from deblur.sensor.survey import Survey

USUAL, _MILDER, _STEEPER = 2.2, 1.8, 2.6  # the exponents that a picture may be found to have
_FIRST_STEP = 1.6  # is compared with 1, which shows any of those better than they do themselves
_BENT = 1.3  # a file's exponent from here up is a curve worth the name
_MISFIT = 1.03  # a curve's harmonics look like an error of the PSF, and raise the noise by more
# Gains of the ripple test, which are about standard deviations.
_SHOWN = 2  # to find a curve in a picture with a misfit, whose file states none
_CLEAR = 3  # to find another than the usual one there
_OVERRULING = 7  # to put one curve in the place of another that the file states
_AGAINST = -2  # to drop the file's curve, if the PSF explains the stored values well
_AGAINST_MISFIT = -6  # and if it does not, as with nearly every picture that has a curve


class Tone(NamedTuple):
    gamma: Gamma
    reason: str
    overrules_file: bool = False


_UNASKED = Tone(1.0, "only photo looks for a tone curve")
_UNKNOWN = Tone(1.0, "neither the picture nor its file shows a tone curve")
_LINEAR = Tone(1.0, "the blur in the picture shows no tone curve", overrules_file=True)


@dataclass(frozen=True)
class StatedTone:
    """What is known before the picture is measured."""

    option: Gamma | Literal["auto"]
    of_file: Gamma | None
    white: float | None  # the full scale of an integer type
    of_estimate: Gamma | None = None  # under which the PSF was found

    def tones(self, survey: Survey, looks: bool) -> list[Tone]:
        """For each member. Unless the method `looks` for a curve, `auto` means none."""
        members = len(survey.source.frames)
        if self.option != "auto":
            return [Tone(self.option, "as the options ask")] * members
        if not looks:
            return [_UNASKED] * members
        stated = Tone(self.of_file, "as the file states") if self.of_file else _UNKNOWN
        if self.of_estimate and not self.of_file:
            return [Tone(self.of_estimate, "the PSF was estimated under this curve")] * members
        noise = survey.measured
        has_misfit = (noise.total > _MISFIT * noise.white).any(axis=1)
        is_open = has_misfit.any() or _exponent(stated.gamma) >= _BENT
        if (
            len(survey.source.space) != 2
            or not is_open
            or not (ripples := Ripples(survey)).can_tell
        ):
            return [stated] * members
        return [_judged(ripples, m, stated, has_misfit[m]) for m in range(members)]

    def applied(self, tone: Tone, survey: Survey) -> Survey:
        levels = survey.levels
        if tone.gamma == 1:
            return survey
        return survey.through(Curve.of(tone.gamma, levels.black, levels.contrast, self.white))


def _judged(ripples: Ripples, member: int, stated: Tone, has_misfit: np.bool_) -> Tone:
    gain, exponent = partial(ripples.gain, member), _exponent(stated.gamma)
    if exponent >= _BENT:
        against = _AGAINST_MISFIT if has_misfit else _AGAINST
        if gain(1, _FIRST_STEP) < 1 and gain(1, exponent) < against:
            return _LINEAR
        found, needed = stated, _OVERRULING
    elif has_misfit and gain(1, _FIRST_STEP) > (_SHOWN if stated is _UNKNOWN else _OVERRULING):
        found, exponent, needed = _shown(USUAL, stated), USUAL, _CLEAR
    else:
        return stated
    best = max((_MILDER, USUAL, _STEEPER), key=lambda other: gain(exponent, other))
    return _shown(best, stated) if gain(exponent, best) > needed else found


def _shown(exponent: float, stated: Tone) -> Tone:
    return Tone(exponent, "the blur in the picture shows this curve", stated is not _UNKNOWN)


def _exponent(gamma: Gamma) -> float:
    return USUAL if gamma == "srgb" else gamma
