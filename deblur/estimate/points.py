"""Whether a picture is a field of stars or beads, and their mean as its estimate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from deblur.errors import InputError
from deblur.estimate.canvas import rough_noise
from deblur.estimate.result import PsfEstimate
from deblur.psf.ball import without_ball
from deblur.psf.beads import mean_bead
from deblur.psf.peaks import background, peaks_of
from deblur.psf.points import Points, half_widths, mean_point
from deblur.sensor.levels import GLARE
from deblur.sensor.quiet import SOME_POINTS, has_bright_points
from deblur.sky.recognition import LEAST_SIDE, Signs

_DARK = 0.25  # of the contrast, for nine pixels in ten
_WIDEST = 1.35  # a ball's diameter is at most so many times its width at half maximum
_ONE_BEAD = 0.75  # the confidence in it; unlike a star, it cannot be a galaxy
_HAZE = 0.1  # of the brightest bead, for the spread of most voxels
_THINNEST_BEAD, _WIDEST_BEAD = 1.3, 6  # its FWHM, in slices and in pixels
_LEAST_POINTS = 4  # fewer may be lamps or glints, and no stars


class Bead(NamedTuple):
    """In nm."""

    diameter: float
    spacing: Mapping[str, float]

    def taken_out_of(self, psf: np.ndarray) -> np.ndarray:
        letters = "ZYX"[-psf.ndim :]
        if missing := [letter for letter in letters if letter not in self.spacing]:
            raise InputError(
                f"bead needs the voxel's size, and the picture states none along "
                f"{' or '.join(missing)}; set it in Fiji, or as the spacing of a Picture"
            )
        voxel = [self.spacing[letter] for letter in letters]
        seen = half_widths(psf)[-1] * voxel[-1]
        if self.diameter > _WIDEST * seen:
            raise InputError(f"bead is {self.diameter:g} nm, but these look {seen:.0f} nm wide")
        return without_ball(psf, self.diameter, voxel)


def is_field_of_points(image: np.ndarray, size: int | None) -> bool:
    """Whether it has enough points that are alike, and is otherwise empty or plainly a sky."""
    low, middle, high = np.percentile(image, [10, 50, 90])
    is_empty = high - middle <= 2 * (middle - low) + 0.03
    is_empty &= high - low <= 0.25 + 2.6 * rough_noise(image)
    is_plane = image.ndim == 2 and min(image.shape) >= LEAST_SIDE
    may_be_sky = is_plane and has_bright_points(image[None, None], SOME_POINTS).item()
    is_dark = high - low < _DARK * np.clip(np.percentile(image, 99.9), 1, GLARE)
    may_be_beads = image.ndim == 3 and _outshines_its_haze(image, high - low)
    mean_of = mean_bead if image.ndim == 3 else mean_point
    found = mean_of(image, size) if is_empty or may_be_sky or may_be_beads else None
    if found and may_be_beads and _are_alike(found) and _is_compact(found.psf, len(image)):
        return True
    if found is None or found.used < _LEAST_POINTS:
        return False
    if may_be_sky and Signs.of(image[None, None], found.psf).show_sky(is_dark).item():
        return True
    return bool(is_empty and _are_alike(found)) and not _has_dark_spots(image)


def from_points(
    image: np.ndarray, size: int | None, bead: Bead | None = None
) -> PsfEstimate | None:
    if image.ndim == 3:
        found = mean_bead(image, size)
    else:
        found = mean_point(image, size) or mean_point(image, size, any_peak=True)
    if found is None:
        return None
    if bead:
        found = found._replace(psf=bead.taken_out_of(found.psf))
    fwhm = tuple(half_widths(found.psf).tolist())
    confidence = found.used / (found.used + 1)  # by the rule of succession; it is not calibrated
    if image.ndim == 3:
        confidence = max(confidence, _ONE_BEAD) * (1 - found.error)
    return PsfEstimate(found.psf, "points", None, found.used, fwhm, confidence, gamma=1.0)


def _are_alike(points: Points) -> bool:
    return points.used >= min(points.found / 5, 30)


def _outshines_its_haze(stack: np.ndarray, spread: float) -> bool:
    """As a few beads do, though their own haze may fill the stack."""
    brightest = np.minimum(stack[1:], stack[:-1]).max(initial=0)  # which is no cosmic ray
    return bool(spread < _HAZE * brightest)


def _is_compact(bead: np.ndarray, slices: int) -> bool:
    depth, *plane = half_widths(bead)
    return bool(_THINNEST_BEAD < depth < slices / 2 and max(plane) < _WIDEST_BEAD)


def _has_dark_spots(image: np.ndarray) -> bool:
    """Craters and grains come with their shadows, and stars do not."""
    image = image - background(image)
    bright, dark = (peaks_of(one)[1][:_LEAST_POINTS].sum() for one in (image, -image))
    return bool(dark > bright / 2)
