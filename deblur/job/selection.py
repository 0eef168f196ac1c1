"""Which method the options ask for, and whether it can use them all."""

from collections.abc import Mapping
from typing import Any

from deblur.errors import InputError
from deblur.job.options import OPTIONS, PHOTONS, UNCHANGED
from deblur.job.values import AUTO, is_map
from deblur.methods import METHODS, auto, method_named
from deblur.methods.base import Method
from deblur.sensor.stated import StatedNoise

AS_ASKED = "as the options ask"  # the reason for a method that `auto` did not pick


def asked_method(options: Mapping[str, Any]) -> str:
    """For checked options. Under `auto`, an option of only some methods selects among them."""
    method, boundary, cause = options["method"], options["boundary"], ""
    if method == UNCHANGED:
        return UNCHANGED
    special, poisson = _special(options), _is_poisson(options)
    if method == AUTO and special:
        first = next((name for name in special if special[name] != PHOTONS), next(iter(special)))
        method = AUTO if special[first] == PHOTONS else special[first]
        cause = f", which {first} selects"

    for possible in possible_methods(method, options, ndim=2):
        kind = method_named(possible)
        # Any method can set a map aside.
        unusable = [n for n in special if n not in kind.options() and not is_map(options[n])]
        if unusable:
            raise InputError(
                f"{unusable[0]} is of no use to method {possible}{cause}; "
                f"it is for {', '.join(takers_of(unusable[0]))}"
            )
        if poisson and not kind.counts_photons:
            users = ", ".join(name for name in METHODS if method_named(name).counts_photons)
            raise InputError(
                f"noise='poisson' is of no use to method {possible}{cause}; it is for {users}"
            )
        if boundary not in kind.boundaries:
            users = ", ".join(name for name in METHODS if boundary in method_named(name).boundaries)
            raise InputError(
                f"boundary {boundary} is for the methods {users}; "
                f"method {method} takes {', '.join(kind.boundaries)}"
            )
        built(possible, options)  # which checks its own options against each other
    return str(method)


def possible_methods(method: str, options: Mapping[str, Any], ndim: int) -> list[str]:
    """The one that `asked_method` gave; or, for `auto`, those that it may pick."""
    counts_photons = _is_poisson(options) or PHOTONS in _special(options).values()
    return auto.candidates(ndim, counts_photons) if method == AUTO else [method]


def _is_poisson(options: Mapping[str, Any]) -> bool:
    return not is_map(options["noise"]) and StatedNoise.of(options["noise"]).poisson


def _special(options: Mapping[str, Any]) -> dict[str, str]:
    """The options that are set and that only some methods take, each with what it selects."""
    return {
        name: option.selects
        for name, option in OPTIONS.items()
        if option.selects and (is_map(options[name]) or options[name] not in (None, AUTO))
    }


def built(name: str, options: Mapping[str, Any]) -> Method[Any]:
    """The method, set up with the options that it takes."""
    kind = method_named(name)
    return kind(**{option: options[option] for option in kind.options()})


def takers_of(option: str) -> list[str]:
    """The methods that take this option."""
    return [name for name in METHODS if option in method_named(name).options()]
