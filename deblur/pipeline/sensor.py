"""What a real sensor does to a picture: missing, clipped and hot pixels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from deblur.backend import Array, backend_of
from deblur.variational.grid import CLIPPED, SEEN

_LEAST_WIDTHS, _MOST_WIDTHS = 1.5, 100  # see the kernel `remove_spikes`
_TELLING_TAP = 0.15  # a pixel with less of a point's light than this can be dropped at no cost


class Levels(NamedTuple):
    """In the picture's units, for each member."""

    black: np.ndarray  # becomes 0
    contrast: np.ndarray  # becomes 1
    clip: np.ndarray  # where the sensor clips; infinite if it does not
    spike: np.ndarray  # a lone pixel that stands out by more than this is not believed


@dataclass(frozen=True)
class Observation:
    """Frames that are ready for a method: scaled by their levels, with bad pixels filled in."""

    data: Array
    kinds: Array  # see `grid.SEEN`


def observe(frames: Array, mask: Array | None, levels: Levels, psfs: np.ndarray) -> Observation:
    """`frames` are floating point, and on the device. They are left as they are."""
    backend, ndim = backend_of(frames), frames.ndim - 2
    xp = backend.xp

    def each(values: np.ndarray) -> Array:
        return backend.asarray(values.reshape(-1, *(1,) * (ndim + 1)), frames.dtype)

    seen = xp.isfinite(frames) if mask is None else xp.isfinite(frames) & (mask == 0)
    data = frames - each(levels.black)
    data /= each(levels.contrast)
    if not seen.all():
        data = filled(data, seen, ndim)
    if ndim > 1 and min(data.shape[-2:]) > 1 and (widths := _spike_widths(psfs)) < _MOST_WIDTHS:
        clean, rows = xp.empty_like(data), data.size // data.shape[-1]
        limits = each(levels.spike / levels.contrast), rows // len(data), widths
        backend.launch("remove_spikes", rows, data.shape[-1], data, clean, data.shape[-2], *limits)
        seen &= clean == data
        data = clean
    kinds = seen.astype(np.int8)
    if np.isfinite(levels.clip).any():
        kinds += (seen & (frames >= each(levels.clip))).astype(np.int8) * np.int8(CLIPPED - SEEN)
    return Observation(data, kinds)


def filled(x: Array, seen: Array, ndim: int) -> Array:
    """Fill what was not seen from ever coarser means of what was, along the last `ndim` axes."""
    xp = backend_of(x).xp
    sums, counts = xp.where(seen, x, 0), seen.astype(x.dtype)
    axes = [axis for axis in range(-ndim, 0) if x.shape[axis] > 1]
    if not axes:
        return sums
    for axis in axes:
        sums, counts = (_halved(part, axis) for part in (sums, counts))
    coarse = filled(sums / xp.maximum(counts, 1e-6), counts > 0, ndim)
    for axis in axes:
        i, top = xp.arange(x.shape[axis]), coarse.shape[axis] - 1
        near, far = i // 2, (i // 2 + 2 * (i % 2) - 1).clip(0, top)
        coarse = 0.75 * coarse.take(near, axis) + 0.25 * coarse.take(far, axis)
    return backend_of(x).asarray(xp.where(seen, x, coarse))


def _halved(x: Array, axis: int) -> Array:
    i = backend_of(x).xp.arange(0, x.shape[axis], 2)
    return x.take(i, axis) + x.take((i + 1).clip(0, x.shape[axis] - 1), axis)


def _spike_widths(psfs: np.ndarray) -> float:
    """A point of light makes a spike of its own, and only a sharper one is a bad pixel."""
    ring = np.ones((1,) * (psfs.ndim - 2) + (3, 3), bool)
    ring[..., 1, 1] = False
    if psfs.max() <= _TELLING_TAP:
        return _LEAST_WIDTHS
    low, high = (
        scipy.ndimage.rank_filter(psfs, rank, footprint=ring, mode="constant") for rank in (1, -2)
    )
    own = ((psfs - high) / np.maximum(high - low, 1e-9))[psfs > _TELLING_TAP]
    return max(1.3 * float(own.max()), _LEAST_WIDTHS)
