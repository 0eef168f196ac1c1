"""What lies under the stars: a guess from their surroundings, and what the fit leaves of it."""

from typing import NamedTuple

from deblur.backend import Array, backend_of
from deblur.sensor.inpainting import filled
from deblur.sky.filters import closed, lowest, opened, ramp, smoothed
from deblur.sky.frame import Frame

PSF_ERROR = 0.5  # tuned; of a star's light at any pixel
COMPANION = 0.8, 1.6  # tuned; of a star's light there. Less on its wings may be the PSF's error

_UNSEEN = 4  # tuned; what the guess under a star misses, over the detail that its rim shows
_CRATER, _MOAT = 2, 5  # in FWHM; how far each of them may reach
_RINGS = 8, 4  # tuned; times the sky's noise


class Ground(NamedTuple):
    level: Array  # smooth, also where stars hide it
    structure: Array  # the σ of what it has besides

    @classmethod
    def under(cls, rest: Array, hidden: Array, clutter: Array, fwhm: float) -> "Ground":
        """From a sky less the light of its stars. Each hole takes the values of its nearest rim.

        A wide hole takes those from farther off, but none of a bright neighbour's.
        """
        xp, shown = backend_of(rest).xp, (~hidden).astype(rest.dtype)
        far = filled(xp.minimum(rest, opened(rest, 3 * fwhm) + 4 * clutter), ~hidden, ndim=2)
        share = smoothed(shown, 1.2 * fwhm) + 0.01
        bridge = far + smoothed((rest - far) * shown, 1.2 * fwhm) / share
        level = smoothed(xp.where(hidden, bridge, rest), fwhm / 2)

        detail = smoothed((rest - level) * shown, fwhm / 3)
        power = smoothed(detail**2, 2 * fwhm) / xp.maximum(smoothed(shown, 2 * fwhm), 0.1)
        return cls(level, _UNSEEN * xp.sqrt(power.clip(0)))


class Starlight(NamedTuple):
    """The fitted sources, as the picture shows them."""

    light: Array  # under the PSF
    glare: Array  # under `Optics.glare`


def without_stars(
    frame: Frame, level: Array, stars: Starlight, clutter: Array, fwhm: float
) -> tuple[Array, Array]:
    """The ground's `level`, and all of the residual that no star has put there.

    Also, from 0 to 1, how far the PSF's error hides what lies beneath.
    """
    xp = backend_of(level).xp
    hiding = 1 - xp.exp(-((PSF_ERROR * stars.glare / clutter).clip(0, 9) ** 2))
    residual = frame.data - level - stars.light
    residual = xp.where(frame.is_exact | (residual > 0), residual, (1 - hiding) * residual)
    smooth = smoothed(residual, 1)
    grain = residual - smooth
    # The stars' photons leave, and take their noise along. Far more grain than that is rings.
    size = xp.sqrt(smoothed(grain**2, 1.5).clip(0)) / lowest(frame.noise, _MOAT * fwhm)
    grain *= 1 - ramp(size, *_RINGS) / xp.maximum(size, 1)
    is_companion = ramp(smooth / (stars.glare + clutter), *COMPANION)
    rest = level + residual - hiding * (1 - is_companion) * (smooth + grain)

    # A PSF with too faint wings leaves a crater, and one with too bright wings a moat.
    level = smoothed(rest, 1)
    crater = (closed(level, _CRATER * fwhm) - level - clutter).clip(0) * hiding
    floor = opened(smoothed(frame.data, fwhm), _MOAT * fwhm)
    moat = smoothed(floor - level, fwhm).clip(0)
    return rest + xp.minimum(xp.maximum(crater, moat), stars.light), hiding
