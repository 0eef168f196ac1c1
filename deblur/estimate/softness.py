"""How wide a picture's sharpest edges are. That shows a mild blur, which has no zeros to find.

A step that a Gaussian has blurred loses a known share of its slope under a second Gaussian. See
Zhuo and Sim (2011), "Defocus map estimation from a single image". As in Delbracio and others
(2021), "Polyblur", the sharpest edges in each direction are taken for steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from deblur.backend import backend_of
from deblur.estimate.canvas import rough_noise
from deblur.estimate.pyramid import Level

_FINE, _COARSE = 0.7, 1.8  # pixels: the two σ at which slopes are taken
_STRONGEST = 0.06  # of the pixels can be near an edge that counts
_WIDEST = 6  # pixels; wider edges cannot be told apart
_DIRECTIONS, _LEAST_EDGES = 6, 12  # in a direction
_SHARPEST = 0.25  # the quantile of the widths that stands for a step
_FEW_STEPS = 0.2  # of the edges
_PAPER = 0.3  # where more of a picture is at its ceiling, that is a white ground
_OWN = 0.05  # the variance that the edges of a sharp photograph show


class Edges(NamedTuple):
    """An entry for each pixel on the ridge of a strong edge."""

    variances: np.ndarray  # of the Gaussian that would make it of a sharp photograph's step
    angles: np.ndarray  # of its slope, counter-clockwise in radians
    places: np.ndarray  # (edges, 3): part, row and column
    is_step: np.ndarray  # or else it is the flank of a thin line

    def only(self, chosen: np.ndarray) -> "Edges":
        return Edges(*(one[chosen] for one in self))

    @property
    def step_share(self) -> float:
        return np.count_nonzero(self.is_step) / max(len(self.is_step), 1)

    @property
    def are_lines(self) -> bool:
        """Whether too few are steps to go by, as in small print."""
        return self.step_share < _FEW_STEPS

    def as_if_steps(self) -> "Edges":
        """Lines then seem somewhat sharper than they are."""
        return self._replace(is_step=np.ones_like(self.is_step))

    def sharpest(self) -> tuple[np.ndarray, np.ndarray]:
        """For each direction that has enough edges: its angle, and its variance."""
        steps = self.only(self.is_step)
        bins = np.rint(steps.angles * _DIRECTIONS / np.pi).astype(int) % _DIRECTIONS
        used = np.flatnonzero(np.bincount(bins, minlength=_DIRECTIONS) >= _LEAST_EDGES)
        variances = [np.quantile(steps.variances[bins == one], _SHARPEST) for one in used]
        return used * np.pi / _DIRECTIONS, np.array(variances)

    def ellipse(self) -> tuple[float, float, float] | None:
        """The larger and the smaller σ, and the first one's angle in degrees, if edges tell."""
        angles, variances = self.sharpest()
        if len(angles) < 2:
            return None
        terms = np.column_stack([np.ones(len(angles)), np.cos(2 * angles), np.sin(2 * angles)])
        normal = terms.T @ terms + np.diag([0, 0.2, 0.2])  # in doubt, it is round
        mean, cos, sin = np.linalg.solve(normal, terms.T @ variances)
        larger, smaller = np.sqrt(np.maximum(mean + np.hypot(cos, sin) * np.array([1, -1]), 0.01))
        return float(larger), float(smaller), float(np.degrees(np.arctan2(sin, cos)) / 2 % 180)


def edges_of(level: Level, is_bent: bool) -> Edges:
    """None lies near a missing pixel, or near a light that is clipped."""
    light, missing, clipped = (
        backend_of(one).to_host(one) for one in (level.light(is_bent), level.missing, level.clipped)
    )
    is_paper = clipped.mean() > _PAPER
    flaws = (missing > 0.5) | ((clipped > 0.1) & ~is_paper)
    fine, coarse = (_slopes(light, sigma) for sigma in (_FINE, _COARSE))
    steep = np.hypot(*coarse)
    # An edge in a shadow is as telling as one in the light, if noise allows.
    worth = steep / np.sqrt(ndimage.uniform_filter(light, (0, 9, 9)).clip(0) + 0.05)
    worth[ndimage.maximum_filter(flaws, (0, 9, 9), mode="constant", cval=True)] = 0
    strong = worth > np.quantile(worth[:, ::2, ::2], 1 - _STRONGEST)
    places = np.argwhere(strong & (steep > rough_noise(light)))
    part, row, column = places.T
    own = steep[part, row, column]
    normals = coarse[:, part, row, column] / own

    def across(values: np.ndarray, distance: float | np.ndarray) -> np.ndarray:
        down, right = distance * normals
        return ndimage.map_coordinates(values, [part, row + down, column + right], order=1)

    def slope_at(distance: np.ndarray) -> np.ndarray:
        return (np.array([across(one, distance) for one in coarse]) * normals).sum(axis=0)

    on_ridge = (own >= across(steep, 1)) & (own > across(steep, -1))
    ratios = np.maximum((fine[:, part, row, column] * normals).sum(axis=0) / own, 1.001) ** 2
    variances = (_COARSE**2 - ratios * _FINE**2) / (ratios - 1)
    # The flank of a thin line is steeper than any step, and has its other flank beside it.
    reach = np.sqrt(variances.clip(0, _WIDEST**2)) + 2.5
    is_step = np.minimum(slope_at(reach), slope_at(-reach)) > -0.1 * own
    edges = Edges(
        np.minimum(variances, _WIDEST**2) - _OWN,
        np.arctan2(-normals[0], normals[1]),
        places,
        is_step,
    )
    return edges.only(on_ridge)


def _slopes(light: np.ndarray, sigma: float) -> np.ndarray:
    orders = (1, 0), (0, 1)
    return np.array([ndimage.gaussian_filter(light, sigma, one, axes=(1, 2)) for one in orders])
