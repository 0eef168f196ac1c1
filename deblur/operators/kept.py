"""Keeps what was prepared for a PSF and a size, for the next tile, window or picture."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST = 32  # results of one function
_LARGEST = 1 << 18  # bytes of an argument; it is a key, and so is kept too
_LONGEST = 1 << 13  # of a side, with which the results grow


class _Key(NamedTuple):
    values: bytes
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    def array(self) -> np.ndarray:
        return np.frombuffer(self.values, self.dtype).reshape(self.shape)


def kept(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """An `lru_cache` for calls with small arrays and shapes. Its results must stay as they are."""

    @lru_cache(_MOST)
    def by_keys(*keys: Any) -> Result:
        return function(*(k.array() if isinstance(k, _Key) else k for k in keys))  # type: ignore[call-arg, arg-type]

    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if keywords or any(map(_is_large, arguments)):
            return function(*arguments, **keywords)
        return by_keys(*map(_key, arguments))

    return call


def _is_large(argument: Any) -> bool:
    if isinstance(argument, tuple):
        return max(argument, default=0) > _LONGEST
    return isinstance(argument, np.ndarray) and argument.nbytes > _LARGEST


def _key(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return _Key(argument.tobytes(), argument.dtype, argument.shape)
    return argument
