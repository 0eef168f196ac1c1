"""Microscope PSFs from scalar diffraction, for a sample that matches the immersion's index."""

import math
from collections.abc import Callable
from typing import Annotated, TypeAlias

import numpy as np
from scipy import special

from deblur.errors import InputError
from deblur.psf.sampling import by_area, check_volume, offsets

Nanometres: TypeAlias = Annotated[float, "nm"]
Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (z, radius) -> (len(z), len(radius))

_MOST_SAMPLES = 4096  # along the radius, and across the aperture


def widefield(
    na: float,
    wavelength: Nanometres,
    index: float,
    pixel: Nanometres,
    step: Nanometres | None = None,
    size: int | None = None,
    depth: int | None = None,
) -> np.ndarray:
    """A widefield microscope. Lengths are in nm; 3-D with step, the distance between slices."""
    _check_optics(na, wavelength, index, pixel)
    focus = wavelength / (index - math.sqrt(index**2 - na**2))
    planes = _planes(8 * focus, step, depth)
    cone = min(math.tan(math.asin(na / index)), 1.3) * float(abs(planes).max())
    centres = offsets((3 * wavelength / na + cone) / pixel, size)
    return _sampled(_intensity(na, wavelength, index), planes, centres, pixel, wavelength / na)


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
) -> np.ndarray:
    """A confocal microscope; also takes the laser's wavelength, and a pinhole in Airy units."""
    _check_optics(na, wavelength, index, pixel)
    _check_optics(na, excitation or wavelength, index, pixel)
    if pinhole > 20:
        raise InputError(f"pinhole is in Airy units, and at most 20; got {pinhole:g}")
    lit = _intensity(na, excitation or wavelength, index)
    emitted = _intensity(na, wavelength, index)
    opening = 0.61 * pinhole * wavelength / na

    def profile(z: np.ndarray, radius: np.ndarray) -> np.ndarray:
        # Each ring of the emitted light passes with the share of its arc that the pinhole sees.
        rings = (np.arange(1024) + 0.5) / 1024 * (radius[-1] + opening)
        r, ring = np.maximum(radius, 1e-9), rings[:, None]
        arcs = np.arccos(((r**2 + ring**2 - opening**2) / (2 * r * ring)).clip(-1, 1)) * ring
        passed = emitted(z, rings) @ arcs if opening > 8 * rings[0] else emitted(z, radius)
        return lit(z, radius) * passed

    focus = wavelength / (index - math.sqrt(index**2 - na**2))
    planes = _planes((2 + pinhole) * focus, step, depth)
    centres = offsets((1 + pinhole) * 1.5 * wavelength / na / pixel, size)
    return _sampled(profile, planes, centres, pixel, wavelength / na / 2)


def _check_optics(na: float, wavelength: float, index: float, pixel: float) -> None:
    if not 0.01 <= na < index <= 4:
        raise InputError(
            f"na ({na:g}) must be from 0.01 up to the immersion's index ({index:g} ≤ 4)"
        )
    if not 100 <= wavelength <= 20000 or not 2 <= pixel <= 100 * wavelength / na:
        raise InputError(
            f"lengths are in nm, or written as 0.13um; got a wavelength of {wavelength:g} "
            f"and a pixel of {pixel:g}"
        )


def _planes(reach: float, step: float | None, depth: int | None) -> np.ndarray:
    """The distances from the focus. A slice is a plane, so it is not averaged along z."""
    if step is None and depth is not None:
        raise InputError("depth needs step, the distance between slices")
    return offsets(reach / step, depth) * step if step else np.zeros(1)


def _intensity(na: float, wavelength: float, index: float) -> Profile:
    """Debye's integral over the aperture of an aplanatic lens."""
    k, aperture = 2 * math.pi * index / wavelength, math.asin(na / index)

    def profile(z: np.ndarray, radius: np.ndarray) -> np.ndarray:
        turns = k * (radius[-1] * math.sin(aperture) + abs(z).max() * (1 - math.cos(aperture)))
        nodes, weights = special.roots_legendre(min(32 + int(turns), _MOST_SAMPLES))
        theta = (nodes + 1) * aperture / 2
        amplitudes = weights * np.sqrt(np.cos(theta)) * np.sin(theta)
        rays = amplitudes * np.exp(1j * k * np.outer(z, np.cos(theta)))
        return abs(rays @ special.j0(k * np.outer(np.sin(theta), radius))) ** 2

    return profile


def _sampled(
    profile: Profile, planes: np.ndarray, centres: np.ndarray, pixel: float, detail: float
) -> np.ndarray:
    check_volume(planes, centres, centres)
    reach = 1.5 * (abs(centres).max() + 0.5)
    radius = np.linspace(0, reach, min(int(60 * reach * pixel / detail) + 16, _MOST_SAMPLES))
    distances, which = np.unique(abs(planes), return_inverse=True)

    def plane(values: np.ndarray) -> np.ndarray:
        return by_area(
            lambda y, x: np.interp(np.hypot(y, x), radius, values), centres, detail / pixel / 2
        )

    stack = np.array([plane(values) for values in profile(distances, radius * pixel)])[which]
    return stack if len(planes) > 1 else stack[0]
