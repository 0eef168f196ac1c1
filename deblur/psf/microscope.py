"""Microscope PSFs from scalar diffraction.

A sample whose index differs from the immersion's adds the spherical aberration of Gibson and Lanni
(1992), for a coverslip and an immersion that the lens was designed for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, TypeAlias

import numpy as np
import scipy  # its submodules load on first use

from deblur.errors import InputError
from deblur.psf.sampling import check_volume, offsets, round_by_area

Nanometres: TypeAlias = Annotated[float, "nm"]
Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (z, radius) -> (len(z), len(radius))

_MOST_SAMPLES = 4096  # along the radius, and across the aperture
_LEAST_FOCUS = 200  # nm; a smaller one does nothing, and so is meant in micrometres
_STEEPEST = 1.3  # of the cone that the frame holds; steeper rays only add an even haze
_MOST_CONE = 128  # pixels, likewise
_LEAST_FADED = 64  # pixels; a wider cone fades out
_FADE = 0.6  # of its radius, from which it does
_MOST_CONE_TAPS = 2e7


def widefield(
    na: float,
    wavelength: Nanometres,
    index: float,
    pixel: Nanometres,
    step: Nanometres | None = None,
    size: int | None = None,
    depth: int | None = None,
    sample_index: float | None = None,
    focus: Nanometres | None = None,
) -> np.ndarray:
    """A widefield microscope. Lengths are in nm; 3-D with step, the distance between slices."""
    lens = _Lens.checked(na, wavelength, index, pixel, sample_index, focus)
    planes = _planes(8 * lens.depth_of_field + lens.caustic, step, depth)
    cone = min(math.tan(math.asin(na / index)), _STEEPEST) * (abs(planes).max() + lens.caustic)
    cone = min(cone / pixel, _MOST_CONE, math.sqrt(_MOST_CONE_TAPS / len(planes)) / 2)
    centres = offsets(3 * wavelength / na / pixel + cone, size)
    psf = _sampled(lens.intensity, lens, planes, centres, pixel, wavelength / na)
    if size is None and cone > _LEAST_FADED:  # a hard cut would put a ghost beside bright edges
        beyond = (np.hypot(centres[:, None], centres) / centres[-1] - _FADE) / (1 - _FADE)
        psf *= (1 + np.cos(np.pi * beyond.clip(0, 1))) / 2
    return psf


def confocal(
    na: float,
    wavelength: Nanometres,
    index: float,
    pixel: Nanometres,
    step: Nanometres | None = None,
    excitation: Nanometres | None = None,
    pinhole: float = 1,
    size: int | None = None,
    depth: int | None = None,
    sample_index: float | None = None,
    focus: Nanometres | None = None,
) -> np.ndarray:
    """A confocal microscope; also takes the laser's wavelength, and a pinhole in Airy units."""
    lens = _Lens.checked(na, wavelength, index, pixel, sample_index, focus)
    lit = _Lens.checked(na, excitation or wavelength, index, pixel, sample_index, focus).intensity
    if pinhole > 20:
        raise InputError(f"pinhole is in Airy units, and at most 20; got {pinhole:g}")
    emitted, opening = lens.intensity, 0.61 * pinhole * wavelength / na

    def profile(z: np.ndarray, radius: np.ndarray) -> np.ndarray:
        # Each ring of the emitted light passes with the share of its arc that the pinhole sees.
        rings = (np.arange(1024) + 0.5) / 1024 * (radius[-1] + opening)
        r, ring = np.maximum(radius, 1e-9), rings[:, None]
        arcs = np.arccos(((r**2 + ring**2 - opening**2) / (2 * r * ring)).clip(-1, 1)) * ring
        passed = emitted(z, rings) @ arcs if opening > 8 * rings[0] else emitted(z, radius)
        return lit(z, radius) * passed

    planes = _planes((2 + pinhole) * lens.depth_of_field + lens.caustic, step, depth)
    centres = offsets((1 + pinhole) * 1.5 * wavelength / na / pixel, size)
    return _sampled(profile, lens, planes, centres, pixel, wavelength / na / 2)


def finest_sides(na: float, wavelength: float, index: float) -> tuple[float, float]:
    """The largest pixel and step that miss none of a widefield microscope's detail, in nm."""
    return wavelength / (4 * na), _Lens(
        min(na, index), wavelength, index, index, 0
    ).depth_of_field / 2


@dataclass(frozen=True)
class _Lens:
    """Focused on a point that lies `focus` beyond the coverslip. A larger z is deeper."""

    na: float
    wavelength: float
    index: float
    sample_index: float
    focus: float

    @classmethod
    def checked(
        cls,
        na: float,
        wavelength: float,
        index: float,
        pixel: float,
        sample_index: float | None,
        focus: float | None,
    ) -> "_Lens":
        if not 0.01 <= na < index <= 4:
            raise InputError(
                f"na ({na:g}) must be from 0.01 up to the immersion's index ({index:g} ≤ 4)"
            )
        if not 100 <= wavelength <= 20000 or not 2 <= pixel <= 100 * wavelength / na:
            raise InputError(
                f"lengths are in nm, or written as 0.13um; got a wavelength of {wavelength:g} "
                f"and a pixel of {pixel:g}"
            )
        if (sample_index is None) != (focus is None):
            raise InputError(
                "sample_index and focus, the distance from the coverslip, only work together; "
                "add them as in sample_index=1.33,focus=10um"
            )
        lens = cls(na, wavelength, index, index, 0)
        if sample_index is None or focus is None:
            return lens
        if not 1 <= sample_index <= 4:
            raise InputError(f"sample_index must be from 1 to 4; got {sample_index:g}")
        if 0 < focus < _LEAST_FOCUS:
            raise InputError(f"focus is in nm, or written as 15um; got {focus:g}")
        lens = replace(lens, sample_index=sample_index, focus=focus)
        if lens.caustic > _MOST_SAMPLES / 8 * wavelength:
            raise InputError(f"at a focus of {focus / 1000:g} um, such a sample gives no image")
        return lens

    @property
    def depth_of_field(self) -> float:
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.na**2))

    @property
    def caustic(self) -> float:
        """The length over which the rays cross the axis."""
        return float(np.ptp(self._crossings))

    @property
    def _crossings(self) -> np.ndarray:
        """The z at which rays meet the axis, counted from that of the paraxial ones."""
        sines = np.linspace(0, min(self.na, 0.95 * self.sample_index), 16)
        in_oil, in_sample = (np.sqrt(n**2 - sines**2) for n in (self.index, self.sample_index))
        return self.focus * (in_oil / in_sample - self.index / self.sample_index)

    def brightest(self) -> float:
        """The z of the best focus."""
        if not self.caustic:
            return 0
        first, last = self._crossings.min(), self._crossings.max()
        z = np.linspace(first - self.depth_of_field, last + self.depth_of_field, 1024)
        return float(z[self.intensity(z, np.zeros(1)).argmax()])

    def intensity(self, z: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """Debye's integral over the aperture of an aplanatic lens."""
        k, aperture = 2 * math.pi / self.wavelength, math.asin(self.na / self.index)
        defocus = (abs(z).max() + self.caustic) * self.index * (1 - math.cos(aperture))
        turns = k * (radius[-1] * self.na + defocus)
        nodes, weights = scipy.special.roots_legendre(min(32 + int(turns), _MOST_SAMPLES))
        theta = (nodes + 1) * aperture / 2
        sines, in_oil = self.index * np.sin(theta), self.index * np.cos(theta)
        in_sample = np.sqrt(self.sample_index**2 - sines**2 + 0j)  # steeper rays die out in it
        stage = z + self.focus * self.index / self.sample_index
        paths = self.focus * in_sample - np.outer(stage, in_oil)
        rays = weights * np.sqrt(np.cos(theta)) * np.sin(theta) * np.exp(1j * k * paths)
        waves = scipy.special.j0(k * np.outer(sines, radius))
        return (rays.real @ waves) ** 2 + (rays.imag @ waves) ** 2


def _planes(reach: float, step: float | None, depth: int | None) -> np.ndarray:
    """The distances from the focus. A slice is a plane, so it is not averaged along z."""
    if step is None and depth is not None:
        raise InputError("depth needs step, the distance between slices")
    return offsets(reach / abs(step), depth) * step if step else np.zeros(1)


def _sampled(
    profile: Profile,
    lens: _Lens,
    planes: np.ndarray,
    centres: np.ndarray,
    pixel: float,
    detail: float,
) -> np.ndarray:
    check_volume(planes, centres, centres)
    reach = 1.5 * (abs(centres).max() + 0.5)
    radius = np.linspace(0, reach, min(int(60 * reach * pixel / detail) + 16, _MOST_SAMPLES))
    distances, which = np.unique(planes if lens.caustic else abs(planes), return_inverse=True)
    profiles = profile(distances + lens.brightest(), radius * pixel)
    stack = round_by_area(profiles[which], radius[1], centres, detail / pixel / 2)
    return stack if len(planes) > 1 else stack[0]
