"""The CPU kernels, in Numba. Each has a twin of the same name in `kernels/`.

A kernel takes flat arrays, and runs the tasks from `first` to `last`: see `threads.split`.
Numba's cache does not notice an edit to `simd.py`, so delete `__pycache__` after one.
"""

from collections.abc import Callable
from typing import Any

from numba import njit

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
