"""PNM, GIF, TGA and JPEG 2000, through imageio. Deep files bypass it, or would lose bits."""

import re
import struct
from pathlib import Path

import imagecodecs
import imageio.v3 as imageio
import numpy as np
from PIL import Image

from deblur.errors import InputError
from deblur.files.atomic import Output
from deblur.files.photos.png import ANIMATION
from deblur.files.photos.tags import photograph, widened
from deblur.files.picture import Picture, with_alpha
from deblur.files.request import Request

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PNM_HEADER = re.compile(rb"P([2356])%b([0-9]+)%b([0-9]+)%b([0-9]+)\s" % (_GAP, _GAP, _GAP))
_CODESTREAM = b"\xff\x4f\xff\x51"  # JPEG 2000's first two markers, before the picture's size
_MODES = {"1": "L", "P": "RGBA", "PA": "RGBA", "CMYK": "RGB", "YCbCr": "RGB"}


def read_plain(path: Path, request: Request) -> Picture:
    try:
        file = imageio.imopen(path.absolute(), "r", plugin="pillow")
    except OSError as error:  # imageio's own says only that its plugin failed
        if isinstance(error.__cause__, Image.DecompressionBombError):
            most = 2 * (Image.MAX_IMAGE_PIXELS or 0)
            raise InputError(f"this format is read only up to {most:,} pixels") from None
        raise ValueError("its header cannot be read") from None
    with file:
        frames, height, width = file.properties(index=...).shape[:3]
        request.admit((height, width), 12)
        if frames > 1:
            raise InputError(ANIMATION)
        info = file.metadata(index=0)
        mode = "RGBA" if "transparency" in info else _MODES.get(info["mode"])
        samples = file.read(index=0, mode=mode)
    if info["mode"] == "P" and samples[..., 3].min() == 255:  # few palettes have an alpha
        samples = samples[..., :3]
    request.admit(samples.shape, 0)
    return photograph(samples, info)


def write_plain(output: Output, picture: Picture, note: str) -> None:
    kind = output.path.suffix.lower()
    output.write(
        imageio.imwrite("<bytes>", with_alpha(picture)[0], extension=kind, plugin="pillow")
    )


def read_pnm(path: Path, request: Request) -> Picture:
    with path.open("rb") as file:
        header = _PNM_HEADER.match(file.read(1 << 16))
        if header is None or int(header[4]) < 256:
            return read_plain(path, request)
        kind, width, height, white = map(int, header.groups())
        shape = (height, width, 3) if kind in (3, 6) else (height, width)
        request.admit(shape, 8)
        file.seek(header.end())
        samples = np.fromfile(file, "u2", sep=" ") if kind < 4 else np.fromfile(file, ">u2")
    samples = samples[: np.prod(shape)].reshape(shape).clip(max=white)
    return photograph(np.rint(samples * np.float32(65535 / white)).astype(np.uint16), {})


def write_pnm(output: Output, picture: Picture, note: str) -> None:
    data = picture.data
    kind, white = 5 if data.ndim == 2 else 6, np.iinfo(data.dtype).max
    header = f"P{kind}\n{data.shape[1]} {data.shape[0]}\n{white}\n"
    output.write(header.encode(), data.astype(data.dtype.newbyteorder(">")).tobytes())


def read_jpeg2000(path: Path, request: Request) -> Picture:
    raw = path.read_bytes()
    start = raw.index(_CODESTREAM, max(raw.find(b"jp2c" + _CODESTREAM), 0))
    right, bottom, left, top, count, depth = struct.unpack_from(">8x4I16xHB", raw, start)
    bits, signed = (depth & 0x7F) + 1, depth > 0x7F
    request.admit((bottom - top, right - left, count), 8)
    if raw.rfind(b"\xff\xd9") < start:  # a decoder makes do with the first layers
        raise ValueError("it ends too early")
    if bits <= 8 and not signed:
        return read_plain(path, request)
    samples = imagecodecs.jpeg2k_decode(raw)
    return photograph(samples if signed or bits > 16 else widened(samples, bits), {})


def write_jpeg2000(output: Output, picture: Picture, note: str) -> None:
    samples = np.ascontiguousarray(with_alpha(picture)[0])
    kind = "j2k" if output.path.suffix.lower() in (".j2k", ".j2c") else "jp2"
    output.write(imagecodecs.jpeg2k_encode(samples, level=0, reversible=True, codecformat=kind))
