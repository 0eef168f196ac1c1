"""The table of file formats. It names its functions, so that a codec loads only when it is used."""

import math
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from deblur.errors import InputError


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern for how a file begins; empty if it can begin in any way
    home: str  # `module:name` has read_name(Path, Request) and write_name(Output, Picture, note)
    dtypes: tuple[str, ...] = ()  # the types it holds; none for all
    flat: bool = False  # whether it holds only one grey or colour plane
    alpha: bool = False
    side: float = math.inf  # the most pixels along Y or X
    size: float = math.inf  # the most bytes
    substitute: str = ""  # for a format that can only be read: the suffix of its default output
    checked: bool = False  # whether check_name(Path, Picture, dtype) knows of further limits

    @property
    def top_down(self) -> bool:
        """Whether viewers show its first row at the top. They show FITS's at the bottom."""
        return self.home.startswith(("photos.", "tiff:"))

    def function(self, job: str) -> str:
        return "deblur.files." + self.home.replace(":", f":{job}_")


_BYTES = ("uint8",)
_WORDS = ("uint8", "uint16")
_NUMBERS = (*(f"{u}int{bits}" for bits in (8, 16, 32, 64) for u in ("u", "")), "float64", "float32")
_RAW = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .raf .orf .rw2 .rwl .pef .srw .3fr .iiq .erf"

# fmt: off
FORMATS = (
    Format("PNG", (".png",), rb"\x89PNG", "photos.png:png",
           _WORDS, flat=True, alpha=True, side=1_000_000),
    Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8", "photos.jpeg:jpeg",
           _BYTES, flat=True, side=65_500),
    Format("WebP", (".webp",), rb"RIFF", "photos.pillow:webp",
           _BYTES, flat=True, alpha=True, side=16_383),
    Format("BMP", (".bmp",), rb"BM", "photos.pillow:bmp",
           _BYTES, flat=True, size=2**32 - 2**20),
    Format("AVIF", (".avif",), rb"....ftyp(....)*?avi[fs]", "photos.heif:avif",
           _BYTES, flat=True, alpha=True, side=16_384, checked=True),
    Format("HEIC", (".heic", ".heif", ".hif"), rb"....ftyp(he|mif|msf)", "photos.heif:heic",
           substitute=".jpg"),
    Format("camera RAW", tuple(_RAW.split()), b"", "photos.raw:raw",
           substitute=".tif"),
    Format("PNM", (".pnm", ".pgm", ".ppm"), rb"P[1-6]\s", "photos.other:pnm",
           _WORDS, flat=True),
    Format("PBM", (".pbm",), rb"P[1-6]\s", "photos.other:pnm",
           substitute=".tif"),
    Format("GIF", (".gif",), rb"GIF8", "photos.other:plain",
           substitute=".tif"),
    Format("TGA", (".tga",), b"", "photos.other:plain",
           _BYTES, flat=True, alpha=True, side=65_535),
    Format("JPEG 2000", (".jp2", ".j2k", ".j2c", ".jpf", ".jpx"), rb"\0\0\0\x0cjP|\xffO\xffQ",
           "photos.other:jpeg2000", _WORDS, flat=True, alpha=True),
    Format("TIFF", (".tif", ".tiff"), rb"II[*+]|MM\0[*+]", "tiff:tiff",
           alpha=True, checked=True),
    Format("FITS", (".fits", ".fit", ".fts", ".fz"), rb"SIMPLE", "fits:fits",
           _NUMBERS, checked=True),
    Format("gzipped FITS", (".fits.gz", ".fit.gz", ".fts.gz"), rb"\x1f\x8b", "fits:fits",
           _NUMBERS, checked=True),
    Format("Zarr", (".zarr",), b"", "stores:zarr",
           checked=True),
    Format("ND2", (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP", "microscopes.nikon:nd2",
           substitute=".ome.tif"),
    Format("CZI", (".czi",), rb"ZISRAW", "microscopes.zeiss:czi",
           substitute=".ome.tif"),
    Format("LIF", (".lif",), rb"p\0\0\0....\*", "microscopes.leica:lif",
           substitute=".ome.tif"),
    Format("DV", (".dv", ".r3d"), rb".{96}(\xa0\xc0|\xc0\xa0)", "microscopes.deltavision:dv",
           substitute=".ome.tif"),
    Format("NumPy", (".npy",), rb"\x93NUMPY", "arrays:npy"),
    Format("NumPy archive", (".npz",), rb"PK", "arrays:npz"),
    Format("MATLAB", (".mat",), b"", "matlab:mat",
           size=2**32 - 2**10),
    Format("text", (".csv", ".tsv", ".txt", ".dat"), b"", "table:table"),
)
# fmt: on


def find_format(path: Path) -> Format | None:
    name = path.name.lower()
    return next((one for one in FORMATS if name.endswith(one.suffixes)), None)


def format_of(path: Path, advised: Iterable[Format] = FORMATS) -> Format:
    if form := find_format(path):
        return form
    known = " ".join(one.suffixes[0] for one in advised)
    raise InputError(f"{path}: unknown file type {path.suffix!r}; use one of {known}")


def writable_format_of(path: Path) -> Format:
    form = format_of(path, advised=(one for one in FORMATS if not one.substitute))
    if form.substitute:
        raise InputError(f"{path}: {form.name} can only be read; write a {form.substitute}")
    return form


def default_suffix(path: Path) -> str:
    """For this input's output: its own, unless its format can only be read."""
    form = find_format(path)
    if form is None or not form.substitute:
        return split_name(path)[1]
    if form.name == "HEIC" and os.path.isfile(path):
        with suppress(OSError), path.open("rb") as file:
            if re.search(rb"hevc:2015:auxid:1|auxiliary:alpha", file.read(1 << 16)):
                return ".png"  # it has alpha, which JPEG cannot hold
    return form.substitute


def split_name(path: Path) -> tuple[str, str]:
    """A file's stem and its whole suffix, such as `.ome.tif` or `.fits.gz`."""
    match = re.fullmatch(
        r"(?is)(.+?)((\.(ome|ij))?(\.(fits?|fts)(?=\.(gz|fz)))?\.[^.]*)", path.name
    )
    return (match[1], match[2]) if match else (path.name, "")


def check_signature(path: Path, expected: Format) -> None:
    if expected.name == "Zarr":
        return
    if not path.is_file():  # a pipe would keep us waiting
        raise InputError("it is not a file")
    with path.open("rb") as file:
        start = file.read(128)
    if not start:
        raise InputError("it is empty")
    if not re.match(expected.signature, start, re.DOTALL):
        alike = (one for one in FORMATS if one.signature and re.match(one.signature, start, re.S))
        true = next(alike, None)
        hint = f"; it looks like {true.name}, so name it {true.suffixes[0]}" if true else ""
        article = "an" if expected.name in ("AVIF", "ND2") else "a"
        raise InputError(f"it is not {article} {expected.name} file{hint}")
