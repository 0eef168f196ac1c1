"""The CPU kernels, in Numba. Each has a twin of the same name in `kernels/`.

A kernel takes flat arrays, and runs the tasks from `first` to `last`: see `threads.split`.
Numba's cache does not notice an edit to `simd.py`, so delete `__pycache__` after one.
"""

import logging
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the result on disk where that is possible."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return njit(**_OPTIONS)(function)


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
