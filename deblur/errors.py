"""What the package raises and warns with, and the checks of plain arguments."""

import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from numbers import Integral, Real
from typing import Any

LARGEST = 1e100  # of a level in a picture's units; its square and more must stay finite
EXPONENTS = 0.8, 4  # of a tone curve. 0.45 is the inverse of one, given by mistake


class InputError(ValueError):
    """An argument or a file cannot be used. The message says which, and why."""


class DeblurWarning(UserWarning):
    """A result was computed, but there is reason to doubt it."""


def warn(text: str) -> None:
    """A doubt about a result. It is shown with the line that called into the package."""
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, DeblurWarning, stacklevel=level)


def warn_about(path: object, text: str) -> None:
    """A doubt about one file."""
    warn(f"{path}: {text}")


@contextmanager
def errors_about(path: object) -> Iterator[None]:
    """An `InputError` from the block gets this file's name."""
    try:
        yield
    except InputError as error:
        raise reworded(error, f"{path}: {error}") from None


def reworded(error: InputError, text: str) -> InputError:
    """With whatever else the error carries."""
    other = InputError(text)
    vars(other).update(vars(error))
    return other


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return the choice that `value` spells, in any letter case."""
    known = {choice.lower(): choice for choice in choices}
    if not isinstance(value, str) or value.lower() not in known:
        raise InputError(f"{name} must be one of {', '.join(known.values())}; got {value!r}")
    return known[value.lower()]


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return `value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}")
    return int(value)


def check_finite(name: str, value: object) -> float:
    """Return `value` as a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}")
    return float(value)


def check_positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a finite number above zero, or from zero on."""
    number = check_finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "must not be negative" if or_zero else "must be above zero"
        raise InputError(f"{name} {bound}; got {value!r}")
    return number


def check_size(name: str, number: float, limit: float = LARGEST) -> float:
    """Return `number`, unless it is absurdly far from zero."""
    if abs(number) > limit:
        raise InputError(f"{name} must be at most {limit:.0e} in size; got {number!r}")
    return number


def install_command(extra: str) -> str:
    """The package is installed from its checkout: `deblur` on PyPI is another project."""
    return f'pip install ".[{extra}]" in the deblur checkout'


def imported(module: str, feature: str, extra: str) -> Any:
    """A module that an extra brings."""
    try:
        return import_module(module)
    except ImportError:
        advice = f"run {install_command(extra)}"
        raise InputError(f"{feature} needs the {extra} extra: {advice}") from None
