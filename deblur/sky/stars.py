"""Fits the compact sources, and takes them out of the sky.

Richardson-Lucy runs only on small patches around them, above the ground that their surroundings
show. It cannot go below that ground, so it digs no moats.
"""

from typing import NamedTuple

from deblur import progress
from deblur.backend import Array, backend_of
from deblur.sensor.inpainting import filled, near
from deblur.sky.filters import closed, highest, lowest, opened, ramp, smoothed
from deblur.sky.frame import Frame
from deblur.sky.optics import Optics
from deblur.sky.sources import Peaks
from deblur.variational.domain import Domain
from deblur.variational.periodic import PeriodicBlur

STEPS = 15

_PSF_ERROR = 0.5  # tuned; of a star's light at any pixel
_CLEAR = 0.6  # in FWHM; the ground is read no nearer than this to a patch
_COMPANION = 0.8, 1.6  # tuned; of a star's light there. Less on its wings may be the PSF's error
_CRATER, _MOAT = 2, 5  # in FWHM; how far each of them may reach
_RINGS = 8, 4  # tuned; times the sky's noise
_LEAST_AHEAD = 0.1  # see `variational.rl`
_LEAST_COVER = 0.05  # likewise
_SMALL = 1e-20


class Parts(NamedTuple):
    """A sky is the sum of its sources, as sharp as the pixels allow, and the rest."""

    sources: Array
    rest: Array
    starlit: Array  # from 0 to 1, how far the sources' light hid the rest
    pull: Array  # Kᵀ of what the fit leaves, whose slope shows where a source should move


def separated(frame: Frame, optics: Optics, boundary: str, steps: int) -> Parts:
    """In three rounds. The second one also finds what the first one's stars had hidden."""
    fit = _Fit(frame, optics, boundary)
    for round in range(3):
        if round < 2:
            fit.add_sources()
        fit.run(range(round * steps // 3, (round + 1) * steps // 3), steps)
    return fit.parts()


class _Fit:
    """`_scene` and `_ahead` lie on a grid, and the other arrays are shaped like the frame."""

    def __init__(self, frame: Frame, optics: Optics, boundary: str) -> None:
        data, self._backend = frame.data, backend_of(frame.data)
        xp, self._frame, self._optics = self._backend.xp, frame, optics
        rule = "periodic" if boundary == "periodic" else "auto"
        self._domain = domain = Domain.around(data.shape[2:], optics.glare.shape[1:], rule, 0)
        self._blur = PeriodicBlur(optics.narrowed, domain, like=data)
        self._wider = PeriodicBlur(optics.glare, domain, like=data)
        self._back = PeriodicBlur(optics.steeper, domain, like=data)
        self._weights = domain.padded(frame.seen, data.dtype)
        self._bounds = domain.padded(frame.bounds, frame.bounds.dtype)
        self._scale = 1 / xp.maximum(self._back.adjoint(self._weights), _LEAST_COVER)
        self._scene, self._ahead = xp.zeros_like(self._weights), xp.zeros_like(self._weights)
        self._light = self._glare = xp.zeros_like(data)  # the scene under each of the two blurs
        self._by_steps = highest(frame.steps.any(axis=1, keepdims=True), optics.fwhm)
        self._ground, self._clutter = data, frame.noise

    def add_sources(self) -> None:
        xp, optics, inside = self._backend.xp, self._optics, self._domain.inside
        rest = xp.where(self._frame.is_exact, self._frame.data - self._light, self._ground)
        hidden = self._hidden() | highest(self._by_steps, 2 * optics.fwhm)
        peaks = Peaks.of(rest, self._frame.noise, optics, hidden)
        least = _COMPANION[0] * self._glare.sum(axis=1, keepdims=True) / float(optics.psfs.max())
        found = peaks.sources(rest, least) & ~self._by_steps
        start = peaks.first_guess(found, self._scene[inside] == 0)
        self._scene[inside] += start
        self._ahead[inside] += start
        self._clutter = xp.maximum(peaks.clutter_of_pixels, self._frame.noise)
        self._shine()

    def run(self, steps: range, of: int) -> None:
        backend, data, fwhm = self._backend, self._frame.data, self._optics.fwhm
        self._ground = smoothed(filled(data - self._light, ~self._hidden(), ndim=2), fwhm / 2)
        counts = self._domain.padded(data - self._ground, data.dtype)
        pedestals = self._frame.noise.min(axis=(2, 3), keepdims=True)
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
        xp, frame, light = self._backend.xp, self._frame, self._light
        starlit = 1 - xp.exp(-((_PSF_ERROR * self._glare / self._clutter).clip(0, 9) ** 2))
        rest = self._without_hollows(self._ground + self._own_detail(starlit), starlit)
        error = (frame.data - light - rest) * frame.is_exact
        ratio = self._domain.padded((error / (self._glare + _SMALL)).clip(-2, 2), light.dtype)
        sources = self._scene * (1 + self._wider.adjoint(ratio)).clip(0)
        left = (frame.data - self._ground - light) * frame.is_exact
        pull = self._blur.adjoint(self._domain.padded(left, light.dtype))
        return Parts(sources[self._domain.inside], rest, starlit, pull[self._domain.inside])

    def _shine(self) -> None:
        self._light, self._glare = (
            blur.apply(self._scene)[self._domain.inside].clip(0)
            for blur in (self._blur, self._wider)
        )

    def _hidden(self) -> Array:
        """Where the ground cannot be read."""
        patches = self._scene[self._domain.inside] > 0
        hidden = near(patches, 2 * round(_CLEAR * self._optics.fwhm) + 1)
        return hidden | (_PSF_ERROR * self._glare > self._clutter)

    def _own_detail(self, starlit: Array) -> Array:
        """Of the residual, all but what the PSF's error and the stars' photons have put there."""
        xp, frame, light = self._backend.xp, self._frame, self._light
        residual = frame.data - self._ground - light
        residual = xp.where(frame.is_exact | (residual > 0), residual, (1 - starlit) * residual)
        smooth = smoothed(residual, 1)
        grain = residual - smooth
        size = xp.sqrt(smoothed(grain**2, 1.5).clip(0))
        of_sky = lowest(frame.noise, _MOAT * self._optics.fwhm)
        # Far more grain than that is no noise, but rings.
        size = xp.maximum(size / of_sky, 1)
        grain *= 1 - ramp(size, *_RINGS) / size
        is_companion = ramp(smooth / (self._glare + self._clutter), *_COMPANION)
        return residual - starlit * (1 - is_companion) * (smooth + grain)

    def _without_hollows(self, rest: Array, starlit: Array) -> Array:
        """A PSF with too faint wings leaves a crater, and one with too bright wings a moat."""
        xp, light, fwhm = self._backend.xp, self._light, self._optics.fwhm
        level, allowance = smoothed(rest, 1), self._clutter
        crater = (closed(level, _CRATER * fwhm) - level - allowance).clip(0) * starlit
        floor = opened(smoothed(self._frame.data, fwhm), _MOAT * fwhm)
        moat = smoothed(floor - level, fwhm).clip(0)
        return rest + xp.minimum(xp.maximum(crater, moat), light)
