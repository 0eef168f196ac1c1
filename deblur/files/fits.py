"""FITS, through astropy. The header and all other extensions go to the output."""

import io
from pathlib import Path
from typing import Any

from deblur.errors import InputError, missing_extra
from deblur.files.picture import Picture, Request

# What describes the stored bytes, and would be false of new ones.
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")


def read_fits(path: Path, request: Request) -> Picture:
    fits = _astropy()
    with fits.open(path, memmap=False) as units:
        names = [unit.name for unit in units]
        images = {
            name if name and names.count(name) == 1 else str(number): number
            for number, (name, unit) in enumerate(zip(names, units, strict=True))
            if unit.is_image and unit.header.get("NAXIS", 0)
        }
        key = next(
            (name for name, number in images.items() if str(number) == request.key), request.key
        )
        choice = request._replace(key=key, prefer=request.prefer or "sci")
        number = images[choice.choose({name: units[n].shape for name, n in images.items()})]
        request.admit(units[number].shape, 8)
        header, data = units[number].header.copy(), units[number].data
        spans = [
            (info["hdrLoc"], info["datLoc"] + info["datSpan"])
            for info in map(units.fileinfo, range(len(units)))
        ]
    with path.open("rb") as file:
        before = file.read(spans[number][0])
        file.seek(spans[number][1])
        metadata = {"fits_header": header, "fits_around": (before, file.read())}
    axes = "Q" * (data.ndim - 2) + "YX" if data.ndim >= 2 else ""
    return Picture(data.astype(data.dtype.newbyteorder("=")), axes, metadata=metadata)


def write_fits(path: Path, picture: Picture, note: str) -> None:
    """The other units are copied byte for byte, so nothing in them can change."""
    fits = _astropy()
    header = picture.metadata.get("fits_header", fits.Header()).copy()
    before, after = picture.metadata.get("fits_around", (b"", b""))
    for keyword in _STALE:
        header.remove(keyword, ignore_missing=True, remove_all=True)
    if note:
        header.add_history(note.encode("unicode_escape").decode("ascii"))
    unit = (fits.ImageHDU if before else fits.PrimaryHDU)(picture.data, header)
    if after and not before:
        unit.header.set("EXTEND", True, after=f"NAXIS{picture.data.ndim}")
    buffer, lead = io.BytesIO(), [fits.PrimaryHDU()] if before else []
    try:
        fits.HDUList([*lead, unit]).writeto(buffer, output_verify="silentfix+ignore")
    except (ValueError, fits.VerifyError) as error:
        raise InputError(f"the FITS header cannot be written: {error}") from None
    with path.open("wb") as file:
        file.writelines([before, buffer.getbuffer()[2880 * len(lead) :], after])


def _astropy() -> Any:
    try:
        from astropy.io import fits
    except ImportError:
        raise missing_extra("FITS", "fits") from None
    return fits
