"""A channel's noise, as its patches show it; and which of its piles are really clipped.

The hard edge of a clipped region looks like noise. So the fit is made again without that region,
and if the noise then falls, the region is clipped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.members import PerMember
from deblur.psf.placed import is_nearly_a_point
from deblur.sensor.clipping import Clipping
from deblur.sensor.curve import Curve
from deblur.sensor.grain import most_noise, variance_line
from deblur.sensor.inpainting import faded_out, inside_of
from deblur.sensor.levels import GLARE, Levels
from deblur.sensor.observation import AT_LEAST, AT_MOST
from deblur.sensor.patches import Patches, share_of
from deblur.sensor.power import Power
from deblur.sensor.quiet import has_bright_points, quiet_noise, sharing
from deblur.sensor.spectrum import Spectrum, fit_spectrum

LEAST_NOISE = 1e-4  # of the contrast; no PSF is known better than that

_LEAST_SEEN = 0.1  # with a smaller share of real pixels, a spectrum shows only the filling
_KINKED = 1.25  # what makes the noise look this many times larger is not a blurred scene
_PLAIN = 1.05  # and what makes less than this of white noise is one
_TELLING = 0.01  # of the patches must lie in a pile to show that
_LEAST_TELLING = 100  # pixels, likewise
_NOTICEABLE = 0.2  # of the variance; tracks with less power cannot have made it look kinked
_PAPER = 0.3  # a pile of this share of the pixels is white paper, unless its edge is kinked
_SOLID = 0.05  # with less of it in solid blocks, a large pile is only noise that reaches the top
_NARROW = 0.25  # a PSF with a tap this large stops few frequencies
_ROUGHER = 6  # tuned; times the steps between neighbours
_OVER_QUIET = 1.8  # tuned; the stars' own photons, and the PSF's error, may raise the noise so far
_BANDED = 4  # tuned
_COARSEST = 1 / 32  # of the contrast; a larger grey level may be a drawing's own step


@dataclass(frozen=True)
class Noise(PerMember):
    """Arrays are (members, channels). Standard deviations are in units of the contrast."""

    white: np.ndarray  # of one pixel
    total: np.ndarray  # the white noise that is as harmful, with what the PSF does not explain
    # At a brightness between 0 and 1, the variance is total² · (dark + slope · brightness).
    dark: np.ndarray
    slope: np.ndarray
    doubt: np.ndarray  # so much more white noise may have passed for texture

    @classmethod
    def even(cls, level: np.ndarray) -> "Noise":
        none = np.zeros_like(level)
        return cls(level, np.maximum(level, LEAST_NOISE), none + 1, none, none)

    @classmethod
    def of_all(cls, channels: Sequence["Noise"]) -> "Noise":
        return cls(*(np.column_stack([getattr(c, f.name) for c in channels]) for f in fields(cls)))

    def beyond_doubt(self) -> "Noise":
        """With all that may be noise counted as such."""
        white, total = np.hypot(self.white, self.doubt), np.hypot(self.total, self.doubt)
        return replace(self, white=white, total=total, doubt=np.zeros_like(white))

    @property
    def misfit(self) -> np.ndarray:
        """The part of the total that is not white."""
        return np.sqrt(np.maximum(self.total**2 - self.white**2, 0))


class Evidence(NamedTuple):
    """One channel's patches, without whatever is not a blurred scene and its noise."""

    data: Array  # (members, patches, *shape)
    share: np.ndarray  # of each member's pixels that are real, and so have noise

    def of_members(self, which: slice | np.ndarray) -> "Evidence":
        on_device = which if isinstance(which, slice) else backend_of(self.data).asarray(which)
        return Evidence(self.data[on_device], self.share[which])

    def or_else(self, other: "Evidence", chosen: np.ndarray) -> "Evidence":
        if chosen.all() or not chosen.any():
            return other if chosen.any() else self
        backend = backend_of(self.data)
        flags = backend.asarray(chosen.reshape(-1, *[1] * (self.data.ndim - 1)))
        data = backend.xp.where(flags, other.data, self.data)
        return Evidence(data, np.where(chosen, other.share, self.share))


class Measurement(NamedTuple):
    """For one channel. Each array has an entry for each member."""

    spectrum: Spectrum
    evidence: Evidence
    noise: Noise
    has_ceiling: np.ndarray  # whether the pile there is clipped
    has_floor: np.ndarray
    has_marks: np.ndarray  # whether it has thin marks that are not what makes its noise


class Fit(NamedTuple):
    """The spectrum of some patches, and the noise of those pixels in them that were used."""

    spectrum: Spectrum
    evidence: Evidence
    white: np.ndarray
    total: np.ndarray

    def is_below(self, other: "Fit", factor: float = 1) -> np.ndarray:
        return (self.evidence.share > _LEAST_SEEN) & (factor * self.total < other.total)

    def or_else(self, other: "Fit", chosen: np.ndarray) -> "Fit":
        return Fit(
            self.spectrum.or_else(other.spectrum, chosen),
            self.evidence.or_else(other.evidence, chosen),
            np.where(chosen, other.white, self.white),
            np.where(chosen, other.total, self.total),
        )


class NoiseMeter:
    """For one channel, whose `levels` and `piles` these are."""

    def __init__(self, psf: np.ndarray, levels: Levels, piles: Clipping) -> None:
        self._psf, self._piles = psf, piles
        self._rough = (levels.rough_noise / levels.contrast)[:, 0]  # which no edge raises
        self._has_trend = levels.has_trend[:, 0]
        coarsest = np.where(levels.has_trend, 1, _COARSEST) * (not is_nearly_a_point(psf))
        self._rounding = np.minimum(levels.grey_level / levels.contrast, coarsest)[:, 0] / 12**0.5

    def measure(self, patches: Patches, mended: Array) -> Measurement:
        """`mended` is the patches' data without tracks."""
        fit, has_marks = self._fit(patches), np.zeros(len(self._rough), bool)
        if mended is not patches.data:
            change = share_of((mended - patches.data) ** 2)
            helps = change > _NOTICEABLE * fit.total**2
            if helps.any():
                clean = patches.with_data(mended)
                rest = self._fit(clean)
                helps &= rest.is_below(fit, _KINKED)
                fit, patches = fit.or_else(rest, helps), patches.or_else(clean, helps)
            has_marks = (change > 0) & ~helps

        left_out = inside_of(~patches.seen, 3)
        if (has_holes := share_of(left_out) > 0).any():
            rest = self._refit(patches, left_out, has_holes)
            fit = fit.or_else(rest, has_holes & rest.is_below(fit))
        left_out = left_out | (patches.clipped == AT_LEAST) | (patches.data > GLARE)
        fit, has_ceiling = self._without_lights(fit, patches, left_out)
        fit, has_floor = self._without_blacks(fit, patches, left_out | (patches.clipped == AT_MOST))
        noise = self._noise(self._despite_stars(fit, patches), patches)
        return Measurement(fit.spectrum, fit.evidence, noise, has_ceiling, has_floor, has_marks)

    def in_light(
        self, curve: Curve, evidence: Evidence, stored: Spectrum, noise: Noise
    ) -> tuple[Spectrum, Noise]:
        """What was measured on stored values, once more in light that is scaled to their slope.

        In stored values, a tone curve looks like an error of the PSF.
        """
        light = curve.with_unit_slope().light(evidence.data[:, None])[:, 0]
        fit = self._scaled(fit_spectrum(Power.of(light), self._psf), evidence)
        growth = fit.spectrum.own_share / stored.own_share
        dark, slope = 1 + growth * (noise.dark - 1), growth * noise.slope
        return fit.spectrum, replace(
            noise, white=fit.white, total=fit.total, dark=dark, slope=slope
        )

    def _without_lights(
        self, fit: Fit, patches: Patches, left_out: Array
    ) -> tuple[Fit, np.ndarray]:
        """A small pile at one value is clipped unless that is disproved; any other needs proof."""
        is_exact, share = self._piles.is_exact[:, 0], self._piles.share[:, 0]
        presumed = is_exact & (share < _PAPER)
        tested = self._piles.is_lit[:, 0] & (is_exact | (fit.total > _KINKED * self._rough))
        tested |= share_of(patches.data > GLARE) > 0
        if not tested.any():
            return fit, presumed
        rest = self._refit(patches, left_out, tested)
        is_plain = ~rest.is_below(fit, _PLAIN) & (fit.total < _PLAIN * fit.white)
        pile = patches.clipped == AT_LEAST
        is_plain |= share_of(inside_of(pile, 5)) < _SOLID * share_of(pile)
        is_plain &= tested & (share_of(pile) > max(_TELLING, _LEAST_TELLING / pile[0].size))
        is_kinked = tested & rest.is_below(fit, _KINKED)
        return fit.or_else(rest, tested & rest.is_below(fit)), is_kinked | (presumed & ~is_plain)

    def _without_blacks(
        self, fit: Fit, patches: Patches, left_out: Array
    ) -> tuple[Fit, np.ndarray]:
        crushed = (share_of(patches.clipped == AT_MOST) > 0) & (fit.total > _KINKED * self._rough)
        if not crushed.any():
            return fit, crushed
        rest = self._refit(patches, left_out, crushed)
        crushed &= rest.is_below(fit, _KINKED)
        return fit.or_else(rest, crushed), crushed

    def _despite_stars(self, fit: Fit, patches: Patches) -> Fit:
        """A few bright stars hold most of a spectrum, so the PSF's least error hides the noise."""
        is_starry = has_bright_points(patches.data)
        if not is_starry.any() or is_nearly_a_point(self._psf):
            return fit
        usable = patches.seen & (patches.clipped == 0)
        fine, shared = quiet_noise(patches.data, usable), sharing(patches.data, usable)
        is_starry &= fine > self._rounding / 2
        least, most = fine * is_starry, np.where(is_starry, _OVER_QUIET * fine * shared, np.inf)
        white, total = fit.white.clip(least, most), fit.total.clip(least * shared, most)
        return fit._replace(white=white, total=total)

    def _fit(self, patches: Patches) -> Fit:
        """Pixels in a pile have no noise, which matters once they are most of the picture."""
        share = share_of(patches.seen) * np.minimum(share_of(patches.clipped == 0) / _PAPER, 1)
        return self._scaled(fit_spectrum(patches.power, self._psf), Evidence(patches.data, share))

    def _refit(self, patches: Patches, left_out: Array, chosen: np.ndarray) -> Fit:
        """Without some pixels. It only holds for the chosen members."""
        which = backend_of(left_out).asarray(np.flatnonzero(chosen))
        data, kept = faded_out(patches.data[which], left_out[which], self._psf)
        spectrum = fit_spectrum(Power.of(data), self._psf)
        evidence = Evidence(data, share_of(patches.seen[which] * kept**2))
        rows = (np.cumsum(chosen) - 1).clip(0)
        return self._scaled(spectrum.of_members(rows), evidence.of_members(rows))

    def _scaled(self, spectrum: Spectrum, evidence: Evidence) -> Fit:
        """Only a share of the pixels has noise, so each of them has more."""
        share = evidence.share
        both = [spectrum.sigma, spectrum.noise] / np.sqrt(np.maximum(share, _LEAST_SEEN))
        # On a slope with no other noise, rounding makes bands, which do far more harm.
        is_banded = self._has_trend & (both[0] < _PLAIN * self._rounding)
        least, most = self._rounding * np.where(is_banded, _BANDED, 1), np.ones(len(share))
        if self._psf.max() > _NARROW:  # which stops too little to tell sharp marks from noise
            most = np.where(self._rough > 0, np.minimum(_ROUGHER * self._rough, 1), 1)
        white, total = np.maximum(np.minimum(both, most), least)
        return Fit(spectrum, evidence, white, total)

    def _noise(self, fit: Fit, patches: Patches) -> Noise:
        usable = patches.seen & (patches.clipped == 0)
        start, slope = variance_line(patches.data, usable, fit.white, self._psf).T
        own = fit.spectrum.own_share  # the rest is the same at every brightness
        doubt = fit.spectrum.doubt
        if doubt.any():
            room = most_noise(patches.data, usable) ** 2 - fit.white**2
            doubt = np.minimum(doubt, np.sqrt(room.clip(0)))
        return Noise(fit.white, fit.total, 1 + own * (start - 1), own * slope, doubt)
