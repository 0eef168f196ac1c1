"""The table of file formats. It names its functions, so that a codec loads only when it is used."""

from pathlib import Path
from typing import NamedTuple

from deblur.errors import InputError


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]  # how a file begins; none if it can begin in any way
    read: str  # names a function (Path, Request) -> Picture
    write: str  # names a function (Path, Picture, note) -> None
    dtypes: tuple[str, ...] = ()  # the types it holds; none for all
    flat: bool = False  # whether it holds only one grey or colour plane
    alpha: bool = False


def _in(module: str, name: str) -> tuple[str, str]:
    return f"deblur.files.{module}:read_{name}", f"deblur.files.{module}:write_{name}"


_BYTES = ("uint8",)
_FITS = (
    "uint8",
    "int8",
    "uint16",
    "int16",
    "uint32",
    "int32",
    "uint64",
    "int64",
    "float32",
    "float64",
)

FORMATS = (
    Format("PNG", (".png",), (b"\x89PNG",), *_in("photos", "png"), ("uint8", "uint16"), True, True),
    Format("JPEG", (".jpg", ".jpeg", ".jpe"), (b"\xff\xd8",), *_in("photos", "jpeg"), _BYTES, True),
    Format("WebP", (".webp",), (b"RIFF",), *_in("photos", "webp"), _BYTES, True, True),
    Format("BMP", (".bmp",), (b"BM",), *_in("photos", "bmp"), _BYTES, True),
    Format(
        "TIFF",
        (".tif", ".tiff"),
        (b"II*", b"MM\0*", b"II+", b"MM\0+"),
        *_in("tiff", "tiff"),
        alpha=True,
    ),
    Format("FITS", (".fits", ".fit", ".fts"), (b"SIMPLE",), *_in("fits", "fits"), _FITS),
    Format("Zarr", (".zarr",), (), *_in("stores", "zarr")),
    Format("NumPy", (".npy",), (b"\x93NUMPY",), *_in("arrays", "npy")),
    Format("NumPy archive", (".npz",), (b"PK",), *_in("arrays", "npz")),
    Format("MATLAB", (".mat",), (), *_in("arrays", "mat")),
    Format("text", (".csv", ".tsv", ".txt", ".dat"), (), *_in("table", "table")),
)


def format_of(path: Path) -> Format:
    for one in FORMATS:
        if path.suffix.lower() in one.suffixes:
            return one
    known = " ".join(one.suffixes[0] for one in FORMATS)
    raise InputError(f"{path}: unknown file type {path.suffix!r}; use one of {known}")


def check_signature(path: Path, expected: Format) -> None:
    if expected.name == "Zarr":
        return
    with path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError("it is empty")
    if expected.signatures and not start.startswith(expected.signatures):
        true = next((one for one in FORMATS if start.startswith(one.signatures)), None)
        hint = f"; it looks like {true.name}, so name it {true.suffixes[0]}" if true else ""
        raise InputError(f"it is not a {expected.name} file{hint}")
