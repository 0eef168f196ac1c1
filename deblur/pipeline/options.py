"""The options of `restore`, checked against each other before any data is looked at."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from deblur.errors import InputError, check_choice, check_count, check_finite, check_positive
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS, users_of
from deblur.operators.boundary import BOUNDARIES
from deblur.pipeline.catalog import METHODS
from deblur.variational import grid

# Under method="auto", an option of one method selects that method.
_SELECTS = {
    "precond": "tsvd",
    "kp": "tsvd",
    "damping": "tsvd",
    "seed": "tsvd",
    "gain": "rl",
    "background": "rl",
    "denoiser": "tv",
}
# Under precond="auto", so does an option of one preconditioner.
_SELECTS_PRECOND = {"kp": "M1", "seed": "C3", "damping": "C2"}


@dataclass(frozen=True)
class Noise:
    """A noise level as the user gave it: one of the three is set."""

    sigma: float | None = None
    share: float | None = None  # ‖e‖ / ‖b‖
    poisson: bool = False

    @classmethod
    def of(cls, value: object) -> "Noise":
        if not isinstance(value, str):
            return cls(sigma=check_positive("noise", value, or_zero=True))
        text = value.strip().lower()
        if text == "poisson":
            return cls(poisson=True)
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            message = (
                f"noise must be a standard deviation, a share such as 1%, or poisson; got {value!r}"
            )
            raise InputError(message) from None
        number = check_positive("noise", number, or_zero=True)
        return cls(share=number / 100) if text.endswith("%") else cls(sigma=number)


@dataclass(frozen=True)
class Options:
    """See `restore`. After `checked`, names are spelled as in the tables."""

    method: str = "auto"
    precond: str = "auto"
    boundary: str = "auto"
    noise: float | str | None = None
    gain: float | None = None
    background: float | None = None
    strength: float = 1
    kp: int | str | None = None
    iterations: int | None = None
    damping: float | None = None
    seed: int | None = None
    saturation: float | None = None
    psf_clean: bool = False
    denoiser: Callable[..., Any] | None = None
    least_noise: float = 0  # of the contrast, for a PSF that was estimated
    polish: bool = False  # whether a denoiser follows the method; `auto` may set it

    @property
    def stated_noise(self) -> Noise:
        return Noise() if self.noise is None else Noise.of(self.noise)

    def checked(self) -> "Options":
        options = self._typed()
        given = [name for name in _SELECTS if getattr(options, name) not in (None, "auto")]
        method, cause = options.method, ""
        if method == "auto":
            selectors = [(name, _SELECTS[name]) for name in given]
            selectors += [("noise='poisson'", "rl")] * options.stated_noise.poisson
            if selectors:
                method, cause = selectors[0][1], f", which {selectors[0][0]} selects"
        for name in given:
            if name not in METHODS[method].options:
                users = ", ".join(m for m in METHODS if name in METHODS[m].options)
                raise InputError(
                    f"{name} is of no use to method {method}{cause}; it is for {users}"
                )
        if options.stated_noise.poisson and method != "rl":
            raise InputError(
                f"noise='poisson' is of no use to method {method}{cause}; it is for rl"
            )
        if options.boundary not in grid.BOUNDARIES and not (
            method in METHODS and METHODS[method].any_boundary
        ):
            users = ", ".join(m for m in METHODS if METHODS[m].any_boundary)
            raise InputError(
                f"boundary {options.boundary} is for the methods {users}; "
                f"method {method} takes {', '.join(grid.BOUNDARIES)}"
            )
        polish = options.denoiser is not None
        return replace(options, method=method, precond=options._precond(method), polish=polish)

    def to_dict(self) -> dict[str, Any]:
        plain = {
            f.name: getattr(self, f.name)
            for f in fields(self)
            if f.name not in ("least_noise", "polish")
        }
        return plain | {"denoiser": None if self.denoiser is None else "custom"}

    def _precond(self, method: str) -> str:
        given = [name for name in _SELECTS_PRECOND if getattr(self, name) is not None]
        precond = _SELECTS_PRECOND[given[0]] if self.precond == "auto" and given else self.precond
        for name in given:
            if name not in PRECONDITIONERS[precond].options:
                users = ", ".join(users_of(name))
                raise InputError(f"{name} is of no use to precond {precond}; it is for {users}")
        if precond != "auto" and not set(PRECONDITIONERS[precond].options) <= set(
            METHODS[method].options
        ):
            raise InputError(f"method {method} builds no Arnoldi basis, so it cannot use {precond}")
        return precond

    def _typed(self) -> "Options":
        checks: dict[str, Callable[[str, Any], Any]] = {
            "gain": check_positive,
            "background": check_finite,
            "kp": lambda n, v: (
                check_choice(n, v, KP_RULES) if isinstance(v, str) else check_count(n, v)
            ),
            "iterations": check_count,
            "damping": lambda name, value: check_positive(name, value, or_zero=True),
            "seed": lambda name, value: check_count(name, value, 0),
            "saturation": lambda name, value: (
                value if value == np.inf else check_finite(name, value)
            ),
            "noise": lambda _, value: value if isinstance(value, str) else Noise.of(value).sigma,
        }
        if self.denoiser is not None and not callable(self.denoiser):
            raise InputError("denoiser must be a function of (image, sigma)")
        values = {
            n: check(n, getattr(self, n))
            for n, check in checks.items()
            if getattr(self, n) is not None
        }
        return replace(
            self,
            method=check_choice("method", self.method, ["auto", *METHODS]),
            precond=check_choice("precond", self.precond or "none", ["auto", *PRECONDITIONERS]),
            boundary=check_choice("boundary", self.boundary, ["auto", *BOUNDARIES]),
            strength=check_positive("strength", self.strength),
            psf_clean=bool(self.psf_clean),
            **values,
        )
