"""Whether a picture is a sky.

Under a filter that is blind to the ground, a star is a high peak in a shallow trough. An edge, such
as a planet's limb or a crater's shadow, is as deep on one side as it is high on the other.
"""

from typing import NamedTuple

import numpy as np

from deblur.backend import Array, backend_of
from deblur.psf.placed import Psf
from deblur.sensor.noise import LEAST_NOISE
from deblur.sensor.quiet import roughness
from deblur.sky.filters import filtered, highest, lowest, usual_size
from deblur.sky.marks import steps_in
from deblur.sky.noise import MAP_SIGMA
from deblur.sky.optics import Optics

LEAST_SIDE = 32  # pixels; a smaller picture shows too little

_SIGMAS = 6
_TROUGH, _EDGE = 0.3, 0.4  # of the peak beside it; a star's trough is about 0.2
# Of the fourth powers of heights over those of depths. Skies give 13 to 900; planets and
# photographs give up to 7; and a small bright craft under a wide PSF gives 20, with few peaks.
_POINTED, _PLAINLY_POINTED = 10, 100
_RIM = 2.5  # in FWHM; so far from the border, a slope that is mirrored looks like an edge
_ROOM = 4.5  # times the range below the median. A photograph's lamps clip sooner
_PLAIN_GROUND = 2  # times the noise
_SOME_STARS = 5
_FEW_EDGES = 0.15  # for each star; a photograph with bright lamps has more
_EACH = np.s_[:, None, None, None]  # sets a figure for each member against its patches


class Signs(NamedTuple):
    """For each member."""

    stars: np.ndarray  # how many
    edges: np.ndarray
    pointedness: np.ndarray
    has_faint_ground: np.ndarray  # beside its peaks, or beside its noise

    @classmethod
    def of(cls, patches: Array, psf: np.ndarray, clipped: Array | None = None) -> "Signs":
        """From grey patches with a contrast of 1: (members, patches, height, width)."""
        backend, optics = backend_of(patches), Optics.of(Psf.even(psf[None]))
        xp, flux = backend.xp, filtered(patches, optics.peak_filter)
        rim = min(round(_RIM * optics.fwhm), min(flux.shape[-2:]) // 4)
        for lines in (flux, flux.swapaxes(2, 3)):
            lines[..., :rim] = lines[..., -rim:] = 0
        noise = usual_size(roughness(patches), LEAST_NOISE, MAP_SIGMA)
        of_noise = optics.noise_gain(optics.peak_filter, noise) * noise
        clutter = 1.48 * _quantile(abs(flux[..., rim:-rim, rim:-rim]), 0.5)
        least = _SIGMAS * xp.maximum(of_noise, clutter)
        top, depth = highest(flux, 2 * optics.fwhm), -lowest(flux, 2 * optics.fwhm)
        stars = (flux == top) & (top > least) & (depth < _TROUGH * top + least / 2)
        if clipped is not None:  # lamps are all clipped, and stars only the brightest few
            stars &= ~highest(clipped, optics.fwhm)
        # The edges within a stacked frame are sharp, and so no part of the scene.
        flux *= highest(stars, rim) | ~highest(steps_in(patches, noise, optics), rim)
        edges = (-flux == depth) & (depth > least) & (depth > _EDGE * top + least / 2)
        powers = ((flux / (backend.maxima(abs(flux))[_EACH] + 1e-30)) ** 2) ** 2
        sums = [backend.sums(one) for one in (stars, edges, powers * (flux > 0), powers)]
        darkest, middle = _quantile(patches, 0.005), _quantile(patches, 0.5)
        is_faint = backend.maxima(patches)[_EACH] - middle > _ROOM * (middle - darkest)
        is_faint |= clutter < _PLAIN_GROUND * _quantile(of_noise, 0.5)
        figures = xp.stack([one.astype(float) for one in (*sums, is_faint.ravel())])
        stars, edges, above, total, is_faint = backend.to_host(figures)
        return cls(stars, edges, above / np.maximum(total - above, 1e-30), is_faint > 0)

    def show_sky(self, is_likely: np.ndarray | bool = False) -> np.ndarray:
        """Where a sky `is_likely` anyway, one star will do, and a galaxy may have many edges."""
        is_plain = self.pointedness > _PLAINLY_POINTED
        is_clear = ((self.stars >= _SOME_STARS) | is_plain) & (self.edges < _FEW_EDGES * self.stars)
        is_clear &= self.has_faint_ground
        is_possible = is_likely & (self.stars > 0) & ((self.stars >= self.edges) | is_plain)
        return (is_clear | is_possible) & (self.pointedness > _POINTED)


def _quantile(patches: Array, share: float) -> Array:
    """Of a sample of each member, ready to broadcast."""
    sample = backend_of(patches).xp.sort(patches[..., ::3, ::3].reshape(len(patches), -1), axis=1)
    return sample[:, int(share * sample.shape[1])].reshape(-1, 1, 1, 1)
