"""What the page's controls are set to: as arguments for a `Restorer`, and as flags."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deblur.errors import InputError, check_choice, check_count, check_positive
from deblur.estimate import PSF_KINDS, Hints
from deblur.files.access import read_as
from deblur.files.picture import Picture
from deblur.files.request import Request
from deblur.job.options import OPTIONS, checked
from deblur.job.selection import asked_method
from deblur.psf.spec import parsed
from deblur.viewer.inputs import Input, Inputs
from deblur.viewer.remarks import errors_beside

# The options of `restore` that the page offers. None of them can name a file here.
OFFERED = (
    "method",
    "precond",
    "strength",
    "prior",
    "target",
    "noise",
    "gamma",
    "gain",
    "background",
    "saturation",
    "iterations",
    "kp",
    "damping",
    "seed",
    "boundary",
    "despike",
    "psf_clean",
    "series",
)


@dataclass(frozen=True)
class GivenPsfs:
    """One model or file, or one for each channel."""

    sources: tuple[str | Input, ...]
    key: str | None

    @property
    def names(self) -> list[str]:
        return [one if isinstance(one, str) else one.name for one in self.sources]

    def opened(self) -> Any:
        psfs = [one if isinstance(one, str) else self._read(one) for one in self.sources]
        return psfs if len(psfs) > 1 else psfs[0]

    def _read(self, file: Input) -> Picture:
        with file.under_its_name():
            return read_as(file.path, Request(self.key, "psf"))


@dataclass(frozen=True)
class Recipe:
    """Equal recipes give equal results. `typed` has each option that is not at its default."""

    psf: Hints | GivenPsfs
    typed: tuple[tuple[str, str | bool], ...]

    @classmethod
    def of(cls, given: Mapping[str, Any], inputs: Inputs) -> "Recipe":
        """From the page's JSON, checked as far as that is quick."""
        with errors_beside("psf"):
            psf = _hints(given["auto"]) if "auto" in given else _given_psfs(given, inputs)
        with errors_beside("method"):
            options = {check_choice("option", k, OFFERED): v for k, v in given["options"].items()}
            texts = ((name, _as_typed(name, options[name])) for name in OFFERED if name in options)
            recipe = cls(psf, tuple((name, text) for name, text in texts if text is not None))
            asked_method(checked(recipe.options))
        return recipe

    @property
    def options(self) -> dict[str, Any]:
        return {name: _value_of(name, text) for name, text in self.typed}

    @property
    def strength(self) -> float:
        return self.options.get("strength", 1)

    @property
    def files(self) -> list[Input]:
        sources = self.psf.sources if isinstance(self.psf, GivenPsfs) else ()
        return [one for one in sources if isinstance(one, Input)]

    def without_strength(self) -> "Recipe":
        return replace(self, typed=tuple(pair for pair in self.typed if pair[0] != "strength"))

    def source_flags(self, key: str | None) -> dict[str, Any]:
        """Those that say where the picture and its PSF come from, in the command line's order."""
        if isinstance(self.psf, GivenPsfs):
            return {"psf": self.psf.names, "key": key, "psf_key": self.psf.key}
        hints = self.psf
        return {
            "psf": ["auto"],
            "region": hints.region,
            "psf_kind": None if hints.kind == "auto" else hints.kind,
            "psf_size": hints.size,
            "psf_field": None if hints.field == "auto" else hints.field,
            "psf_candidate": hints.candidate,
            "bead": hints.bead,
            "key": key,
        }


def command_for(file: Input, flags: Mapping[str, Any], target: Path) -> str:
    """Quoted for this system's shell."""
    words = ["deblur", "restore", file.name]
    for name, value in flags.items():
        words += _words(name.replace("_", "-"), value)
    words += ["-o", str(target)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _words(flag: str, value: Any) -> Iterator[str]:
    if isinstance(value, bool):
        yield f"--{flag}" if value else f"--no-{flag}"
    elif isinstance(value, tuple):
        yield from (f"--{flag}", ",".join(map(str, value)))
    elif value is not None:
        for one in value if isinstance(value, list) else [value]:
            yield from (f"--{flag}", str(one))


def _hints(given: Mapping[str, Any]) -> Hints:
    def count(name: str, least: int) -> int | None:
        return None if given.get(name) is None else check_count(name, given[name], least)

    region, bead, field = given.get("region"), given.get("bead"), given.get("field")
    return Hints(
        kind=check_choice("kind", given.get("kind", "auto"), PSF_KINDS),
        size=count("size", 3),
        region=region and tuple(check_count("region", number, 0) for number in region),
        bead=None if bead is None else check_positive("bead", bead),
        field="auto" if field is None else bool(field),
        candidate=count("candidate", 1),
    )


def _given_psfs(given: Mapping[str, Any], inputs: Inputs) -> GivenPsfs:
    """A number is a file that the user has opened. A text must be a model, and never a path."""
    sources = [inputs[one] if isinstance(one, int) else one for one in given["psfs"]]
    if not sources:
        raise InputError("choose a file that holds the PSF")
    for source in sources:
        if not isinstance(source, Input):
            parsed(source)
    return GivenPsfs(tuple(sources), given.get("psf_key") or None)


def _as_typed(name: str, value: object) -> str | bool | None:
    """None for the default."""
    option = OPTIONS[name]
    if option.flag and option.flag.kind is bool:
        return None if value is None or value == option.default else bool(value)
    text = str(value).strip()
    return None if text in ("", str(option.default)) else text


def _value_of(name: str, text: str | bool) -> Any:
    flag = OPTIONS[name].flag
    if isinstance(text, bool) or flag is None:
        return text
    try:
        return float(text) if name == "background" else flag.value_of(text)
    except ValueError:
        kind = "a whole number" if flag.kind is int else "a number"
        raise InputError(f"{name} must be {kind}; got {text!r}") from None
