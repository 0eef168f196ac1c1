"""Flags that several commands share, and the way from their text to arguments."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, Option

from deblur.errors import InputError, errors_about
from deblur.krylov.catalog import KP_RULES

_COPIES = 3  # the fewest that `blur` and `compare` hold


def flag(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


Image: TypeAlias = Annotated[Path, Argument(metavar="IMAGE", help="The picture.", readable=False)]
Output: TypeAlias = Annotated[Path | None, flag("PATH", "Where to write.", "--output", "-o")]
Psfs: TypeAlias = Annotated[
    list[str] | None,
    flag(
        "PSF",
        "A file, auto, or a model such as motion:length=21,angle=30. Repeat for each channel.",
        "--psf",
    ),
]
Noise: TypeAlias = Annotated[
    str | None,
    flag("LEVEL", "A standard deviation in the picture's units, a share such as 1%, or poisson."),
]
Boundary: TypeAlias = Annotated[
    str,
    flag(
        "RULE", "auto, reflect, periodic; for the Krylov methods also zero, nearest, antireflect."
    ),
]
Iterations: TypeAlias = Annotated[int | None, flag("N", "The solver's steps.")]
Kp: TypeAlias = Annotated[
    str | None, flag("N", f"The steps behind M1 to M4, or a rule: {', '.join(KP_RULES)}.")
]
Damping: TypeAlias = Annotated[float | None, flag("X", "For C1 to C3.")]
Threads: TypeAlias = Annotated[int | None, flag("N", "The most CPU threads.")]
Key: TypeAlias = Annotated[
    str | None, flag("NAME", "The array to take from a file that holds several.")
]
PsfKey: TypeAlias = Annotated[str | None, flag("NAME", "The same for the PSF's file.")]
Axes: TypeAlias = Annotated[
    str | None, flag("LETTERS", "The picture's axes, such as ZCYX, in place of the file's.")
]
Depth: TypeAlias = Annotated[
    str | None, flag("TYPE", "The output's type: 8, 16, 32 (float) or 64. By default the input's.")
]
Device: TypeAlias = Annotated[str, flag("NAME", "auto, cpu, cuda or cuda:N.")]
MaxPixels: TypeAlias = Annotated[float | None, flag("N", "Lift the limit of 2e9 values in a file.")]
Region: TypeAlias = Annotated[
    str | None, flag("T,L,H,W", "The part to estimate the PSF on: top, left, height, width.")
]
Json: TypeAlias = Annotated[
    bool, Option("--json", help="Print the report as JSON on standard output.")
]


def read_picture(path: Path, key: str | None, axes: str | None, max_pixels: float | None) -> Any:
    from deblur.files.access import read
    from deblur.files.request import MAX_PIXELS

    return read(path, key=key, axes=axes, max_pixels=max_pixels or MAX_PIXELS)


def read_whole(path: Path, key: str | None, axes: str | None, max_pixels: float | None) -> Any:
    """For a command that holds its picture in memory, even if that is a Zarr store."""
    from deblur.backend import is_lazy
    from deblur.files.lazy import computed
    from deblur.files.request import check_memory

    picture = read_picture(path, key, axes, max_pixels)
    with errors_about(path):
        check_memory(_COPIES * max(picture.data.itemsize, 4) * picture.data.size)
    return replace(picture, data=computed(picture.data)) if is_lazy(picture.data) else picture


def read_psfs(texts: list[str] | None, key: str | None, max_pixels: float | None = None) -> Any:
    """The `psf` argument of `restore`, with each file read once."""
    from deblur.files.access import read_as
    from deblur.files.request import MAX_PIXELS, Request
    from deblur.pipeline.psfs import is_file_name

    if not texts:
        raise InputError(
            "--psf is needed: a file, a model such as disk:radius=3, or --psf auto to estimate it"
        )
    request = Request(key, "psf", max_pixels or MAX_PIXELS)
    psfs = [read_as(Path(text), request) if is_file_name(text) else text for text in texts]
    return psfs if len(psfs) > 1 else psfs[0]


def number_or_name(text: str) -> int | str | None:
    try:
        return int(text)
    except ValueError:
        return None if text.lower() == "none" else text.lower()


def region_of(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"--region must be top,left,height,width in pixels; got {text!r}"
        ) from None


def check_psf_output(path: Path, inputs: Iterable[str | Path | None]) -> None:
    from deblur.cli.targets import refuse_overwriting
    from deblur.files.atomic import check_destination
    from deblur.files.formats import writable_format_of

    refuse_overwriting([path], inputs)
    writable_format_of(path)
    check_destination(path)
