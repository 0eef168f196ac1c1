"""The noise as a caller states it."""

from dataclasses import dataclass

import numpy as np

from deblur.errors import InputError, check_positive, check_size
from deblur.sensor.source import Source

_USUAL = 0.3  # tuned; the quantile of a map that counts as its level. Noisier pixels weigh less


@dataclass(frozen=True)
class StatedNoise:
    """The option `noise`, unless it is a map. At most one of the three is set."""

    sigma: float | None = None
    share: float | None = None  # ‖e‖ / ‖b‖
    poisson: bool = False

    @classmethod
    def of(cls, value: object) -> "StatedNoise":
        if value is None:
            return cls()
        if not isinstance(value, str):
            return cls(sigma=check_positive("noise", value, or_zero=True))
        text = value.strip().lower()
        if text == "poisson":
            return cls(poisson=True)
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            raise InputError(
                f"noise must be a standard deviation, a share such as 1%, or poisson; got {value!r}"
            ) from None
        number = check_size("noise", check_positive("noise", number, or_zero=True))
        return cls(share=number / 100) if text.endswith("%") else cls(sigma=number)

    def level(self, source: Source, fills: np.ndarray) -> np.ndarray | None:
        """For each member and channel, in the picture's units. None if no level was stated."""
        ones = np.ones(source.frames.shape[:2])
        if source.maps.noise is not None:
            return _level_of_map(source)
        if self.sigma is not None:
            return ones * self.sigma
        if self.share is not None:
            values = source.sample(fills)[..., 0]
            return ones * self.share * np.sqrt(np.mean(values**2, axis=(1, 2)))[:, None]
        return None


def _level_of_map(source: Source) -> np.ndarray:
    points = source.within((slice(0, None, source.stride),) * len(source.space))
    sigmas = abs(source.backend.to_host(points.map("noise", float)))
    level = np.zeros(sigmas.shape[:2])
    for place in np.ndindex(level.shape):
        known = sigmas[place][np.isfinite(sigmas[place]) & (sigmas[place] > 0)]
        level[place] = np.quantile(known, _USUAL) if len(known) else 0
    return level
