"""A caller's own denoiser."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deblur.backend import Array, adopt, backend_of
from deblur.errors import InputError


@dataclass(frozen=True)
class CustomDenoiser:
    """A `Denoiser`. Its function sees a copy of one picture at a time, with any channels last."""

    function: Callable[[Array, float], Array]

    def __call__(self, x: Array, level: np.ndarray) -> Array:
        backend, grey = backend_of(x), x.shape[1] == 1
        xp = backend.xp
        out = xp.empty_like(x)
        for member, sigma in enumerate(level.tolist()):
            picture = x[member, 0] if grey else xp.moveaxis(x[member], 0, -1)
            result = backend.asarray(adopt(self.function(picture.copy(), sigma)), x.dtype)
            if result.shape != picture.shape or not xp.isfinite(result).all():
                raise InputError(
                    f"denoiser must return finite values in its input's shape, {picture.shape}"
                )
            out[member] = result if grey else xp.moveaxis(result, -1, 0)
        return out
