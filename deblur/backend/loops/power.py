"""A power that vectorizes in float32. The C library's takes one number at a time, and is slow."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

_SINGLE = np.float32
_ROOT_HALF = 0x3F3504F3  # the bits of √½
_LOG = tuple(_SINGLE(2 / k / math.log(2)) for k in (9, 7, 5, 3, 1))  # log₂ as a series of artanh
_EXP = tuple(_SINGLE(math.log(2) ** k / math.factorial(k)) for k in range(7, -1, -1))


def power(base: Any, exponent: Any) -> Any:
    """For a positive base, and within 2^±126."""
    return base**exponent


@overload(
    power, jit_options={"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}}
)
def _compiled(base, exponent):  # type: ignore[no-untyped-def]  # Numba matches the signatures
    return _in_single if base == types.float32 else lambda base, exponent: base**exponent


def _in_single(base, exponent):  # type: ignore[no-untyped-def]
    bits = _SINGLE(base).view(np.int32)
    octave = np.int32(np.int32(bits - _ROOT_HALF) >> 23)
    near_one = np.int32(bits - np.int32(octave << 23)).view(_SINGLE)
    t = (near_one - _SINGLE(1)) / (near_one + _SINGLE(1))
    series = _SINGLE(0)
    for factor in _LOG:
        series = series * (t * t) + factor
    logarithm = min(max(exponent * (_SINGLE(octave) + t * series), _SINGLE(-126)), _SINGLE(126))
    whole, result = np.rint(logarithm), _SINGLE(0)
    for factor in _EXP:
        result = result * (logarithm - whole) + factor
    return result * np.int32(np.int32(np.int32(whole) + 127) << 23).view(_SINGLE)
