"""The PSF models. A function's parameters and first line are what `deblur psf` lists.

Lengths are in pixels. Angles are in degrees, counter-clockwise from the horizontal on the screen.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from deblur.errors import InputError
from deblur.psf.microscope import confocal, widefield
from deblur.psf.sampling import by_area, check_volume, offsets, overlap

FWHM_PER_SIGMA = 2 * math.sqrt(2 * math.log(2))


def gaussian(
    sigma: float | None = None,
    fwhm: float | None = None,
    sigma_y: float | None = None,
    sigma_z: float | None = None,
    angle: float = 0,
    size: int | None = None,
) -> np.ndarray:
    """A Gaussian of width sigma or fwhm; elliptical with sigma_y, and 3-D with sigma_z."""
    if (sigma is None) == (fwhm is None):
        raise InputError("gaussian needs either sigma or fwhm, as in gaussian:sigma=2")
    along = sigma or (fwhm or 0) / FWHM_PER_SIGMA
    across = sigma_y or along
    if along == across or angle % 180 == 0:
        plane = np.outer(_bell(across, size), _bell(along, size))
    else:
        cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))

        def density(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            return np.exp(
                -(((x * cos - y * sin) / along) ** 2 + ((x * sin + y * cos) / across) ** 2) / 2
            )

        plane = by_area(density, offsets(4 * max(along, across), size), min(along, across))
    if sigma_z is None:
        return plane
    depth = _bell(sigma_z, None)
    check_volume(depth, plane.ravel())
    return np.multiply.outer(depth, plane)


def _bell(sigma: float, size: int | None) -> np.ndarray:
    distance = abs(offsets(4 * sigma, size))
    return scipy.special.ndtr((0.5 - distance) / sigma) - scipy.special.ndtr(
        (-0.5 - distance) / sigma
    )


def motion(length: float, angle: float = 0) -> np.ndarray:
    """Steady motion along a straight line."""
    direction = np.array([-math.sin(math.radians(angle)), math.cos(math.radians(angle))])
    return _traced(np.outer([-length / 2, length / 2], direction))


def _traced(path: np.ndarray) -> np.ndarray:
    """The time that a point spends on each pixel, moving through the (y, x) rows of `path`."""
    rows, columns = (offsets(reach) for reach in abs(path).max(axis=0))
    taps = np.zeros((len(rows), len(columns)))
    for start, step in zip(path[:-1], np.diff(path, axis=0), strict=True):
        crossings = [
            (centres + 0.5 - start[axis]) / step[axis]
            for axis, centres in enumerate((rows, columns))
            if abs(step[axis]) > 1e-12
        ]
        times = np.unique(np.concatenate([[0, 1], *crossings]).clip(0, 1).round(11))
        middles = start + np.outer((times[1:] + times[:-1]) / 2, step)
        pixels = (np.rint(middles).astype(int) - (rows[0], columns[0])).clip(
            0, np.subtract(taps.shape, 1)
        )
        np.add.at(taps, tuple(pixels.T), np.diff(times))
    return taps


def disk(radius: float) -> np.ndarray:
    """A lens out of focus."""
    centres = offsets(radius)
    corners = (np.append(centres, centres[-1] + 1) - 0.5) / radius
    y, x = np.minimum(abs(corners), 1)[:, None], np.minimum(abs(corners), 1)

    def under_arc(t: np.ndarray) -> np.ndarray:
        return (t * np.sqrt(1 - t * t) + np.arcsin(t)) / 2

    # The unit disk's area between the axes and each corner; the arc is above y up to `flat`.
    flat = np.minimum(x, np.sqrt(1 - y * y))
    area = (y * flat + under_arc(x) - under_arc(flat)) * np.outer(
        np.sign(corners), np.sign(corners)
    )
    taps = np.diff(np.diff(area, axis=0), axis=1)
    return taps * (taps > 1e-8 * taps.max())


def box(size: float) -> np.ndarray:
    """The mean over a square."""
    side = overlap(offsets(size / 2), size / 2)
    return np.outer(side, side)


def moffat(fwhm: float, beta: float = 2.5, size: int | None = None) -> np.ndarray:
    """A star through the atmosphere; a lower beta gives wider wings."""
    if beta < 1:
        raise InputError(f"beta must be at least 1; got {beta:g}")

    def density(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return moffat_profile(x * x + y * y, fwhm, beta)

    return by_area(density, offsets(4 * fwhm, size), fwhm / 4)


def moffat_profile(squares: np.ndarray, fwhm: float, beta: float) -> np.ndarray:
    """Its height at these squared distances from its centre, where that is 1."""
    scale = 4 * math.expm1(math.log(2) / beta) / fwhm**2
    return np.exp(-beta * np.log1p(scale * squares))


def airy(fwhm: float, size: int | None = None) -> np.ndarray:
    """Diffraction at a round aperture; the first dark ring is at 1.185 fwhm."""

    def density(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        v = np.maximum(3.23268 * np.hypot(y, x) / fwhm, 1e-9)
        return (2 * scipy.special.j1(v) / v) ** 2

    return by_area(density, offsets(6 * fwhm, size), fwhm / 4)


def shake(size: float = 21, seed: int = 0) -> np.ndarray:
    """A random hand-held path, size pixels across."""
    random, time = np.random.default_rng(seed), np.linspace(0, 1, 200)[:, None, None]
    waves = np.arange(1, 7)[:, None]
    phases, sizes = random.uniform(0, 2 * np.pi, (6, 2)), random.uniform(0.3, 1, (6, 2))
    path = (sizes / waves**1.2 * np.sin(np.pi * waves * time + phases)).sum(axis=1)
    path -= path.mean(axis=0)
    return _traced(path * (size - min(size / 2, 1)) / np.ptp(path, axis=0).max())


MODELS: dict[str, Callable[..., Any]] = {
    model.__name__: model
    for model in (gaussian, motion, disk, box, moffat, airy, shake, widefield, confocal)
}
