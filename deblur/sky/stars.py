"""Fits the compact sources, and takes them out of the sky.

Richardson-Lucy runs only on small patches around them, above the ground that their surroundings
show. It cannot go below that ground, so it digs no moats.
"""

from typing import NamedTuple

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.sky.filters import highest, opened
from deblur.sky.frame import Frame
from deblur.sky.ground import COMPANION, PSF_ERROR, Ground, Starlight, without_stars
from deblur.sky.optics import Optics
from deblur.sky.sources import Peaks
from deblur.variational.data_term import blur_on
from deblur.variational.domain import Domain

STEPS = 14

_CLEAR = 0.6  # in FWHM; the ground is read no nearer than this to a patch
_OVER_STRUCTURE = 4  # tuned; a new source under a star must rise so far above the ground's
_IF_BOUND = 0.7  # tuned; a saturated pixel says so much less, so its star takes longer steps
_FAR_SATURATED = 0.65  # in FWHM; the radius of a flat top whose star cannot be fitted
_LEAST_AHEAD, _LEAST_COVER = 0.1, 0.05  # see `variational.rl`
_SMALL = 1e-20


class Parts(NamedTuple):
    """A sky is the sum of its sources, as sharp as the pixels allow, and the rest."""

    sources: Array
    rest: Array
    light: Array  # the blur of the sources
    starlit: Array  # from 0 to 1, how far the sources' light hid the rest
    pull: Array  # Kᵀ of what the fit leaves, whose slope shows where a source should move


def separated(frame: Frame, optics: Optics, boundary: str, steps: int) -> Parts:
    """In two rounds. The second one also finds what the first one's stars had hidden."""
    fit, first = _Fit(frame, optics, boundary), round(0.4 * steps)
    for numbers in (range(first), range(first, steps)):
        fit.add_sources()
        fit.run(numbers, of=steps)
    return fit.parts()


class _Fit:
    """`_scene` and `_ahead` lie on a grid, and the other pictures are shaped like the frame."""

    def __init__(self, frame: Frame, optics: Optics, boundary: str) -> None:
        data, self._backend = frame.data, backend_of(frame.data)
        xp, self._frame, self._optics = self._backend.xp, frame, optics
        rule = "periodic" if boundary == "periodic" else "auto"
        self._domain = domain = Domain.around(data.shape[2:], optics.glare.shape[1:], rule, gap=0)
        self._blur, self._wider, self._back = (
            blur_on(optics.placed(taps), domain, like=data)
            for taps in (optics.narrowed, optics.glare, optics.steeper)
        )
        self._weights = domain.padded(frame.seen, data.dtype)
        self._bounds = domain.padded(frame.bounds, frame.bounds.dtype)
        cover = xp.where(self._bounds == 0, self._weights, (1 - _IF_BOUND) * self._weights)
        self._scale = 1 / xp.maximum(self._back.adjoint(cover), _LEAST_COVER)
        is_odd = frame.steps | opened(frame.is_saturated, _FAR_SATURATED * optics.fwhm)
        self._is_off_limits = highest(is_odd.any(axis=1, keepdims=True), optics.fwhm)

        self._scene, self._ahead = xp.zeros_like(self._weights), xp.zeros_like(self._weights)
        none = xp.zeros_like(data)
        self._stars, self._ground = Starlight(none, none), Ground(data, none)
        self._clutter = frame.noise  # the σ of whatever lies under the stars

    def add_sources(self) -> None:
        xp, optics, frame, inside = self._backend.xp, self._optics, self._frame, self._domain.inside
        rest = xp.where(frame.is_exact, frame.data - self._stars.light, self._ground.level)
        hidden, structure = self._hidden(), self._ground.structure
        is_unusual = hidden | highest(self._is_off_limits, 2 * optics.fwhm)
        peaks = Peaks.of(rest, frame.noise, optics, is_unusual)
        height = COMPANION[0] * self._stars.glare + _OVER_STRUCTURE * structure * hidden
        least_flux = height.sum(axis=1, keepdims=True) / optics.peak(height)
        found = peaks.sources(rest, least_flux) & ~self._is_off_limits
        start = peaks.first_guess(found, free=self._scene[inside] == 0)
        self._scene[inside] += start
        self._ahead[inside] += start
        self._clutter = xp.maximum(xp.maximum(peaks.clutter_of_pixels, frame.noise), structure)
        self._shine()

    def run(self, steps: range, of: int) -> None:
        backend, data, fwhm = self._backend, self._frame.data, self._optics.fwhm
        self._ground = Ground.under(data - self._stars.light, self._hidden(), self._clutter, fwhm)
        self._clutter = backend.xp.maximum(self._clutter, self._ground.structure)
        counts = self._domain.padded(data - self._ground.level, data.dtype)
        pedestals = backend.minima(self._frame.noise, keep=2)[..., None, None]
        for step in steps:
            progress.report(step / of)
            model = self._blur.apply(self._ahead)
            backend.excess_ratio(model, counts, self._weights, self._bounds, pedestals=pedestals)
            backend.multiply_update(
                self._scene,
                self._ahead,
                self._back.adjoint(model),
                scale=self._scale,
                momentum=step / (step + 3),
                least=_LEAST_AHEAD,
            )
        self._shine()

    def parts(self) -> Parts:
        """What the PSF's error leaves around a source goes to that source, so flux is kept."""
        frame, stars, level, domain = self._frame, self._stars, self._ground.level, self._domain
        rest, starlit = without_stars(frame, level, stars, self._clutter, self._optics.fwhm)

        def left_by(ground: Array) -> Array:
            return (frame.data - stars.light - ground) * frame.is_exact

        shares = domain.padded((left_by(rest) / (stars.glare + _SMALL)).clip(-2, 2), rest.dtype)
        sources = self._scene * (1 + self._wider.adjoint(shares)).clip(0)
        pull = self._blur.adjoint(domain.padded(left_by(level), rest.dtype))
        return Parts(sources[domain.inside], rest, stars.light, starlit, pull[domain.inside])

    def _shine(self) -> None:
        blurred = (blur.apply(self._scene) for blur in (self._blur, self._wider))
        self._stars = Starlight(*(one[self._domain.inside].clip(0) for one in blurred))

    def _hidden(self) -> Array:
        """Where the ground cannot be read."""
        patches = highest(self._scene[self._domain.inside] > 0, _CLEAR * self._optics.fwhm)
        return patches | (PSF_ERROR * self._stars.glare > self._clutter)
