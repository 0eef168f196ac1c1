"""Finds compact sources: stars, close groups of them, and small galaxies."""

from typing import Any, NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.sky.filters import highest, ramp, usual_size
from deblur.sky.optics import Optics

_SIGMAS = 4.5  # white noise has such a peak among about 200,000 pixels
_TEXTURES = 9  # tuned; a galaxy's texture has far more high peaks than noise has
_MEDIAN_SIZE = 0.65  # of noise, in σ
_TEXTURED = 1.3  # times the noise; a lower clutter may be chance
_CLUTTER_SIGMA = 3  # in FWHM
# Tuned; of a star's sharpness. Sources 1.2 and 1.6 times as wide have this much. The wider ones
# are only fitted if they stand so high above the clutter that a linear filter would ring.
_STARLIKE, _COMPACT = 0.78, 0.5
_HIGH = 40, 120
_RIDGE_REACH = 2  # in FWHM
_RIDGE = 0.3  # tuned; a ridge keeps this share of its height that far away, on both sides
_OUTSHONE, _OUTSHINING = 0.1, 4  # a peak below this share of one within so many FWHM waits its turn
_PATCH = 1.2  # in FWHM, from a source's middle
_RIM_TEXTURES = 14  # tuned; between the two shares below
_RIM = 0.05, 0.27  # of a source's peak, where its patch ends: sooner, if texture could get into it


class Peaks(NamedTuple):
    """A sky as its `peak_filter` shows it. All arrays but `of_channels` are for their sum."""

    optics: Optics
    of_channels: Array
    flux: Array
    noise: Array  # the σ of `flux`
    clutter: Array  # the same with the texture near by

    @classmethod
    def of(cls, data: Array, noise: Array, optics: Optics, hidden: Array) -> "Peaks":
        """The `hidden` pixels do not count for the clutter."""
        xp, own = backend_of(data).xp, optics.filtered(data, optics.peak_filter)
        flux = own.sum(axis=1, keepdims=True)
        variance = (noise * optics.noise_gain(optics.peak_filter, data)) ** 2
        noise = xp.sqrt(variance.sum(axis=1, keepdims=True))
        ordinary = xp.where(hidden.any(axis=1, keepdims=True), _MEDIAN_SIZE * noise, flux)
        clutter = usual_size(ordinary, noise, _CLUTTER_SIGMA * optics.fwhm)
        return cls(optics, own, flux, noise, clutter)

    @property
    def clutter_of_pixels(self) -> Array:
        """As the σ of white noise in one channel."""
        gain = self.optics.noise_gain(self.optics.peak_filter, self.flux).mean(
            axis=1, keepdims=True
        )
        return self.clutter / (gain * self.of_channels.shape[1] ** 0.5)

    def sources(self, data: Array, least: Array | float = 0) -> Array:
        """True at the middle of each source that has at least this flux."""
        xp, optics = backend_of(data).xp, self.optics
        found = self.flux > xp.maximum(_SIGMAS * self.clutter, least)
        found &= self.flux == highest(self.flux, optics.fwhm / 3)
        found &= self.flux > _OUTSHONE * highest(self.flux, _OUTSHINING * optics.fwhm)
        places = xp.nonzero(found)
        flux, clutter, texture = self.flux[places], self.clutter[places], self._texture(places)
        is_source = flux > xp.hypot(_SIGMAS * clutter, _TEXTURES * texture)
        sharpness = _STARLIKE + (_COMPACT - _STARLIKE) * ramp(flux / clutter, *_HIGH)
        body = optics.filtered(data, optics.body_filter).sum(axis=1, keepdims=True)[places]
        is_source &= flux > sharpness * body
        found[places] = is_source & ~_on_ridges(self.flux, places, _RIDGE_REACH * optics.longest)
        return found

    def first_guess(self, sources: Array, free: Array) -> Array:
        """A scene that is positive on the `free` pixels of each source's patch, and 0 elsewhere."""
        xp, flux = backend_of(sources).xp, self.flux
        tops = highest(flux * sources, _PATCH * self.optics.fwhm)
        rim = xp.clip(_RIM_TEXTURES * self._texture(...), _RIM[0] * tops, _RIM[1] * tops)
        patches = free & (tops > 0) & (flux > rim)
        # A star's peak is narrower than the PSF, so this holds about its flux.
        start = 2 * self.optics.peak(flux) * xp.maximum(self.of_channels, _RIM[0] * flux)
        return patches * start

    def _texture(self, where: Any) -> Array:
        """The clutter beyond the noise."""
        return (self.clutter[where] ** 2 - (_TEXTURED * self.noise[where]) ** 2).clip(0) ** 0.5


def _on_ridges(flux: Array, places: tuple[Array, ...], reach: float) -> Array:
    """Arms, filaments, trails and the edges of a stacked frame all have peaks along them."""
    backend, (height, width) = backend_of(flux), flux.shape[-2:]
    member, channel, y, x = (index[:, None, None] for index in places)
    ends = reach * np.exp(1j * np.pi * np.arange(24) / 12).reshape(2, -1)
    down, across = (backend.asarray(np.rint(part), int) for part in (ends.imag, ends.real))
    around = flux[member, channel, (y + down).clip(0, height - 1), (x + across).clip(0, width - 1)]
    return around.min(axis=1).max(axis=1) > _RIDGE * flux[places]
