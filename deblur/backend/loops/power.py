"""A power of vectors in float32. The C library's takes one number at a time, and is slow."""

import math
from typing import Any

from deblur.backend.loops.simd import (
    INT32,
    SINGLE,
    Value,
    call,
    converted,
    kind_of,
    larger,
    now,
    smaller,
)

_ROOT_HALF = 0x3F3504F3  # the bits of √½
_LOG = [2 / k / math.log(2) for k in (9, 7, 5, 3, 1)]  # log₂ as a series of artanh
_EXP = [math.log(2) ** k / math.factorial(k) for k in range(7, -1, -1)]


def power(base: Any, exponent: Any) -> Any:
    """For a positive base, and within 2^±126."""
    if base.element != SINGLE:
        return call("pow", base, exponent)
    bits = _read_as(base, INT32)
    octave = (bits - _ROOT_HALF) >> 23
    near_one = _read_as(bits - (octave << 23), SINGLE)
    t = (near_one - 1) / (near_one + 1)
    logarithm = smaller(larger(exponent * (octave + t * _series(_LOG, t * t)), -126), 126)
    whole = call("rint", logarithm)
    two_to_whole = _read_as((converted(whole, INT32, whole.lanes) + 127) << 23, SINGLE)
    return _series(_EXP, logarithm - whole) * two_to_whole


def _series(factors: list[float], x: Any) -> Any:
    result = factors[0]
    for factor in factors[1:]:
        result = result * x + factor
    return result


def _read_as(x: Any, element: Any) -> Any:
    """The same bits."""
    return Value(now.builder.bitcast(x.code, kind_of(element, x.lanes)))
