"""Arrays, FFTs and fused kernels. This is the only code that tells a CPU from a GPU."""

import re
import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from deblur.backend import cuda, probe
from deblur.backend.base import Backend
from deblur.backend.pointwise import Array
from deblur.errors import InputError

__all__ = [
    "Array",
    "Backend",
    "adopt",
    "backend_of",
    "fetched",
    "for_figures",
    "gathered",
    "host",
    "is_lazy",
    "move",
    "per_member",
    "select",
]

_DLPACK_ON_CUDA = (2, 13)  # device memory, and managed memory


@cache
def host() -> Backend:
    """The CPU backend. Numba is imported here, and not before."""
    from deblur.backend.cpu import Cpu

    return Cpu()


def backend_of(array: Array) -> Backend:
    """The backend whose device holds `array`."""
    return cuda.device(array.device.id) if _is_cupy(array) else host()


def adopt(array: Any) -> Array:
    """`array` as NumPy's or CuPy's. One that offers DLPack stays where it is, without a copy."""
    if _is_cupy(array):
        return array
    try:
        if hasattr(array, "__dlpack_device__") and not isinstance(array, np.ndarray):
            on_cuda = array.__dlpack_device__()[0] in _DLPACK_ON_CUDA
            return (cuda.library() if on_cuda else np).from_dlpack(array)
        return np.asarray(array)
    except (TypeError, ValueError, BufferError, cuda.Unavailable) as error:
        raise InputError(f"cannot use this as an array of numbers: {error}") from None


def is_lazy(array: object) -> bool:
    """Whether `array` is Dask's. Only `restore` and the files take those."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def per_member(values: np.ndarray, like: Array) -> Array:
    """A number for each member, or for each of its channels, ready to broadcast against `like`."""
    spread = values.reshape(len(values), -1, *(1,) * (like.ndim - 2))
    return backend_of(like).asarray(spread, like.dtype)


def move(array: Array, to: Backend, dtype: Any = None) -> Array:
    """`array` on another backend's device, contiguous."""
    home = backend_of(array)
    with to.active():
        return to.asarray(array if home is to else home.to_host(array), dtype)


def for_figures(backend: Backend, members: int) -> Backend:
    """Where samples of so many pictures are best measured.

    That takes hundreds of small steps, each of which decides on the next. For one picture the host
    is done before a device has been told of them all.
    """
    return host() if members == 1 else backend


def gathered(arrays: Sequence[Array | None], to: Backend) -> list[Any]:
    """The arrays on that backend's device, after one wait for each other one. None stays None."""
    away = [one for one in arrays if one is not None and backend_of(one) not in (to, host())]
    arrived: dict[int, np.ndarray] = {}
    for home in set(map(backend_of, away)):
        own = [one for one in away if backend_of(one) is home]
        arrived |= dict(zip(map(id, own), home.fetch(*own), strict=True))
    on_way = (arrived.get(id(one), one) for one in arrays)
    return [one if one is None or backend_of(one) is to else move(one, to) for one in on_way]


def fetched(array: Array) -> np.ndarray:
    """`array` in NumPy, from wherever it is."""
    return backend_of(array).to_host(array)


def select(device: object, array: Array) -> tuple[Backend, str]:
    """The backend for `array`; and if `auto` finds no GPU, the reason."""
    name = str(device).lower()
    if not (match := re.fullmatch(r"auto|cpu|cuda(?::([0-9]{1,4}))?", name)):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N; got {device!r}")
    if name == "cpu":
        return host(), ""
    try:
        if _is_cupy(array) and match[1] is None:
            probe.check_process()
            return backend_of(array), ""
        return probe.working_device(int(match[1]) if match[1] else None), ""
    except cuda.Unavailable as error:
        if name == "auto" and not _is_cupy(array):
            return host(), f"ran on the CPU, because {error.cause}"
        raise InputError(f"device {name} cannot be used: {error}") from None


def _is_cupy(array: object) -> bool:
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))
