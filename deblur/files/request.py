"""What a reader is asked for: which of a file's pictures, and within what limit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from deblur.backend.memory import free_bytes, in_words
from deblur.errors import InputError, errors_about

MAX_PIXELS = 2_000_000_000

_ALWAYS_FITS = 1 << 24  # bytes, below which the system is not asked
_MOST_LISTED = 24


class Request(NamedTuple):
    key: str | None = None
    prefer: str | None = None  # the name to take among several arrays, if one has it
    max_pixels: float = MAX_PIXELS
    axes: str | None = None  # in place of the file's own

    @property
    def for_psf(self) -> bool:
        return self.prefer == "psf"

    def admit(self, shape: Sequence[int], itemsize: int) -> None:
        """Check a header's claim, before anything is decoded."""
        count = math.prod(map(int, shape))
        if count > self.max_pixels:
            raise InputError(
                f"it claims {' x '.join(map(str, shape))} values, more than the limit of "
                f"{self.max_pixels:,.0f}; --max-pixels lifts it"
            )
        check_memory(count * itemsize)

    def choose(
        self,
        shapes: Mapping[str, Sequence[int]],
        restored: str | None = None,
        titles: Mapping[str, str] | None = None,
    ) -> str:
        """The name of the picture among a file's arrays.

        `restored` is the one that we wrote. A title, if no other array has it, serves as a key too.
        """
        titles = {name: title for name, title in (titles or {}).items() if title and name in shapes}
        if self.key is not None:
            return _named(self.key, shapes, titles)
        for candidates in (
            [name for name in shapes if name.lower() == self.prefer],
            [name for name in shapes if name == restored],
            [name for name, shape in shapes.items() if sum(n > 1 for n in shape) >= 2],
            list(shapes),
        ):
            if len(candidates) == 1:
                return candidates[0]
        flag = "--psf-key" if self.for_psf else "--key"
        advice = f"; pick one with {flag}" if shapes else ""
        error = InputError(f"it holds {_listed(shapes, titles)}{advice}")
        vars(error)["arrays"] = {name: _entry(name, shapes, titles) for name in shapes}  # to offer
        raise error


def check_memory(size: int, advice: str = "") -> None:
    if size > _ALWAYS_FITS and size > (free := free_bytes()):
        raise InputError(
            f"it needs {in_words(size)} of memory, but {in_words(free)} is free{advice}"
        )


def _named(key: str, shapes: Mapping[str, Sequence[int]], titles: Mapping[str, str]) -> str:
    """A name counts before a title, and the exact spelling before one in another case."""
    for fold in (str, str.lower):
        if named := [name for name in shapes if fold(name) == fold(key)]:
            return named[0]
        titled = [name for name, title in titles.items() if fold(title) == fold(key)]
        if len(titled) == 1:
            return titled[0]
    how_many = "several arrays" if key in titles.values() else "no array"
    raise InputError(f"it has {how_many} {key!r}; it holds {_listed(shapes, titles)}")


def _entry(name: str, shapes: Mapping[str, Sequence[int]], titles: Mapping[str, str]) -> str:
    title = f" {titles[name]!r}" if name in titles else ""
    return f"{name}{title} {tuple(shapes[name])}"


def _listed(shapes: Mapping[str, Sequence[int]], titles: Mapping[str, str]) -> str:
    entries = [_entry(name, shapes, titles) for name in shapes]
    if len(entries) > _MOST_LISTED:
        entries[_MOST_LISTED - 1 : -1] = [f"{len(entries) - _MOST_LISTED} more"]
    return ", ".join(entries) or "no plain array of numbers"


@contextmanager
def blaming(path: Path, kind: str) -> Iterator[None]:
    """Whatever goes wrong in reading this file becomes an `InputError` with its name."""
    with errors_about(path):
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # codecs meet damage with errors of every kind
            raise InputError(_cause(error, kind)) from None


def _cause(error: Exception, kind: str) -> str:
    if isinstance(error, MemoryError):
        return f"it needs more than the {in_words(free_bytes())} of memory that is free"
    if isinstance(error, OSError) and error.strerror and error.filename:
        return error.strerror
    words = " ".join(str(error).split()).partition(" b'")[0]  # without any raw bytes
    return f"this {kind} file is damaged or cut short ({words[:160] or type(error).__name__})"
