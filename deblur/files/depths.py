"""From floating-point results to the type that a file stores."""

from dataclasses import replace
from typing import Any

import numpy as np

from deblur.backend import is_lazy
from deblur.errors import InputError
from deblur.files.picture import Picture

DEPTHS = {"8": "uint8", "16": "uint16", "32": "float32", "64": "float64"}
_OTHER_TYPES = ("int16", "int32", "uint32")
_CHUNK = 1 << 20  # values converted at once, so that no second copy of a large picture is made


def output_type(like: Picture, depth: int | str | None) -> np.dtype[Any]:
    if depth is None:
        return np.dtype("uint8" if like.data.dtype.kind == "b" else like.data.dtype.name)
    name = DEPTHS.get(str(depth), str(depth).lower())
    if name not in (*DEPTHS.values(), *_OTHER_TYPES):
        choices = ", ".join([*DEPTHS, *DEPTHS.values(), *_OTHER_TYPES])
        raise InputError(f"depth must be one of {choices}; got {depth!r}")
    return np.dtype(name)


def full_scale(picture: Picture) -> float:
    """The value of white. Floating-point pictures have none, and 1 is the custom."""
    if picture.data.dtype.kind in "bf":
        return 1
    bits = picture.metadata.get("bits")
    return 2**bits - 1 if bits else np.iinfo(picture.data.dtype).max


def opaque(picture: Picture) -> float:
    """The alpha that hides nothing. Floats that were made from integers have kept their units."""
    if picture.alpha is None or picture.alpha.dtype.kind != "f":
        return full_scale(picture)
    most = _largest(picture.alpha)
    return 1 if most <= 2 else 255 if most <= 255 else 65535


def converted(
    array: np.ndarray, like: Picture, dtype: np.dtype[Any], keep_bits: bool
) -> tuple[Picture, int]:
    """`like` with these values in this type, and how many had to be clipped.

    White stays white between integer types, and from floats in [0, 1]. Others keep their units.
    """
    metadata = {k: v for k, v in like.metadata.items() if k != "bits" or keep_bits}
    target = replace(like, data=np.empty(0, dtype), metadata=metadata)
    white = full_scale(target)
    counts = like.data.dtype.kind == "f" and dtype.kind != "f" and _largest(like.data) > 2
    scale = 1 if dtype.kind == "f" or counts else white / full_scale(like)
    data, clipped = stored(array, dtype, scale, white)
    alpha = like.alpha
    if alpha is not None:
        alpha, _ = stored(alpha, dtype, white / opaque(like), white)
    return replace(target, data=data, alpha=alpha), clipped


def stored(
    array: np.ndarray, dtype: np.dtype[Any], scale: float, white: float
) -> tuple[np.ndarray, int]:
    """Rounded and clipped for an integer type, never wrapped; missing values become 0."""
    if dtype.kind == "f" or (array.dtype == dtype and scale == 1):
        return array.astype(dtype, copy=False), 0
    if is_lazy(array):
        lazy: Any = array
        return lazy.map_blocks(lambda block: stored(block, dtype, scale, white)[0], dtype=dtype), 0
    out, values, clipped = np.empty(array.size, dtype), array.reshape(-1), 0
    least, most = np.iinfo(dtype).min, np.nextafter(white, 0) if white > 2**53 else white
    for begin in range(0, array.size, _CHUNK):
        part = np.rint(np.multiply(values[begin : begin + _CHUNK], scale, dtype=float))
        inside = np.nan_to_num(part.clip(least, most), copy=False)
        clipped += int(np.count_nonzero(inside != part))
        out[begin : begin + _CHUNK] = inside
    return out.reshape(array.shape), clipped


def _largest(array: np.ndarray) -> float:
    return float(np.where(np.isfinite(array), array, 0).max())
