"""`deblur.estimate_psf`: pick a good part of the picture, and make it grey and clean."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from deblur.backend import Array, backend_of, is_lazy, select, threads
from deblur.errors import DeblurWarning, InputError, check_choice, check_count
from deblur.estimate.choice import PsfEstimate, estimated
from deblur.pipeline.arrangement import unpacked
from deblur.pipeline.catalog import PSF_KINDS
from deblur.pipeline.layout import Layout
from deblur.pipeline.options import Options
from deblur.pipeline.source import Source
from deblur.pipeline.survey import levels_of, sampled
from deblur.pipeline.tiles import Window

_AREA = 350_000  # pixels; more adds time, and little else
_POINTS_AREA, _POINTS_VOLUME = 2048**2, 1 << 23
_THUMBNAIL = 256


def estimate_psf(
    image: Any,
    kind: str = "auto",
    size: int | None = None,
    region: Sequence[Any] | None = None,
    *,
    channel_axis: int | str | None = "auto",
    device: str = "auto",
) -> PsfEstimate:
    """Estimate a picture's PSF from the picture alone. The result is always the same.

    Args:
        image: A picture, or a stack of beads. Channels share one PSF. Of a batch, the middle
            picture is used.
        kind: `auto`, `shake`, `gaussian`, `disk`, `motion` or `points`.
        size: A bound on the PSF's side, in pixels. It is 127 by default.
        region: The part to use, as `(top, left, height, width)` or two slices. By default it is
            one with many edges and few clipped lights.
        channel_axis: As in `restore`.
        device: As in `restore`.
    """
    estimate = estimate_quietly(image, kind, size, region, channel_axis, device)
    if estimate.kind == "unknown":
        warnings.warn(str(estimate), DeblurWarning, stacklevel=2)
    return estimate


def estimate_quietly(
    image: Any,
    kind: str,
    size: int | None,
    region: Sequence[Any] | None,
    channel_axis: object,
    device: str,
) -> PsfEstimate:
    kind = check_choice("kind", kind, PSF_KINDS)
    size = None if size is None else check_count("size", size, 3)
    array, axis, letters = unpacked(image, channel_axis)
    space = array.ndim - (axis is not None)
    if space < 2:
        raise InputError(f"a PSF can be estimated for pictures and stacks only; got {array.shape}")
    backend, _ = select(device, array)
    may_have_depth = space > 2 and (not letters or "Z" in letters or "Q" in letters)
    stack = may_have_depth and kind in ("auto", "points")
    with backend.active(), threads.serial_blas:
        # A "stack" whose points have no depth is a batch of pictures.
        for ndim in (3, 2) if stack else (2,):
            frames = Layout.of(array.shape, axis, ndim, letters).frames(array)
            source = Source(frames[len(frames) // 2][None], None, backend, np.float32)
            estimate = estimated(_grey(source, kind, region), kind, size)
            if estimate.kind != "unknown":
                break
    return estimate


def _grey(source: Source, kind: str, region: Sequence[Any] | None) -> Array:
    shape = source.frames.shape[2:]
    window = _given(region, shape) if region is not None else _best_window(source, kind)
    frames = source.frames[(..., *window)]
    part = replace(source, frames=frames.compute() if is_lazy(frames) else frames)
    levels = levels_of(sampled(part), Options(saturation=np.inf))
    if kind == "points":  # which knows hot pixels itself, and may have narrow points
        levels = levels._replace(spike=np.full(1, np.inf))
    wide = np.full((1, *[3] * len(shape)), 3.0 ** -len(shape))
    grey = part.observe((), levels, wide).data[0, :3].mean(axis=0)
    return backend_of(grey).asarray(grey)


def _given(region: Sequence[Any], shape: tuple[int, ...]) -> Window:
    parts = tuple(region) if isinstance(region, Sequence | np.ndarray) else ()
    if len(parts) == 4:
        top, left, height, width = (check_count("each number of region", n, 0) for n in parts)
        parts = slice(top, top + height), slice(left, left + width)
    plain = all(isinstance(part, slice) and part.step is None for part in parts)
    if not plain or not 2 <= len(parts) <= len(shape):
        raise InputError(
            f"region must be (top, left, height, width), or two slices; got {region!r}"
        )
    sides = zip(parts, shape[-len(parts) :], strict=True)
    if any(len(range(n)[part]) < 8 or (part.stop or 0) > n for part, n in sides):
        raise InputError(
            f"region must lie inside the picture {shape}, and be at least 8 pixels wide"
        )
    return parts


def _best_window(source: Source, kind: str) -> Window:
    """Judged on a thumbnail, so that the picture's size does not matter."""
    *depth, height, width = source.frames.shape[2:]
    area = _POINTS_VOLUME // depth[0] if depth else _POINTS_AREA if kind == "points" else _AREA
    if height * width <= area:
        return slice(None), slice(None)
    tall = min(height, max(math.isqrt(area), area // width))
    sides = np.array([tall, min(width, area // tall)])
    stride = math.ceil(max(height, width) / _THUMBNAIL)
    small = source.frames[(0, slice(3), *(n // 2 for n in depth), *[slice(0, None, stride)] * 2)]
    small = np.nan_to_num(backend_of(small).to_host(small).astype(float), posinf=0, neginf=0)
    edges = ndimage.gaussian_gradient_magnitude(small.mean(axis=0), 1)
    lights = ndimage.maximum_filter((small >= 0.99 * small.max()).any(axis=0), 5)
    worth = np.where(lights, -edges.mean(), edges)
    merit = ndimage.uniform_filter(worth, (sides // stride).clip(1), mode="constant")
    centre = stride * np.array(np.unravel_index(merit.argmax(), merit.shape))
    corner = (centre - sides // 2).clip(0, (height, width) - sides)
    return tuple(map(slice, corner.tolist(), (corner + sides).tolist()))
