"""Large arrays on the host, in memory that earlier ones have left.

The system clears fresh memory at the first touch. For a Krylov basis that can take as long as all
the work done in it. So a freed block is kept, but marked as free: the system takes it back as soon
as it needs the room. Under a limit that would count it even so, none is kept.
"""

import ctypes
import mmap
import weakref
from collections import deque
from contextlib import suppress

import numpy as np

from deblur.backend import allotment

_LEAST, _MOST = 32 << 20, 320 << 20  # bytes. The C library reuses smaller blocks itself
_LINE = 64  # bytes of a line of the cache

_blocks: deque[mmap.mmap] = deque(maxlen=2)  # the network needs two


def room(size: int) -> np.ndarray:
    """So many bytes, which start on a line of the cache."""
    if not (_LEAST <= size <= _MOST and may_keep()):
        if size >= _LEAST:
            release()
        own = np.empty(size + _LINE, np.uint8)
        return own[-own.ctypes.data % _LINE :][:size]
    block = _kept(size) or _fresh(size)
    lent = np.frombuffer(block, np.uint8, size)
    # So that tracemalloc counts it while it is in use, as it does NumPy's own.
    name = ctypes.c_uint(np.lib.tracemalloc_domain), ctypes.c_size_t(lent.ctypes.data)
    ctypes.pythonapi.PyTraceMalloc_Track(*name, ctypes.c_size_t(size))
    weakref.finalize(lent, _keep, block, name).atexit = False
    return lent


def may_keep() -> bool:
    if not hasattr(mmap, "MADV_FREE"):
        return False
    import resource  # which systems with that advice have

    limits = {resource.getrlimit(one)[0] for one in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    return limits == {resource.RLIM_INFINITY} and not allotment.watched_bytes()


def release() -> None:
    _blocks.clear()


def _kept(size: int) -> mmap.mmap | None:
    """Those that it finds too small or too large are given back."""
    with suppress(IndexError):
        while not size <= len(block := _blocks.pop()) <= 2 * size:
            pass
        return block
    return None


def _fresh(size: int) -> mmap.mmap:
    try:
        block = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"unable to allocate {size} bytes") from error
    with suppress(AttributeError, OSError):  # a system without huge pages
        block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _keep(block: mmap.mmap, name: tuple[object, ...]) -> None:
    ctypes.pythonapi.PyTraceMalloc_Untrack(*name)
    with suppress(OSError):  # a system that cannot take it back later gets it now
        block.madvise(mmap.MADV_FREE)
        _blocks.append(block)
