"""Squares all over a frame, each small enough for one kernel to hold in it."""

import math
from typing import NamedTuple

import numpy as np

from deblur.estimate.canvas import DARKEST, Canvas
from deblur.estimate.pyramid import Level
from deblur.windows import Shape

_SIDE, _LEAST_SIDE = 4.5, 48  # of a square: times the kernel's extent, and in pixels
_STRIDE = 0.6  # of a side, from square to square, where the frame is small
_AREA, _FEWEST = 400_000, 16  # pixels in all squares, which bounds the time; and squares


class Spots(NamedTuple):
    canvas: Canvas  # each part is a square
    places: np.ndarray  # of their centres; see `places_in`

    @classmethod
    def of(cls, level: Level, extent: int) -> "Spots":
        """For kernels of about this extent. The level stores light."""
        side = min(max(round(_SIDE * extent), _LEAST_SIDE), 2 * min(level.shape) // 3)
        squares, places = squares_of(level, side, max(_AREA / side**2, _FEWEST))
        # A square is about as large as the region over which a `Canvas` evens the brightness.
        brightness = squares.stored.mean(axis=(1, 2), keepdims=True).clip(0) + DARKEST
        squares = squares._replace(stored=squares.stored / brightness**0.5)
        return cls(Canvas(squares, False, min(extent + 6, side), plain=True), places)


def squares_of(level: Level, side: int, count: float) -> tuple[Level, np.ndarray]:
    """About so many, spread evenly from border to border; and their places."""
    stride = max(_STRIDE * side, math.sqrt(math.prod(level.shape) / count))
    starts = (np.linspace(0, n - side, max(round((n - side) / stride), 1) + 1) for n in level.shape)
    corners = pairs_of(*starts).astype(int)
    squares = level.cut([[0, *corner] for corner in corners.tolist()], side, side)
    return squares, places_in(level.shape, corners + (side - 1) / 2)


def places_in(shape: Shape, pixels: np.ndarray) -> np.ndarray:
    """Down and across from the frame's centre, where a corner is at the distance 1."""
    return (pixels - np.subtract(shape, 1) / 2) / (math.hypot(*shape) / 2)


def pairs_of(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Row after row: (points, 2)."""
    return np.stack(np.meshgrid(down, across, indexing="ij"), axis=-1).reshape(-1, 2)
