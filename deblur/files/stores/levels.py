"""The smaller levels of a pyramid."""

import math
from typing import Any

import numpy as np

from deblur.files.lazy import libraries

_SMALLEST = 1024  # a new pyramid ends with a level that is no wider


def new_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    """Each level has half the last one's Y and X."""
    shapes = [shape]
    while max(shape[-2:]) > _SMALLEST and min(shape[-2:]) > 1:
        shape = (*shape[:-2], math.ceil(shape[-2] / 2), math.ceil(shape[-1] / 2))
        shapes.append(shape)
    return shapes


def shrunk(data: Any, shape: tuple[int, ...]) -> Any:
    """A Dask array in this smaller shape."""
    dtype = data.dtype
    for axis, length in enumerate(shape):
        if length != data.shape[axis]:
            data = _shortened(data, axis, length)
    if data.dtype != dtype and dtype.kind != "f":
        data = data.round()
    return data.astype(dtype)


def _shortened(data: Any, axis: int, length: int) -> Any:
    """Means of blocks, where the last sample fills up a short one; else the nearest samples."""
    da, size = libraries()[0], data.shape[axis]
    factors = (2, 4, max(round(size / length), 1))
    factor = next((f for f in factors if length in (size // f, math.ceil(size / f))), None)
    if factor is None:
        return da.take(data, ((np.arange(length) + 0.5) * size / length).astype(int), axis)
    blocks = data[(slice(None),) * axis + (slice(length * factor),)]
    if filling := [size - 1] * (length * factor - size):
        blocks = da.concatenate([blocks, da.take(data, filling, axis)], axis)
    return da.coarsen(np.mean, blocks, {axis: factor})
