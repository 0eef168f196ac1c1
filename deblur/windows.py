"""Rectangular parts of a picture: those that a caller names, and the busiest one."""

import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import scipy  # its submodules load on first use

from deblur.errors import InputError, check_count

Shape = tuple[int, ...]
Window = tuple[slice, ...]  # each slice has a start and a stop, and no step

_THUMBNAIL = 256  # pixels along its longer side


def whole(shape: Shape) -> Window:
    return tuple(slice(0, n) for n in shape)


def shape_of(window: Window) -> Shape:
    return tuple(part.stop - part.start for part in window)


def checked_window(name: str, value: object, shape: Shape, least: int = 1) -> Window:
    """From (top, left, height, width) or slices. It keeps all of any axes in front of those."""
    parts = tuple(value) if isinstance(value, Sequence | np.ndarray) else ()
    if len(parts) == 4:
        top, left, height, width = (check_count(f"each number of {name}", n, 0) for n in parts)
        parts = slice(top, top + height), slice(left, left + width)
    if not all(map(_is_plain_slice, parts)) or not 2 <= len(parts) <= len(shape):
        raise InputError(
            f"{name} must be (top, left, height, width), or a slice of whole numbers for each of "
            f"Y and X, with no step; got {value!r}"
        )
    window = list(whole(shape[: -len(parts)]))
    for part, n in zip(parts, shape[-len(parts) :], strict=True):
        start, stop, _ = part.indices(n)
        if stop - start < least or (part.stop or 0) > n:
            size = "not be empty" if least == 1 else f"be at least {least} pixels wide"
            raise InputError(f"{name} must lie inside the picture {shape}, and {size}; got {value}")
        window.append(slice(start, stop))
    return tuple(window)


def _is_plain_slice(part: object) -> bool:
    if not isinstance(part, slice) or part.step not in (None, 1):
        return False
    return all(end is None or isinstance(end, Integral) for end in (part.start, part.stop))


def busiest_window(
    merit: np.ndarray, centres: Sequence[np.ndarray], sides: Sequence[int], shape: Shape
) -> Window:
    """The window of these sides around the point of most merit, moved to lie inside `shape`.

    `merit` is known on a coarse grid, whose points lie at `centres` along each axis.
    """
    best = np.unravel_index(merit.argmax(), merit.shape)
    window = []
    for index, places, side, n in zip(best, centres, sides, shape, strict=True):
        start = max(min(int(places[index]) - side // 2, n - side), 0)
        window.append(slice(start, min(start + side, n)))
    return tuple(window)


def window_with_most_edges(
    planes: Any, sides: Sequence[int], to_host: Callable[[Any], np.ndarray] = np.asarray
) -> Window:
    """Of (channels, height, width). It is judged on a thumbnail, so that size does not matter.

    Clipped lights count against a window, since they do not show the blur as it is.
    """
    shape = planes.shape[1:]
    stride = math.ceil(max(shape) / _THUMBNAIL)
    thumbnail = to_host(planes[:, ::stride, ::stride]).astype(float)
    thumbnail = np.nan_to_num(thumbnail, posinf=0, neginf=0)
    edges = scipy.ndimage.gaussian_gradient_magnitude(thumbnail.mean(axis=0), 1)
    lights = scipy.ndimage.maximum_filter((thumbnail >= 0.99 * thumbnail.max()).any(axis=0), 5)
    worth = np.where(lights, -edges.mean(), edges)
    reach = [max(side // stride, 1) for side in sides]
    merit = scipy.ndimage.uniform_filter(worth, reach, mode="constant")
    return busiest_window(merit, [stride * np.arange(n) for n in merit.shape], sides, shape)
