"""Flags that several commands share, and the way from their text to arguments."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from typer import Argument, Option

from deblur.errors import InputError, errors_about
from deblur.job.options import OPTIONS, Function

_GRIDS = ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp"
_SHEETS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_COPIES = 3  # the fewest that `blur` and `compare` hold


def flag(metavar: str | None, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, show_default=False)


FIELD = "let the PSF vary over the picture. By default it does where that is clearly better."

Image: TypeAlias = Annotated[Path, Argument(metavar="IMAGE", help="The picture.", readable=False)]
Output: TypeAlias = Annotated[Path | None, flag("PATH", "Where to write.", "--output", "-o")]
Psfs: TypeAlias = Annotated[
    list[str] | None,
    flag(
        "PSF",
        "A file, a field in an .npz, auto, or a model such as motion:length=21,angle=30. "
        "Repeat for each channel.",
        "--psf",
    ),
]
Key: TypeAlias = Annotated[
    str | None, flag("NAME", "The array to take from a file that holds several.")
]
PsfKey: TypeAlias = Annotated[str | None, flag("NAME", "The same for the PSF's file.")]
Axes: TypeAlias = Annotated[str | None, flag("LETTERS", OPTIONS["axes"].help)]
Depth: TypeAlias = Annotated[
    str | None,
    flag("TYPE", "8, 16, 32 (float), 64, or a type such as int16. By default the input's."),
]
Device: TypeAlias = Annotated[str, flag("NAME", OPTIONS["device"].help)]
MaxPixels: TypeAlias = Annotated[float | None, flag("N", "Lift the limit of 2e9 values in a file.")]
Bead: TypeAlias = Annotated[
    float | None, flag("NM", "To estimate from beads: their diameter, which is taken out.")
]
Region: TypeAlias = Annotated[
    str | None, flag("T,L,H,W", "The part to estimate the PSF on: top, left, height, width.")
]
Mask: TypeAlias = Annotated[
    Path | None, flag("FILE", "A picture that is not zero where pixels are to be ignored.")
]
Json: TypeAlias = Annotated[
    bool, Option("--json", help="Print the report as JSON on standard output.")
]


def with_options(*names: str) -> Callable[[Function], Function]:
    """Give a command a flag for each of these options of `restore`, or for all that have one.

    The flags stand at the `*` of its signature. Their values arrive in its `**given`, which
    `options_of` reads.
    """

    def decorate(command: Function) -> Function:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        added = [_parameter(name) for name in names or OPTIONS if OPTIONS[name].flag]
        ordered = sorted([*added, *own], key=lambda parameter: parameter.kind)
        vars(command)["__signature__"] = signature.replace(parameters=ordered)
        return command

    return decorate


def options_of(given: dict[str, Any]) -> dict[str, Any]:
    """Arguments for `restore`, from the flags that `with_options` added."""
    options = dict(given)
    for name, text in given.items():
        typed = OPTIONS[name].flag
        if typed and typed.kind == int | str and text:
            options[name] = typed.value_of(text)
    return options


def _parameter(name: str) -> inspect.Parameter:
    option = OPTIONS[name]
    assert option.flag
    kind = str if option.flag.kind == int | str else option.flag.kind
    spelling = "--" + name.replace("_", "-")
    if kind is bool and option.default is not False:
        spelling += f"/--no-{spelling[2:]}"
    kind = bool | None if kind is bool and option.default is None else kind
    annotation = Annotated[kind, flag(option.flag.metavar, option.help, spelling)]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=annotation
    )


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
    from deblur.job.psfs import is_file_name

    if not texts:
        raise InputError(
            "--psf is needed: a file, a model such as disk:radius=3, or --psf auto to estimate it"
        )
    request = Request(key, "psf", max_pixels or MAX_PIXELS)
    psfs = [read_as(Path(text), request) if is_file_name(text) else text for text in texts]
    return psfs if len(psfs) > 1 else psfs[0]


def region_of(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"--region must be top,left,height,width in pixels; got {text!r}"
        ) from None


def check_sheet(path: Path) -> None:
    if path.suffix.lower() not in _SHEETS:
        raise InputError(f"{path}: the contact sheet must be one of {' '.join(_SHEETS)}")


def check_grid(path: Path, inputs: Iterable[str | Path | None]) -> None:
    if path.suffix.lower() not in _GRIDS:
        raise InputError(f"{path}: a field is drawn to one of {' '.join(_GRIDS)}")
    check_psf_output(path, inputs)


def check_psf_output(path: Path, inputs: Iterable[str | Path | None]) -> None:
    from deblur.files.atomic import check_destination
    from deblur.files.formats import writable_format_of
    from deblur.outputs.targets import refuse_overwriting

    refuse_overwriting([path], inputs)
    writable_format_of(path)
    check_destination(path)
