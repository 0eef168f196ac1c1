"""Finds out whether a GPU can be used; and if not, why not, and what would help."""

import os
from functools import cache

import numpy as np

from deblur.backend.cuda import INSTALL, Cuda, Unavailable, device, gist, library
from deblur.errors import install_command

_OLDEST_FOR_CUDA_13 = 7, 5  # compute capability

# What CuPy's pool, the runtime, the driver, cuBLAS and cuFFT say of a full card.
_FULL = "out of memory", "_ALLOC_FAILED"
# What the runtime and the driver say in a child, if other code had started CUDA in its parent.
_FORKED = "cudaErrorInitializationError", "CUDA_ERROR_NOT_INITIALIZED"
_SPAWN = "CUDA does not survive a fork, so start processes with the start method spawn"


def check_process() -> None:
    """Only the process that started CUDA can use it."""
    if _first_to_ask() != os.getpid():
        raise Unavailable("this process was forked from one that had started CUDA", _SPAWN)


def device_count() -> int:
    runtime = library().cuda.runtime
    try:
        if runtime.driverGetVersion() == 0:
            raise RuntimeError("there is no NVIDIA driver")
        check_process()
        count = int(runtime.getDeviceCount())
        runtime.getDevice()  # a child may inherit the count, though CUDA is lost to it
    except RuntimeError as error:
        remedy = _SPAWN if _says(error, _FORKED) else f"install NVIDIA's driver, and {INSTALL}"
        raise Unavailable(f"CuPy finds no GPU ({gist(error)})", remedy) from None
    return count


def working_device(index: int | None) -> Cuda:
    """The device, or the current one, once it has shown that it works."""
    count = device_count()
    if (index or 0) >= count:
        raise Unavailable(f"there is no GPU number {index or 0}", f"this machine has {count}")
    backend = device(library().cuda.runtime.getDevice() if index is None else index)
    if failure := _lasting_failure(backend):
        raise Unavailable(*failure)
    return backend


@cache
def _first_to_ask() -> int:
    """A forked child inherits the answer."""
    return os.getpid()


@cache
def _lasting_failure(backend: Cuda) -> tuple[str, str] | None:
    """Its cause and remedy. A full card raises instead, so that it is tried again next time."""
    try:
        _use_each_library(backend)
    except Exception as error:
        if isinstance(error, MemoryError) or _says(error, _FULL):
            cause = f"the GPU has no memory free ({gist(error)})"
            raise Unavailable(cause, "free some, and try again") from None
        cause = f"the GPU fails a first test ({gist(error)})"
        return cause, _SPAWN if _says(error, _FORKED) else _what_to_install(backend)
    return None


def _use_each_library(backend: Cuda) -> None:
    """NVRTC, cuFFT and cuBLAS are loaded only when first used."""
    with backend.active():
        x = backend.asarray(np.ones((4, 4), np.float32))
        backend.sums(x)  # first, since it can tell the user that kernels are being compiled
        backend.rfft(x, 2)
        backend.to_host(backend.norms(x @ x))


def _what_to_install(backend: Cuda) -> str:
    card = backend.xp.cuda.runtime.getDeviceProperties(backend.index)
    if (card["major"], card["minor"]) >= _OLDEST_FOR_CUDA_13:
        return f"CuPy needs CUDA's libraries; {INSTALL}"
    return (
        f"a card of sm_{card['major']}{card['minor']} needs CUDA 12, so uninstall any "
        f"cupy-cuda13x, and run {install_command('cuda12')}"
    )


def _says(error: Exception, phrases: tuple[str, ...]) -> bool:
    return any(phrase.lower() in str(error).lower() for phrase in phrases)
