"""The options' checks. Each takes a name and a value, and returns the value to use."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

from deblur.errors import (
    EXPONENTS,
    LARGEST,
    InputError,
    check_choice,
    check_count,
    check_finite,
    check_positive,
    check_size,
)
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS

AUTO = "auto"
MAP = "array"  # stands for a map in a report's settings

_MOST_STEPS = 10**7  # would take hours even for the smallest picture


def one_of(names: Iterable[str]) -> Callable[[str, object], str]:
    return partial(check_choice, choices=[AUTO, *names])


def check_precond(name: str, value: object) -> str:
    return check_choice(name, value or "none", [AUTO, *PRECONDITIONERS])


def is_map(value: object) -> bool:
    """Whether an option's value has a number for each pixel."""
    values = getattr(value, "data", None) if hasattr(value, "axes") else value  # of a `Picture`
    return isinstance(value, list | tuple) or getattr(values, "ndim", 0) > 0


def at_most(limit: float, check: Callable[[str, object], float]) -> Callable[[str, object], float]:
    return lambda name, value: check_size(name, check(name, value), limit)


check_steps = at_most(_MOST_STEPS, check_count)
check_level = at_most(LARGEST, check_finite)
check_amount = at_most(LARGEST, partial(check_positive, or_zero=True))


def check_kp(name: str, value: object) -> float | str:
    return (
        check_choice(name, value, KP_RULES) if isinstance(value, str) else check_steps(name, value)
    )


def check_noise(name: str, value: object) -> object:
    """`StatedNoise` reads a text."""
    is_text = isinstance(value, str) and value != MAP
    return value if is_text else number_or_map(name, value, check_amount)


def number_or_map(name: str, value: object, check: Callable[[str, object], float]) -> object:
    if isinstance(value, str) and value == MAP:
        raise InputError(f"{name} must be the array itself; a report only says that there was one")
    return value if is_map(value) else check(name, value)


def check_gamma(name: str, value: object) -> float | str:
    """A number may come as text, from a flag."""
    if isinstance(value, str) and value.lower() in (AUTO, "srgb"):
        return value.lower()
    least, most = EXPONENTS
    with suppress(ValueError):  # which an `InputError` is too
        exponent = check_finite(name, float(value) if isinstance(value, str) else value)
        if least <= exponent <= most:
            return exponent
    raise InputError(
        f"{name} must be auto, srgb, or an exponent from {least} to {most} that turns stored "
        f"values into light, such as 2.2, or 1 for none; got {value!r}"
    )


def check_saturation(name: str, value: object) -> float:
    """JSON has no infinity, so a report's settings spell it."""
    return math.inf if value in (math.inf, "inf") else check_level(name, value)


def check_function(name: str, value: object, of: str) -> object:
    if not callable(value):
        raise InputError(f"{name} must be a function of ({of}); got {value!r}")
    return value


def check_bytes(name: str, value: object) -> float:
    """A number of bytes, or a text such as `2GiB`, `1.5 GB` or `500M`."""
    if not isinstance(value, str):
        return check_positive(name, value)
    match = re.fullmatch(r"\s*([0-9]+\.?[0-9]*)\s*([kmgt]?)(i?b?)\s*", value.lower())
    if not match:
        raise InputError(f"{name} must be a size such as 2GiB or 500MB; got {value!r}")
    number, prefix, unit = match.groups()
    base = 1000 if unit == "b" else 1024
    return check_positive(name, float(number) * base ** ["", "k", "m", "g", "t"].index(prefix))
