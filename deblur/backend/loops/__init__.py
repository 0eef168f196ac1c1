"""The CPU kernels, in Numba. Each has a twin of the same name in `kernels/`.

A kernel takes flat arrays, and runs the tasks from `first` to `last`: see `threads.split`.
Numba's cache does not notice an edit to `simd.py`, so delete `__pycache__` after one.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, or cannot be written, costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling meets damage with errors of every kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be flushed
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the result on disk where that is possible."""
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = _ForgivingCache(function)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function that kernels call. It cannot allocate, and so counts no references."""
    return njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Explains the wait, once, to whoever listens to the logger `deblur`."""

    told = False

    def on_start(self, happening: Any) -> None:
        if not self.told and happening.data["dispatcher"].py_func.__module__.startswith(__name__):
            self.told = True
            logging.getLogger("deblur").info(
                "Compiling what this job needs; it is kept for next time"
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
