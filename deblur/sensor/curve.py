"""A tone curve: how stored values become light, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import Array, backend_of, per_member
from deblur.members import PerMember
from deblur.report import Gamma

# IEC 61966-2-1: light is ((value + 0.055) / 1.055) ** 2.4, but straight below a value of 0.04.
_SRGB_EXPONENT, _SRGB_LIFT, _SRGB_KNEE = 2.4, 0.055, 0.0393
_KNEE = 0.02  # of white. A power is straight below this too, or its inverse would have no bound
_FARTHEST = 30  # contrasts from zero; so narrow a range sees a straight part of any curve


@dataclass(frozen=True)
class Curve(PerMember):
    """Light is (value - origin) ** exponent, and goes on along its tangent below the knee.

    Values have black at 0 and a contrast of 1. Light is shifted and scaled to go from 0 to `span`
    between those, which a blur does not notice. Arrays are (members, channels).
    """

    exponent: np.ndarray
    origin: np.ndarray
    knee: np.ndarray  # above the origin
    zero: np.ndarray  # the value that means no light
    span: np.ndarray  # the light at a value of 1
    slope: np.ndarray  # the root of its mean square over the picture, by which noise grows

    @classmethod
    def of(
        cls, gamma: Gamma, black: np.ndarray, contrast: np.ndarray, white: float | None = None
    ) -> "Curve":
        """For a picture with these levels. `white` is its full scale, which floats do not have."""
        if gamma == "srgb":
            full = white or usual_white((black + contrast).max(axis=1, keepdims=True))
            exponent, lift, knee = _SRGB_EXPONENT, _SRGB_LIFT * full, _SRGB_KNEE * full
        else:
            exponent, lift, knee = gamma, 0, _KNEE * np.maximum(black + contrast, contrast)
        origin, zero = -(black + lift) / contrast, -black / contrast
        knee, ones = (knee + lift) / contrast, np.ones(black.shape)
        curve = cls(exponent * ones, origin, knee, zero, ones, ones)
        return curve.only((abs(origin) < _FARTHEST) & (origin + knee < 1))

    @property
    def is_bent(self) -> np.ndarray:
        return self.exponent != 1

    def only(self, chosen: np.ndarray) -> "Curve":
        """Straight wherever it is not chosen."""
        pairs = (self.exponent, 1), (self.origin, 0), (self.knee, 1)
        exponent, origin, knee = (np.where(chosen, own, plain) for own, plain in pairs)
        return replace(self, exponent=exponent, origin=origin, knee=knee)

    def over(self, values: np.ndarray) -> "Curve":
        """With the `slope` that it has on this sample: (members, channels, any)."""
        return replace(self, slope=np.sqrt(np.mean(self.slope_at(values) ** 2, axis=-1)))

    def with_unit_slope(self) -> "Curve":
        """Scaled so that the noise is as large in light as in stored values."""
        return replace(self, span=self.span / self.slope, slope=np.ones_like(self.slope))

    def slope_at(self, values: np.ndarray) -> np.ndarray:
        """For (members, channels, any) values, on the host."""
        exponent, origin, knee, scale = (
            one[..., None] for one in (self.exponent, self.origin, self.knee, self.scale)
        )
        return scale * exponent * np.maximum(values - origin, knee) ** (exponent - 1)

    @property
    def scale(self) -> np.ndarray:
        """Light is `scale` times the power, less `shift`."""
        return self.span / (self._power(1) - self._power(0))

    @property
    def shift(self) -> np.ndarray:
        return self.scale * self._power(0)

    def light(self, values: Array) -> Array:
        """For arrays (members, channels, ...)."""
        return _bent(values, self.origin, self.knee, self.exponent, self.scale, -self.shift)

    def stored(self, light: Array) -> Array:
        """The inverse of `light`."""
        inverse, knee = 1 / self.exponent, self.scale * self.knee**self.exponent
        return _bent(light, -self.shift, knee, inverse, self.scale**-inverse, self.origin)

    def scene(self, light: Array) -> Array:
        """`stored`, but never below no light: the curve would blow up a fit's undershoot."""
        least = np.where(self.is_bent, self.zero.clip(max=0), -np.inf)
        return backend_of(light).xp.maximum(self.stored(light), per_member(least, light))

    def light_level(self, level: np.ndarray) -> np.ndarray:
        """`light` for levels on the host. An infinite one stays as it is."""
        return _of_finite(self.light, level)

    def stored_level(self, level: np.ndarray) -> np.ndarray:
        return _of_finite(self.stored, level)

    def _power(self, value: float) -> np.ndarray:
        above = np.maximum(value - self.origin, self.knee)
        below = value - self.origin - above
        return above ** (self.exponent - 1) * (above + self.exponent * below)


def usual_white(top: np.ndarray) -> np.ndarray:
    """The full scale of floats that reach up to `top`. They may have been made from integers."""
    return np.select([top <= 2, top <= 2 * 255], [1, 255], 65535)


def _of_finite(function: Callable[[Array], Array], level: np.ndarray) -> np.ndarray:
    finite = np.isfinite(level)
    return np.where(finite, function(np.where(finite, level, 0.0)[..., None])[..., 0], level)


def _bent(x: Array, *parameters: np.ndarray) -> Array:
    """With the parameters of `Backend.bend`."""
    backend = backend_of(x)
    x = backend.asarray(x)
    out = backend.xp.empty_like(x)
    backend.bend(x, curves=backend.asarray(np.stack(parameters, axis=-1), x.dtype), out=out)
    return out
