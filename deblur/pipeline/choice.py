"""What `method="auto"` picks for a picture, and why."""

from typing import NamedTuple

from deblur.pipeline.survey import Survey

# In a dark field, half of the pixels and nine in ten are this close to the darkest ones.
_DARK = (0.05, 0.25)


class Choice(NamedTuple):
    method: str
    polish: bool
    reason: str


STACK = Choice("rl", False, "a stack, where photon noise and haze dominate")
DARK_FIELD = Choice("rl", False, "a dark field with bright sources")
PHOTOGRAPH = Choice("tv", True, "a photograph, with edges and texture")


def choose(survey: Survey) -> list[Choice]:
    """One choice for each member."""
    if survey.psfs.ndim - 1 == 3:
        return [STACK] * len(survey.lit)
    above = survey.bulk - 1.5 * survey.sigma[..., None]
    return [DARK_FIELD if dark else PHOTOGRAPH for dark in (above < _DARK).all(axis=(1, 2))]
