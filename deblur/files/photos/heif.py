"""HEIC and AVIF, which share a container. They need the extra `camera`."""

import re
import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from deblur.errors import InputError, imported
from deblur.files import exif
from deblur.files.atomic import Output
from deblur.files.photos import pillow
from deblur.files.photos.jpeg import QUALITY
from deblur.files.photos.tags import carried, photograph, widened
from deblur.files.picture import Picture, with_alpha
from deblur.files.request import Request

# The numbers are those of ITU-T H.273.
_USUAL_PRIMARIES = (0, 1, 2, 5, 6)
_HDR_CURVES = (16, 18)


def read_heic(path: Path, request: Request) -> Picture:
    """The primary picture. The decoder has turned it, whatever its EXIF says."""
    library = imported("pi_heif", "HEIC", "camera")
    _check_whole(path)
    try:
        file = library.open_heif(path, convert_hdr_to_8bit=False)
        request.admit((*file.size[::-1], 4 if file.has_alpha else 3), 4)
        samples = np.array(file)
    except RuntimeError as error:
        if "limit" in str(error).lower():
            detail = " ".join(str(error).split())
            raise InputError(f"it passes one of libheif's limits ({detail})") from None
        raise
    stated = file.info.get("nclx_profile", {})
    colours = stated.get("color_primaries", 1), stated.get("transfer_characteristics", 1)
    metadata = _unusual(*colours, file.info) | {"premultiplied": file.premultiplied_alpha}
    return photograph(samples, file.info, is_upright=True, **metadata)


def read_avif(path: Path, request: Request) -> Picture:
    decoder, raw = (
        imported("PIL.AvifImagePlugin", "AVIF", "camera").AvifImageFile,
        path.read_bytes(),
    )
    # Pillow gives only 8 bits. The third byte of the box av1C tells of 10 and of 12.
    deep = re.search(rb"av1C\x81.(.)", raw, re.DOTALL)
    bits = {0x40: 10, 0x60: 12}.get(deep[1][0] & 0x60, 8) if deep else 8
    if bits == 8:
        samples, info = pillow.decoded(decoder, path, request)
    else:
        with decoder(path) as header:
            pillow.admit(header, request)
            samples, info = widened(imagecodecs.avif_decode(raw), bits), header.info
    stated = re.search(rb"colrnclx\0(.)\0(.)", raw, re.DOTALL)
    metadata = _unusual(stated[1][0], stated[2][0], info) if stated else {}
    return photograph(samples, info, **metadata)


def check_avif(path: Path, like: Picture, dtype: np.dtype[Any]) -> None:
    imported("PIL.AvifImagePlugin", "AVIF", "camera")


def write_avif(output: Output, picture: Picture, note: str) -> None:
    options = carried(picture)
    if "exif" in options:  # Pillow would write the block anew, and lose any text that is not ASCII
        options["exif"] = exif.without_orientation(options["exif"])
    pillow.save(
        output, with_alpha(picture)[0], "AVIF", quality=QUALITY, subsampling="4:4:4", **options
    )


def _check_whole(path: Path) -> None:
    """libheif leaves the tiles black that a cut file lacks. Each box states its length."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        while at + 16 <= size:
            file.seek(at)
            length, kind, long_length = struct.unpack(">I4sQ", file.read(16))
            at += (long_length if length == 1 else length) or size - at  # 0 is to the end
            if at > size and kind in (b"meta", b"mdat"):
                raise ValueError("it ends too early")


def _unusual(primaries: int, curve: int, info: Any) -> dict[str, Any]:
    """Colours that only these numbers state, and that would look wrong if taken as sRGB."""
    usual = primaries in _USUAL_PRIMARIES and curve not in _HDR_CURVES
    return {} if usual or info.get("icc_profile") else {"cicp": (primaries, curve)}
