"""Picks a good part of a caller's picture to estimate the PSF on, and makes it grey and clean."""

import logging
import math
from dataclasses import replace

import numpy as np

from deblur.backend import Array, backend_of, is_lazy, select, threads
from deblur.errors import InputError, check_choice, check_count
from deblur.estimate import PSF_KINDS
from deblur.estimate.choice import estimated
from deblur.estimate.result import PsfEstimate
from deblur.job.axes import NamedImage
from deblur.sensor.clipping import find_piles
from deblur.sensor.defects import Defects
from deblur.sensor.fills import fill_values
from deblur.sensor.levels import measure_levels
from deblur.sensor.lines import Lines
from deblur.sensor.observation import observe
from deblur.sensor.source import Maps, Source
from deblur.windows import Window, checked_window, whole, window_with_most_edges

_AREA = 350_000  # pixels; more adds time, and little else
_POINTS_AREA, _POINTS_VOLUME = 2048**2, 1 << 23  # points are sparse, and quick to find
_THUMBNAIL = 256  # the longer side on which a window is picked, so that size does not matter
_LEAST_REGION = 8  # pixels; nothing shows in less

_log = logging.getLogger(__name__)


def estimate_for(
    image: NamedImage,
    device: str,
    kind: str = "auto",
    size: int | None = None,
    region: object = None,
) -> PsfEstimate:
    """See `estimate_psf`."""
    kind = check_choice("kind", kind, PSF_KINDS)
    size = None if size is None else check_count("size", size, 3)
    if image.most_space < 2:
        raise InputError(
            f"a PSF can be estimated for pictures and stacks only; got {image.array.shape}"
        )
    backend, _ = select(device, image.array)
    may_be_a_stack = image.most_space > 2 and kind in ("auto", "points")
    with backend.active(), threads.serial_blas:
        # A "stack" whose points have no depth is a batch of pictures.
        for ndim in (3, 2) if may_be_a_stack else (2,):
            frames = image.layout(ndim).frames(image.array)
            source = Source(frames[len(frames) // 2][None], Maps(), backend, np.dtype(np.float32))
            if region is None:
                window = _best_window(source, kind)
            else:
                window = checked_window("region", region, source.space, _LEAST_REGION)
            estimate = estimated(_grey(source, window, kind), kind, size)
            _log.debug("estimate: %s, in the part %s", estimate, window)
            if estimate.kind != "unknown":
                break
    return estimate


def _grey(source: Source, window: Window, kind: str) -> Array:
    """With a contrast of 1, and without bad pixels."""
    frames = source.frames[(..., *window)]
    part = replace(source, frames=frames.compute() if is_lazy(frames) else frames)
    ndim = len(window)
    mild_blur = np.full((1, *[3] * ndim), 3.0**-ndim)  # under which every lone spike is a defect
    fills = fill_values(Lines.of(part), mild_blur)
    sample = part.sample(fills)
    # The channels are to be averaged, so they are measured as one.
    levels = measure_levels(sample.reshape(1, 1, -1, 2)).of_channels(np.zeros(part.channels, int))
    piles = find_piles(sample, levels, np.ones(1, bool), fills, math.inf)
    # The search for points knows hot pixels itself, and may have narrow points.
    defects = Defects.of(levels, fills, np.ones(1, bool), despike=kind != "points")
    grey = observe(part, levels, piles, defects, mild_blur).data[0, :3].mean(axis=0)
    return source.backend.asarray(grey)


def _best_window(source: Source, kind: str) -> Window:
    """A stack is judged by its middle slice, and keeps all its slices."""
    *depth, height, width = source.space
    area = _POINTS_AREA if kind == "points" else _AREA
    if depth:
        area = _POINTS_VOLUME // depth[0]
    if height * width <= area:
        return whole(source.space)
    tall = min(height, max(math.isqrt(area), area // width))  # square, unless the picture is narrow
    sides = tall, min(width, area // tall)

    stride = math.ceil(max(height, width) / _THUMBNAIL)
    middle_slice = [n // 2 for n in depth]
    thumbnail = source.frames[(0, slice(3), *middle_slice, *[slice(0, None, stride)] * 2)]
    thumbnail = backend_of(thumbnail).to_host(thumbnail).astype(float)
    thumbnail = np.nan_to_num(thumbnail, posinf=0, neginf=0)
    return whole(tuple(depth)) + window_with_most_edges(thumbnail, stride, sides, (height, width))
