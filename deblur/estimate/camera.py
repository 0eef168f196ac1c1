"""The path of a camera that shifts and turns, and the kernel that it draws at each place.

A small turn moves each place at a right angle to its offset from the centre. See Whyte and others
(2010), "Non-uniform deblurring for shaken images".
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

POSES = 40

_WINGS = 2.5  # of a Gaussian, in σ
_MOST_TAPS = 400  # that are put in order; it takes the cube of that in time
_NEAR = 1.2  # pixels: the σ within which two taps are neighbours on a path


class CameraPath(NamedTuple):
    """Its `poses` are (POSES, 3), at equal times: the turn, and the shifts down and across.

    All are in pixels. A turn is measured at the frame's corner.
    """

    poses: np.ndarray
    softness: float = 0  # the σ of a Gaussian, for what the lens adds

    @classmethod
    def through(cls, times: np.ndarray) -> "CameraPath":
        """From the time spent in each pose: (turns, down, across), centred on its middle entry.

        The order is that of Fiedler's vector of the graph that links near poses.
        """
        brightest = np.argsort(-times, axis=None, kind="stable")[:_MOST_TAPS]
        brightest = brightest[times.ravel()[brightest] > 0]
        taps, shares = np.c_[np.unravel_index(brightest, times.shape)], times.ravel()[brightest]
        gaps = np.linalg.norm(taps[:, None] - taps, axis=-1)
        links = np.exp(-((gaps / _NEAR) ** 2) / 2) + 1e-3 / (1 + gaps) ** 2  # islands join too
        links *= np.sqrt(np.outer(shares, shares))
        scale = links.sum(axis=1) ** -0.5
        vectors = np.linalg.eigh(links * np.outer(scale, scale))[1]
        order = np.argsort(vectors[:, -min(2, len(taps))] * scale, kind="stable")
        shares = shares[order] / shares.sum()
        clock = np.r_[0, shares.cumsum()]
        sums = np.pad((shares[:, None] * taps[order]).cumsum(axis=0), [(1, 0), (0, 0)])
        ticks = np.linspace(0, 1, POSES + 1)
        poses = POSES * np.diff([np.interp(ticks, clock, one) for one in sums.T]).T
        poses = ndimage.gaussian_filter1d(poses, POSES / 24, axis=0, mode="nearest")
        return cls(poses - np.array(times.shape) // 2)

    @property
    def extent(self) -> int:
        """Of its kernels, halfway to the corners."""
        corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) / 2
        return math.ceil(np.ptp(self._traces(corners), axis=1).max(axis=1).mean()) + 1

    @property
    def turn(self) -> float:
        return float(np.ptp(self.poses[:, 0]))

    def enlarged(self, factor: float) -> "CameraPath":
        return CameraPath(factor * self.poses, factor * self.softness)

    def boxed(self) -> "CameraPath":
        """Centred in the box that holds it."""
        middle = (self.poses.min(axis=0) + self.poses.max(axis=0)) / 2
        return self._replace(poses=self.poses - middle)

    def centred(self) -> "CameraPath":
        """On its mean, so that a restored picture stays in its place."""
        return self._replace(poses=self.poses - self.poses.mean(axis=0))

    def kernels(self, places: np.ndarray) -> np.ndarray:
        """(places, height, width). See `places_in`."""
        longest = abs(np.diff(self.poses, axis=0)).sum(axis=1).max()
        zoom = max(math.ceil(2 * longest), 1)  # so that a quick move leaves no dots
        finer = ndimage.zoom(self.poses, (zoom, 1), order=1, mode="nearest", grid_mode=True)
        traces = CameraPath(finer)._traces(places)
        down, across = (_tents(traces[..., axis], self.softness) for axis in (0, 1))
        return down.swapaxes(1, 2) @ across / len(finer)

    def _traces(self, places: np.ndarray) -> np.ndarray:
        """(places, poses, 2)."""
        return self.poses[:, 1:] + self.poses[:, :1] * sideways(places)[:, None]


def sideways(places: np.ndarray) -> np.ndarray:
    """How a turn of 1 moves them."""
    return places[:, ::-1] * [1, -1]


def _tents(points: np.ndarray, softness: float) -> np.ndarray:
    """Each point's shares in the taps of an axis, along a new last one."""
    reach = math.ceil(abs(points).max()) + int(_WINGS * softness + 0.5)
    shares = (1 - abs(np.arange(-reach, reach + 1) - points[..., None])).clip(0)
    return ndimage.gaussian_filter(shares, softness, mode="constant", truncate=_WINGS, axes=-1)
