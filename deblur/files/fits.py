"""FITS, through astropy: plain, tile-compressed or gzipped. The other units go to the output."""

import gzip
import io
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from deblur.errors import InputError, imported
from deblur.files import uncertainty
from deblur.files.atomic import Output
from deblur.files.picture import Picture, in_order, positive
from deblur.files.request import Request, check_memory

_BLOCK = 2880  # bytes

# What describes the stored bytes, and would be false of new ones.
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_AXIS_TYPES = {"S": "RGB", "C": "CHANNEL", "T": "TIME", "Z": "DEPTH", "Q": "PLANE"}
_SKY_AXES = ("RA--", "DEC-", "GLON", "GLAT", "ELON", "ELAT", "HPLN", "HPLT")
_ARCSECONDS = {"deg": 3600, "degree": 3600, "arcmin": 60, "arcsec": 1, "mas": 1e-3}
_SCALE_KEYWORDS = ("PIXSCALE", "PIXSCAL1", "PIXELSCL", "SECPIX", "SECPIX1")


def read_fits(path: Path, request: Request) -> Picture:
    fits, opener = _astropy(), gzip.open if _is_gzipped(path) else open
    with fits.open(path, memmap=False) as units:
        starts, ends = [], []
        for unit in units:  # each is checked before a gzipped file is unpacked past it
            place = unit.fileinfo()
            starts.append(place["hdrLoc"])
            ends.append(place["datLoc"] + place["datSpan"])
            request.admit([place["datSpan"] // 8], 0)
            check_memory(ends[-1])
        number = _unit_number(units, request)
        request.admit(units[number].shape, 8)
        header, data = units[number].header.copy(), units[number].data
        has_company = sum(bool(unit.header.get("NAXIS")) for unit in units) > 1
        scale = _arcseconds(header) or _arcseconds(units[0].header)
        gain = uncertainty.gain_of(header) or uncertainty.gain_of(units[0].header)
        errors = _errors(units, number, gap=ends[number] - starts[number])
    with opener(path, "rb") as file:
        before = file.read(starts[number])
        file.seek(ends[number])
        around = before, file.read()
    rows = "down" if header.get("ROWORDER") == "TOP-DOWN" else "up"
    metadata = {"fits_header": header, "fits_around": around, "rows": rows, "gain": gain} | errors
    metadata["has_company"] = has_company
    metadata["bayer"] = sorted(str(header.get("BAYERPAT", "")).strip().upper()) == list("BGGR")
    data = data.astype(data.dtype.newbyteorder("="))
    return Picture(data, _axes(header, data.shape), metadata=metadata, arcseconds=scale)


def check_fits(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    _astropy()


def write_fits(output: Output, picture: Picture, note: str) -> None:
    """The other units are copied byte for byte, so nothing in them can change."""
    fits, known = _astropy(), picture.metadata
    if "fits_header" in known:
        data, header = picture.data, known["fits_header"].copy()
        if picture.axes != _axes(header, data.shape) and picture.axes.endswith("YX"):
            _name_axes(header, picture.axes)
    else:
        data, header = _with_new_header(picture)
    before, after = known.get("fits_around", (b"", b""))
    for keyword in _STALE:
        header.remove(keyword, ignore_missing=True, remove_all=True)
    if note:
        header.add_history(note.encode("unicode_escape").decode("ascii"))
    if output.path.suffix.lower() == ".fz":  # Rice's code would round floats
        code = "RICE_1" if data.dtype.kind in "iu" and data.itemsize <= 4 else "GZIP_2"
        unit = fits.CompImageHDU(data, header, compression_type=code, quantize_level=0)
        units = [fits.PrimaryHDU(), unit]
    elif before:
        units = [fits.PrimaryHDU(), fits.ImageHDU(data, header)]
    else:
        units = [fits.PrimaryHDU(data, header)]
        if after:
            units[0].header.set("EXTEND", True, after=f"NAXIS{data.ndim}")
    buffer = io.BytesIO()
    try:
        fits.HDUList(units).writeto(buffer, output_verify="silentfix+ignore")
    except (ValueError, fits.VerifyError) as error:
        raise InputError(f"the FITS header cannot be written: {error}") from None
    parts = before, buffer.getbuffer()[_BLOCK if before else 0 :], after
    if _is_gzipped(output.path):
        output.write(gzip.compress(b"".join(parts), compresslevel=3, mtime=0))
    else:
        output.write(*parts)


def _is_gzipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


def _unit_number(units: Any, request: Request) -> int:
    """A unit goes by its name if that is its own, and always by its number or as `NAME,VERSION`."""
    names = [unit.name for unit in units]
    images = {
        name if name and names.count(name) == 1 else str(number): number
        for number, (name, unit) in enumerate(zip(names, units, strict=True))
        if unit.is_image and unit.header.get("NAXIS", 0)
    }
    if not images:
        raise InputError("it holds no picture, or is cut short")
    key = next((name for name, n in images.items() if str(n) == request.key), request.key)
    versions = {f"{names[n]},{units[n].ver}": name for name, n in images.items()}
    choice = request._replace(
        key=versions.get(str(key).upper(), key), prefer=request.prefer or "sci"
    )
    pictures = [name for name, n in images.items() if not uncertainty.describes_another(names[n])]
    if key is None and len(pictures) == 1:
        return images[pictures[0]]
    shapes = {name: units[n].shape for name, n in images.items()}
    titles = {name: names[n] for name, n in images.items() if name != names[n]}
    return images[choice.choose(shapes, titles=titles)]


def _errors(units: Any, number: int, gap: int) -> dict[str, Any]:
    """The metadata on this unit's error maps. Their places leave out the unit's `gap` bytes."""
    own, maps, headers = units[number], [], []
    for at, unit in enumerate(units):
        is_like = unit.is_image and at != number and unit.shape == own.shape
        if is_like and unit.ver == own.ver and (power := uncertainty.power_of(unit.name)):
            place, shift = unit.fileinfo(), gap if at > number else 0
            headers.append((unit.name, place["hdrLoc"] - shift, place["datLoc"] - shift))
            maps.append((uncertainty.power_of(unit.header.get("UTYPE")) or power, at))
    if not maps or uncertainty.power_of(own.name):
        return {}
    power, at = max(maps)  # errors before weights
    return {"errors": uncertainty.as_sigmas(units[at].data, power), "fits_error_headers": headers}


def _axes(header: Any, shape: tuple[int, ...]) -> str:
    """Three planes are red, green and blue, unless CTYPE3 says that they are something else."""
    if len(shape) < 2:
        return ""
    kinds = [str(header.get(f"CTYPE{n}", "")).upper() for n in range(len(shape), 2, -1)]
    if kinds == [""] and shape[0] == 3:
        return "SYX"
    if kinds == [""] and shape[2] == 3 and shape[1] > 3:  # as a NumPy picture is saved
        return "YXS"
    letters = {kind: letter for letter, kind in _AXIS_TYPES.items()}
    return "".join(letters.pop(kind, "Q") for kind in kinds) + "YX"


def _with_new_header(picture: Picture) -> tuple[np.ndarray, Any]:
    """Viewers take the last two axes for the plane, so colours go in front of them."""
    header = _astropy().Header()
    if picture.arcseconds:
        header["PIXSCALE"] = picture.arcseconds, "[arcsec] a pixel's side on the sky"
    if not picture.named:
        letters = "YXS" if picture.data.shape[2:] == (3,) else "YX".rjust(picture.data.ndim, "Q")
        picture = replace(picture, axes=letters[-picture.data.ndim :])
    picture = in_order(picture, "SYX")
    _name_axes(header, picture.axes)
    return picture.data, header


def _name_axes(header: Any, axes: str) -> None:
    """Those before Y and X, unless they are world coordinates already."""
    for number, letter in enumerate(reversed(axes[:-2]), start=3):
        if header.get(f"CTYPE{number}", "") in ("", *_AXIS_TYPES.values()):
            header[f"CTYPE{number}"] = _AXIS_TYPES[letter]


def _arcseconds(header: Any) -> float | None:
    """A pixel's side: from the world coordinates, a keyword for it, or the camera and telescope."""

    def number(keyword: str, default: float = 0) -> float:
        try:
            return float(header.get(keyword, default))
        except Exception:  # a card of text, or one that astropy cannot parse
            return default

    def determinant(name: str, diagonal: float) -> float:
        a, b = number(f"{name}1_1", diagonal), number(f"{name}1_2")
        c, d = number(f"{name}2_1"), number(f"{name}2_2", diagonal)
        return a * d - b * c

    on_sky = str(header.get("CTYPE1", "")).startswith(_SKY_AXES)
    unit = str(header.get("CUNIT1") or ("deg" if on_sky else "")).lower()
    area = determinant("CD", 0) or determinant("PC", 1) * number("CDELT1") * number("CDELT2")
    if not area and "PC1_1" in header:
        area = determinant("PC", 1)
    focal_length = number("FOCALLEN") or math.inf  # in mm, and the pixels in micrometres
    candidates = (
        math.sqrt(abs(area)) * _ARCSECONDS.get(unit, 0),
        *map(number, _SCALE_KEYWORDS),
        number("PLTSCALE") * number("XPIXELSZ") / 1000,  # a scanned plate
        206.265 * number("XPIXSZ") / focal_length,
    )
    return next(filter(None, map(positive, candidates)), None)


def _astropy() -> Any:
    return imported("astropy.io.fits", "FITS", "fits")
