"""The text that names a model, such as `motion:length=21,angle=30`."""

import difflib
import inspect
import math
import re
from collections.abc import Mapping

import numpy as np

from deblur.errors import InputError
from deblur.psf.models import MODELS

_LEAST, _MOST = 1e-3, 1e9  # of a size; beyond these the models' arithmetic is not sound
_UNITS = {"nm": 1.0, "um": 1e3, "\N{MICRO SIGN}m": 1e3, "\N{GREEK SMALL LETTER MU}m": 1e3}


def names_model(text: str) -> bool:
    """Whether `text` is meant as a model, rather than as a file."""
    name, colon, rest = text.partition(":")
    if name.strip().lower() in MODELS:
        return True
    return bool(colon) and len(name) > 1 and name.strip().isalpha() and "=" in rest


def make_psf(text: str) -> np.ndarray:
    """The array of a PSF model: float64, with sum 1, and centred on `shape // 2`.

    Args:
        text: A model as `restore` and `--psf` take it. `deblur psf` lists them.

    Raises:
        InputError: If the text names no model, or a parameter is missing or wrong.

    Example:
        >>> psf = make_psf("gaussian:sigma=2")
        >>> psf.ndim, psf.sum().round(9).item()
        (2, 1.0)
    """
    if not isinstance(text, str):
        raise InputError(
            f"make_psf needs a model such as 'disk:radius=3'; got a {type(text).__name__}"
        )
    return from_spec(text)


def parsed(text: str) -> tuple[str, dict[str, float]]:
    """The model's name, and the parameters that the text gives."""
    name, _, rest = (part.strip().lower() for part in text.partition(":"))
    if name not in MODELS:
        raise InputError(f"unknown PSF model {name!r}{_hint(name, MODELS)}")
    parameters = inspect.signature(MODELS[name]).parameters
    values: dict[str, float] = {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(
                f"expected name=value in the PSF model, got {item!r}; write {usage(name)}"
            )
        if key not in parameters:
            raise InputError(f"{name} has no parameter {key!r}{_hint(key, parameters)}")
        if key in values:
            raise InputError(f"{key} is given twice in {text!r}")
        values[key] = _number(parameters[key], value)
    return name, values


def from_spec(text: str, known: Mapping[str, float] | None = None) -> np.ndarray:
    """The PSF that `text` names, with sum 1. `known` fills in parameters that it leaves out."""
    name, values = parsed(text)
    parameters = inspect.signature(MODELS[name]).parameters
    values = {key: value for key, value in (known or {}).items() if key in parameters} | values
    if missing := [k for k, p in parameters.items() if p.default is p.empty and k not in values]:
        raise InputError(f"{name} needs {', '.join(missing)}; write {usage(name)}")
    taps = MODELS[name](**values)
    if not taps.sum() > 0:
        raise InputError(f"{text!r} is too narrow to sample")
    return taps / taps.sum()


def usage(name: str) -> str:
    """A model's parameters, with the optional ones in brackets."""
    parameters = inspect.signature(MODELS[name]).parameters.values()
    needed = ",".join(f"{p.name}=…" for p in parameters if p.default is p.empty)
    optional = ", ".join(
        p.name if p.default is None else f"{p.name}={p.default:g}"
        for p in parameters
        if p.default is not p.empty
    )
    return f"{name}:{needed}" + (f" [{optional}]" if optional else "")


def _number(parameter: inspect.Parameter, text: str) -> float:
    key, factor = parameter.name, 1.0
    if "nm" in str(parameter.annotation) and text[-2:] in _UNITS:
        text, factor = text[:-2].strip(), _UNITS[text[-2:]]
    if not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?", text):
        raise InputError(f"{key} must be a number; got {text!r}")
    value = float(text) * factor
    least = {"angle": -_MOST, "seed": 0, "focus": 0}.get(key, _LEAST)
    size = abs(value) if key == "step" else value  # a stack may run toward the coverslip
    if not math.isfinite(value) or not least <= size <= _MOST:
        raise InputError(f"{key} must be from {least:g} to {_MOST:g}; got {text}")
    if parameter.annotation not in (int, int | None):
        return value
    if not value.is_integer():
        raise InputError(f"{key} must be a whole number; got {text}")
    return int(value)


def _hint(word: str, choices: Mapping[str, object]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean {close[0]}?" if close else f"; choose from {', '.join(choices)}"
