"""Errors, warnings and notes for the page: beside which control each belongs, and in its terms."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Literal, NotRequired, TypedDict

from deblur.estimate.result import ADVICE, TRAIL_ADVICE
from deblur.job.check import FOR_ESTIMATE, FOR_GIVEN
from deblur.messages import explained

Place = Literal["file", "psf", "method"]
Level = Literal["error", "warning", "note"]

_MOST_ARRAYS = 200
# The first that a text matches. The rest is about the method.
_PLACES: tuple[tuple[str, Place], ...] = (
    (r"so it ran|with precond|halo", "method"),
    (r"(?i)\bpsf|kernel|sampling", "psf"),
)
# Advice that names flags, and the same for the page's controls.
_ADVICE = {
    "give the PSF, or a model": "choose a model or a PSF file",
    ADVICE: "try another candidate, a model, or a box round a light trail or round clear edges",
    TRAIL_ADVICE: "try a box round another light",
    FOR_ESTIMATE: "a smoother strength, or another candidate",
    FOR_GIVEN: "a smaller PSF, or the estimate",
    "--psf-clean (psf_clean=True)": "“Clean a measured PSF”",
    "--no-despike (despike=False)": "turning “Leave out defects” off",
    "--psf auto finds": "the estimate finds",
    "--axes (axes=)": "“Axes”",
    "pick one with --key": "type its name under “Array”",
    "pick one with --psf-key": "type its name under “Array”",
    "ask for --depth": "choose the depth",
    "; --max-pixels lifts it": "; deblur restore --max-pixels lifts it",
}


class Remark(TypedDict):
    level: Level
    place: Place | None  # None for beside whatever the user has just done
    text: str
    arrays: NotRequired[dict[str, str]]  # that a file holds, each with its description


def remarks(level: Level, texts: Iterable[str], place: Place | None = None) -> list[Remark]:
    """Without a `place`, each text goes where its words suggest."""
    return [
        {"level": level, "place": place or _place_of(text), "text": _in_page_terms(text)}
        for text in dict.fromkeys(texts)
    ]


def error_remark(error: Exception) -> Remark:
    place, text = getattr(error, "place", None), _in_page_terms(explained(error))
    arrays = dict(islice(getattr(error, "arrays", {}).items(), _MOST_ARRAYS))
    return {"level": "error", "place": place, "text": text, "arrays": arrays}


@contextmanager
def errors_beside(place: Place) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        vars(error).setdefault("place", place)
        raise


def _in_page_terms(text: str) -> str:
    for flags, controls in _ADVICE.items():
        text = text.replace(flags, controls)
    return text


def _place_of(text: str) -> Place:
    return next((place for words, place in _PLACES if re.search(words, text)), "method")
