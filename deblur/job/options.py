"""The options of `restore`, listed once.

The signatures, the docstring, the checks, the flags and the report's `settings` are all made from
`Options`. It imports no NumPy, so that `deblur --help` is quick.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    NamedTuple,
    Protocol,
    TypeAlias,
    TypedDict,
    TypeVar,
    cast,
    get_args,
)

from deblur.errors import (
    LARGEST,
    check_count,
    check_positive,
)
from deblur.job import values
from deblur.job.values import AUTO
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS
from deblur.methods import METHODS, MethodName

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

UNCHANGED = "none"  # the method that leaves a picture as it is
PHOTONS = "photons"  # selects among the methods that count photons

_MOST_STRENGTH = 1e12  # any picture is flat long before; far beyond it, float32 overflows


class HasArray(Protocol):
    """An array of NumPy, CuPy, Dask, xarray or PyTorch; a `Picture`; or a `PsfEstimate`."""

    def __array__(self) -> Any: ...


class HasPsfs(Protocol):
    """A `PsfField`."""

    psfs: Any


Values: TypeAlias = HasArray | Sequence[Any]
PsfLike: TypeAlias = Values | HasPsfs | str | os.PathLike[str]
Progress: TypeAlias = Callable[[int, int], object]
Precond = Literal["auto", "none", "C1", "C2", "C3", "M1", "M2", "M3", "M4", "flip", "adjoint"]
Boundary = Literal["auto", "reflect", "periodic", "zero", "nearest", "antireflect"]
Prior = Literal["auto", "learned", "dct"]
KpRule = Literal["auto", "singular", "subdiagonal"]
Function = TypeVar("Function", bound=Callable[..., Any])


class Flag(NamedTuple):
    """How an option is typed on the command line."""

    metavar: str | None
    kind: object  # of its value: `float`, `int`, `str`, `bool`, or `int | str`

    def value_of(self, text: str) -> Any:
        """Raises `ValueError` if the text is no number, and must be one."""
        if self.kind != int | str:
            return cast(type, self.kind)(text)
        try:
            return int(text)
        except ValueError:
            return None if text.lower() == "none" else text.lower()


class Option(NamedTuple):
    help: str
    default: object = None
    check: Callable[[str, Any], object] | None = None  # of (name, value); returns the value to use
    flag: Flag | None = None
    selects: str | None = None  # for an option of only some methods, what `auto` then takes


class Options(TypedDict, total=False):
    method: Annotated[
        Literal["auto", "none"] | MethodName,
        Option(
            f"auto, {', '.join(METHODS)}; or none, which leaves the picture as it is.",
            AUTO,
            values.one_of([*METHODS, UNCHANGED]),
            Flag("NAME", str),
        ),
    ]
    prior: Annotated[
        Prior,
        Option(
            "For photo: learned, a small trained network; or dct, which has learned nothing. "
            "auto takes the one that suits the picture.",
            AUTO,
            values.one_of(get_args(Prior)),
            Flag("NAME", str),
            selects="photo",
        ),
    ]
    precond: Annotated[
        Precond | None,
        Option(
            f"For the Krylov methods: auto, {', '.join(PRECONDITIONERS)}.",
            AUTO,
            values.check_precond,
            Flag("NAME", str),
            selects="tsvd",
        ),
    ]
    boundary: Annotated[
        Boundary,
        Option(
            "auto assumes nothing beyond the border. reflect and periodic are taken literally, "
            "and so are zero, nearest and antireflect, by the Krylov methods.",
            AUTO,
            values.one_of(get_args(Boundary)),
            Flag("RULE", str),
        ),
    ]
    noise: Annotated[
        float | str | Values | None,
        Option(
            "A standard deviation in the picture's units, a share such as 1%, or poisson; or a "
            "map with one for each pixel: an array, or as a flag a file or an extension's name.",
            check=values.check_noise,
            flag=Flag("LEVEL", str),
        ),
    ]
    gamma: Annotated[
        float | Literal["auto", "srgb"],
        Option(
            "The tone curve to undo: srgb, an exponent such as 2.2, or 1 for none. auto finds it "
            "for photo, and is 1 for the other methods.",
            AUTO,
            values.check_gamma,
            Flag("CURVE", str),
        ),
    ]
    strength: Annotated[
        float,
        Option(
            "Above 1 smoother, below 1 sharper.",
            1,
            values.at_most(_MOST_STRENGTH, check_positive),
            Flag("X", float),
        ),
    ]
    iterations: Annotated[
        int | None, Option("The solver's steps.", check=values.check_steps, flag=Flag("N", int))
    ]
    kp: Annotated[
        int | KpRule | None,
        Option(
            f"The Arnoldi steps behind M1 to M4, or a rule: {', '.join(KP_RULES)}.",
            check=values.check_kp,
            flag=Flag("N", int | str),
            selects="tsvd",
        ),
    ]
    damping: Annotated[
        float | None,
        Option(
            "For C1 to C3. By default it is fitted to the noise.",
            check=values.check_amount,
            flag=Flag("X", float),
            selects="tsvd",
        ),
    ]
    seed: Annotated[
        int | None,
        Option("For C3.", check=partial(check_count, least=0), flag=Flag("N", int), selects="tsvd"),
    ]
    gain: Annotated[
        float | None,
        Option(
            "For sky, stack and rl: the picture's units for one photon.",
            check=values.at_most(LARGEST, check_positive),
            flag=Flag("X", float),
            selects=PHOTONS,
        ),
    ]
    background: Annotated[
        float | Values | None,
        Option(
            "An offset that the blur did not touch: a number, for sky, stack and rl; or a map, "
            "like noise.",
            check=partial(values.number_or_map, check=values.check_level),
            flag=Flag("LEVEL", str),
            selects=PHOTONS,
        ),
    ]
    target: Annotated[
        float | None,
        Option(
            "For sky: the FWHM in pixels that stars end with. By default 0.55 of the PSF's.",
            check=values.at_most(LARGEST, check_positive),
            flag=Flag("PIXELS", float),
            selects="sky",
        ),
    ]
    mask: Annotated[
        Values | None,
        Option(
            "True where a pixel is to be ignored. NaN and infinite pixels always are.",
        ),
    ]
    saturation: Annotated[
        float | None,
        Option(
            "The level at which the sensor clips; inf if it does not.",
            check=values.check_saturation,
            flag=Flag("X", float),
        ),
    ]
    despike: Annotated[
        bool,
        Option(
            "Leave hot pixels, tracks, bars and frames out of the fit; or believe every pixel.",
            True,
            lambda _, value: bool(value),
            Flag(None, bool),
        ),
    ]
    psf_clean: Annotated[
        bool,
        Option(
            "Remove a measured PSF's floor, and recentre it.",
            False,
            lambda _, value: bool(value),
            Flag(None, bool),
        ),
    ]
    series: Annotated[
        bool | None,
        Option(
            "One method and plan for a whole batch, so that its pictures can be compared. By "
            "default, if an axis is named T.",
            check=lambda _, value: bool(value),
            flag=Flag(None, bool),
        ),
    ]
    axes: Annotated[
        str | None,
        Option(
            "A letter for each axis, such as ZCYX, in place of the picture's own names.",
            flag=Flag("LETTERS", str),
        ),
    ]
    channel_axis: Annotated[
        int | Literal["auto"] | None,
        Option(
            "An axis, or none. auto follows the axes' names, or takes a last axis of 1, 3 or 4.",
            AUTO,
            flag=Flag("AXIS", int | str),
        ),
    ]
    device: Annotated[
        str,
        Option("auto, cpu, cuda or cuda:N.", AUTO, lambda _, value: str(value), Flag("NAME", str)),
    ]
    dtype: Annotated[
        "DTypeLike | None",
        Option(
            "Compute in float32 or float64. By default the latter is only for float64 input.",
            flag=Flag("TYPE", str),
        ),
    ]
    tile: Annotated[
        int | None,
        Option(
            "Work in tiles of this side, not counting their halo.",
            check=partial(check_count, least=8),
            flag=Flag("N", int),
        ),
    ]
    max_memory: Annotated[
        float | str | None,
        Option(
            "Work in tiles above this many bytes, or a size such as 2GiB.",
            check=values.check_bytes,
            flag=Flag("SIZE", str),
        ),
    ]
    threads: Annotated[
        int | None, Option("The most CPU threads.", check=check_count, flag=Flag("N", int))
    ]
    denoiser: Annotated[
        Callable[[Any, float], Any] | None,
        Option(
            "denoiser(image, sigma) takes the place of photo's own. It gets one padded "
            "picture, channels last, scaled to about [0, 1].",
            check=partial(values.check_function, of="image, sigma"),
            selects="photo",
        ),
    ]
    progress: Annotated[
        Progress | None,
        Option(
            "Called as progress(done, total). An exception from it cancels the run.",
            check=partial(values.check_function, of="done, total"),
        ),
    ]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in Options.__annotations__.items()
}


def checked(given: Mapping[str, object]) -> Options:
    """Every option, with the defaults filled in and names spelled as in the tables."""
    for name in given:
        if name not in OPTIONS:
            raise TypeError(f"unexpected keyword argument {name!r}, which is no option of restore")
    found = {}
    for name, option in OPTIONS.items():
        value = given.get(name, option.default)
        is_left_out = value is None and option.default is None
        found[name] = option.check(name, value) if option.check and not is_left_out else value
    return cast(Options, found)


def showing_options(function: Function) -> Function:
    """Spell out `**options` for `help` and `inspect`, in the signature and in the docstring."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    for name, option in OPTIONS.items():
        hint, kind = Options.__annotations__[name].__origin__, inspect.Parameter.KEYWORD_ONLY
        named.append(inspect.Parameter(name, kind, default=option.default, annotation=hint))
    vars(function)["__signature__"] = signature.replace(parameters=named)
    lines = (
        textwrap.fill(f"{name}: {option.help}", 90, subsequent_indent=" " * 4)
        for name, option in OPTIONS.items()
    )
    listing = textwrap.indent("\n".join(lines), " " * 4).lstrip()
    function.__doc__ = (inspect.getdoc(function) or "").replace("**options", listing)
    return function
