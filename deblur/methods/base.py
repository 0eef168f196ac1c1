"""What every method offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from deblur.backend import Array
from deblur.members import PerMember
from deblur.psf.placed import Psf
from deblur.report import Details
from deblur.sensor.observation import Observation
from deblur.sensor.survey import Survey
from deblur.variational.domain import BOUNDARIES
from deblur.windows import Shape

# A border's harm has mostly faded three reaches of the PSF and a few DCT blocks away from it.
_HALO_REACHES = 3
_HALO_MARGINS = (8, 24, 24)  # along z, y and x; stacks have few slices to spare


@dataclass(frozen=True)
class Prepared(PerMember):
    """What a method settles once for whole pictures. A method adds its own fields to these."""

    noise: np.ndarray  # that it works with: (members, channels), in units of the contrast

    def joint_noise(self, strength: float = 1) -> np.ndarray:
        """One level for all the channels of each member."""
        return strength * np.sqrt(np.mean(self.noise**2, axis=1))


class Replay(Protocol):
    """A way to go through one channel's steps again, once its result is settled."""

    @property
    def steps(self) -> np.ndarray:
        """How many each member took."""

    @property
    def target(self) -> np.ndarray:
        """The residual that each member aimed at."""

    def run(self, see: Callable[[Array], object] | None) -> np.ndarray:
        """The residuals before any step and after each. `see` is handed the pictures as well."""


class Outcome(NamedTuple):
    """A method's result for one observation."""

    image: Array  # shaped and scaled like the observation's data
    details: list[list[Details]]  # for each member and channel
    least: np.ndarray | None = None  # a bound in the picture's units, which rounding must not cross
    replays: tuple[Replay, ...] = ()  # for each channel
    target: np.ndarray | None = None  # the blur that the result keeps on purpose
    marks: Array | None = None  # true where the method itself has left a pixel out
    misses: Array | None = None  # blurred scene minus data, if its scene is more than the image


Own = TypeVar("Own", bound=Prepared)


@dataclass(frozen=True, kw_only=True)
class Method(ABC, Generic[Own]):
    """A way to restore pictures. Its fields are the options of `restore` that it takes."""

    name: ClassVar[str]
    boundaries: ClassVar[tuple[str, ...]] = BOUNDARIES
    counts_photons: ClassVar[bool] = False  # whether it takes noise="poisson"
    follows_curve: ClassVar[bool] = False  # whether it takes stored values; or else only light
    finds_curve: ClassVar[bool] = False  # whether gamma="auto" looks for one; or else means 1
    is_linear: ClassVar[bool] = False  # and so overshoots at every edge
    finds_marks: ClassVar[bool] = False  # whether it finds spikes and tracks itself, and keeps them
    measures_noise: ClassVar[bool] = False  # whether it does so itself, unless that is stated
    keeps_dyes_apart: ClassVar[bool] = False  # whether even colours are pictures of their own
    one_by_one: ClassVar[bool] = False  # whether it takes only one member at a time
    planes_only: ClassVar[bool] = False  # whether its PSF must have two axes
    takes_fields: ClassVar[bool] = True  # whether its PSF may vary over the picture

    boundary: str = "auto"
    iterations: int | None = None

    @classmethod
    def options(cls) -> set[str]:
        return {field.name for field in fields(cls)}

    @property
    def needs_all_channels(self) -> bool:
        """Whether it must be given even dyes together."""
        return False

    def settled(self) -> dict[str, object]:
        """The options that name this method, with nothing left to `auto`."""
        return {"method": self.name}

    def halo(self, psf: Psf) -> Shape:
        """How far around a part of the picture the method must see, along each axis."""
        axes = zip(_HALO_MARGINS[-len(psf.taps) :], psf.reach, strict=True)
        return tuple(margin + _HALO_REACHES * reach for margin, reach in axes)

    def leaner(self) -> Self:
        """The same method, with anything that is left to `auto` set to save memory."""
        return self

    def kinds(self, survey: Survey) -> np.ndarray:
        """A row for each member. Members whose rows differ are not prepared together."""
        return np.zeros((len(survey.source.frames), 0))

    def foreseen(self, prepared: Own) -> Details:
        """What can be reported before any run."""
        return Details()

    @abstractmethod
    def memory(self, window: Shape, taps: Shape, channels: int) -> int:
        """The most values that it holds at once, for one member and a PSF of shape `taps`."""

    @abstractmethod
    def prepare(self, survey: Survey) -> Own:
        """Measure and decide all that must not differ from one window of a picture to the next."""

    @abstractmethod
    def run(self, seen: Observation, prepared: Own, strength: float) -> Outcome:
        """Restore one window of some members."""
