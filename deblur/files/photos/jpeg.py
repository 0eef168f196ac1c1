"""JPEG."""

import io
import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from deblur.errors import warn_about
from deblur.files import xmp
from deblur.files.atomic import Output
from deblur.files.photos.pillow import decoded, save
from deblur.files.photos.tags import carried, photograph
from deblur.files.picture import Picture
from deblur.files.request import Request

QUALITY = 95

_SEGMENT = 65_500  # bytes that one marker holds, besides its name
_IPTC = 0x0404  # its number among Photoshop's resources
_END = b"\xff\xd9"


def read_jpeg(path: Path, request: Request) -> Picture:
    try:
        samples, info = decoded(JpegImageFile, path, request)
    except OSError:
        if (whole := _decoded_without_end(path.read_bytes(), request)) is None:
            raise
        samples, info = whole
    iptc = info.get("photoshop", {}).get(_IPTC)
    return photograph(samples, info, comment=info.get("comment", b""), iptc=iptc)


def write_jpeg(output: Output, picture: Picture, note: str) -> None:
    options = carried(picture, most_dpi=65_535)
    if len(options.get("xmp", b"")) > _SEGMENT:
        options["xmp"], dropped = xmp.shortened(options["xmp"], _SEGMENT)
        warn_about(output.path, f"its XMP is too long for JPEG; left out: {', '.join(dropped[:5])}")
    if len(options.get("exif", b"")) > _SEGMENT + 33:
        del options["exif"]
        warn_about(output.path, "its EXIF is too long for JPEG, and was left out")
    if (iptc := picture.metadata.get("iptc")) and len(iptc) < _SEGMENT:
        resource = struct.pack(">4sHHI", b"8BIM", _IPTC, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
        segment = b"Photoshop 3.0\0" + resource
        options["extra"] = struct.pack(">HH", 0xFFED, 2 + len(segment)) + segment
    earlier = picture.metadata.get("comment", b"").splitlines()
    lines = [line for line in earlier if not line.startswith(b"deblur ")]
    comment = b"\n".join(filter(None, [*lines, note.encode()]))[:60000]
    save(output, picture.data, "JPEG", quality=QUALITY, subsampling=0, comment=comment, **options)


def _decoded_without_end(raw: bytes, request: Request) -> tuple[np.ndarray, Any] | None:
    """The picture, if only the end marker is missing.

    A decoder fills in a file that is cut short, once it has an end. So we give it two different
    fillings, with every restart marker in them. If neither shows, all the pixels were there.
    """

    def filled(filling: bytes, first_marker: int) -> tuple[np.ndarray, Any]:
        markers = (bytes([0xFF, 0xD0 + (first_marker + i) % 8]) for i in range(8))
        rest = b"".join(64 * filling + marker for marker in markers)
        return decoded(JpegImageFile, io.BytesIO(raw.removesuffix(b"\xff") + rest + _END), request)

    first, second = filled(b"\0", 0), filled(b"\xb5", 4)
    return first if np.array_equal(first[0], second[0]) else None
