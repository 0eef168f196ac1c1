"""What a caller says of each pixel, in options or in the image itself."""

from typing import Any, cast

import numpy as np

from deblur.backend import Array, adopt, backend_of, is_lazy
from deblur.errors import InputError
from deblur.files.picture import Picture
from deblur.job.axes import NamedImage
from deblur.job.layout import Layout
from deblur.job.options import Options
from deblur.job.values import is_map
from deblur.sensor.source import Maps


def without_maps(options: Options) -> Options:
    """The options that a job takes to every worker."""
    maps = [name for name in ("noise", "background") if is_map(options.get(name))]
    return cast(Options, {**options, **dict.fromkeys(["mask", *maps])})


def mask_of(options: Options, image: NamedImage) -> Any:
    """The option `mask`. It may come from a report, which only says whether there was one."""
    mask: Any = options["mask"]
    if not isinstance(mask, bool):
        return mask
    if mask and image.own_mask is None:
        raise InputError("mask must be an array; a report's settings only say that there was one")
    return None


def maps_for(image: NamedImage, options: Options, layout: Layout, largest: float) -> Maps:
    """As frames. No finite value may exceed `largest` in size."""

    def frames(name: str, values: Any) -> Array | None:
        return None if values is None else _as_frames(name, values, image, layout)

    mask, own = frames("mask", mask_of(options, image)), frames("mask", image.own_mask)
    if mask is not None and own is not None:
        mask = (mask != 0) | (own != 0)
    noise, background = (
        frames(name, _checked(name, options.get(name), largest)) for name in ("noise", "background")
    )
    transparent = frames("alpha", _transparent(image.picture)) if options["despike"] else None
    errors = image.picture.metadata.get("errors")
    errors = (
        frames("errors", errors) if getattr(errors, "shape", None) == image.array.shape else None
    )
    return Maps(own if mask is None else mask, transparent, noise, background, errors)


def _transparent(picture: Picture) -> np.ndarray | None:
    """An alpha of 0 everywhere is one that was never set."""
    if picture.alpha is None:
        return None
    clear = np.asarray(picture.alpha) == 0
    if clear.all() or not clear.any():
        return None
    if "S" in picture.axes:
        clear = np.expand_dims(clear, picture.axes.index("S"))
        return np.broadcast_to(clear, picture.data.shape)
    return clear


def _checked(name: str, value: Any, largest: float) -> Any:
    """A map of `noise` or `background`, or None. A lazy one is not computed for this."""
    if not is_map(value):
        return None
    if isinstance(value, Picture):
        value = value.data
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    if is_lazy(value) or (array := adopt(value)).dtype.kind not in "biuf":
        return value
    backend = backend_of(array)
    with backend.active():
        if name == "noise" and backend.any(array < 0):
            raise InputError("noise must not be negative, but its map has negative values")
        can_exceed = array.dtype.kind == "f" and float(np.finfo(array.dtype).max) > largest
        if can_exceed and backend.any((abs(array) > largest) & (abs(array) < np.inf)):
            raise InputError(f"{name} must be at most {largest:.0e}, but its map exceeds that")
    return value


def _as_frames(name: str, values: Any, image: NamedImage, layout: Layout) -> Array:
    values = image.aligned(values)
    values = values if is_lazy(values) else adopt(values)
    with backend_of(values).active():
        values = layout.map_frames(name, values, backend_of(values).xp)
    if is_lazy(values) and not is_lazy(image.array):  # only now is it known to be no larger
        return adopt(values)
    return values
