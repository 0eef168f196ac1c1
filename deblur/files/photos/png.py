"""PNG. libpng does the pixels, since Pillow cuts 16-bit colour to 8 bits and limits text."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from deblur.errors import InputError
from deblur.files import exif
from deblur.files.atomic import Output
from deblur.files.formats import format_of
from deblur.files.photos.tags import carried, photograph
from deblur.files.picture import Picture, with_alpha
from deblur.files.request import Request

Chunk = tuple[bytes, bytes]  # its kind and its body

ANIMATION = "it is an animation; save its frames as files, or as a TIFF stack"

_HEADER = 33  # bytes: the signature and IHDR
_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
_COLOURS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}  # by colour type
_XMP, _NOTE = b"XML:com.adobe.xmp", b"deblur"
_HEX_EXIF = (b"Raw profile type exif", b"Raw profile type APP1")  # as ImageMagick writes it
_MOST_UNPACKED = 1 << 26  # bytes of one profile or packet
_INCH = 0.0254


def read_png(path: Path, request: Request) -> Picture:
    raw = path.read_bytes()
    width, height, bits, colour = struct.unpack_from(">IIBB", raw, 16)
    request.admit((height, width, _SAMPLES[colour]), 2 if bits <= 8 else 4)
    if max(width, height) > (most := format_of(path).side):
        raise InputError(f"a side of more than {most:,} pixels is too large for libpng")
    info: dict[str, Any] = {}
    kept = []
    for kind, body in _chunks(raw):
        keyword = body.partition(b"\0")[0] if kind in _TEXTS else None
        if kind == b"acTL" and int.from_bytes(body[:4]) > 1:
            raise InputError(ANIMATION)
        if kind in (*_COLOURS, *_TEXTS) and keyword not in (_NOTE, _XMP, *_HEX_EXIF):
            kept.append((kind, body))
        with suppress(zlib.error, ValueError, IndexError, struct.error):  # the picture matters more
            info |= _information(kind, keyword, body)
    return photograph(imagecodecs.png_decode(raw), info, png_chunks=kept)


def write_png(output: Output, picture: Picture, note: str) -> None:
    """The metadata goes in after libpng's header."""
    known, chunks = carried(picture), list(picture.metadata.get("png_chunks", ()))
    if "icc_profile" in known:
        chunks.insert(0, (b"iCCP", b"ICC Profile\0\0" + zlib.compress(known["icc_profile"])))
    if "cicp" in picture.metadata:
        chunks.insert(0, (b"cICP", bytes([*picture.metadata["cicp"], 0, 1])))
    if "dpi" in known:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(n / _INCH) for n in known["dpi"]), 1)))
    if "exif" in known:
        chunks.append((b"eXIf", known["exif"].removeprefix(exif.PREFIX)))
    if "xmp" in known:
        chunks.append((b"iTXt", _XMP + bytes(5) + known["xmp"]))
    if note:
        plain = note.isascii()
        chunks.append(
            (b"tEXt" if plain else b"iTXt", _NOTE + bytes(1 if plain else 5) + note.encode())
        )
    encoded = imagecodecs.png_encode(np.ascontiguousarray(with_alpha(picture)[0]), level=3)
    output.write(encoded[:_HEADER], *map(_packed, chunks), memoryview(encoded)[_HEADER:])


def _information(kind: bytes, keyword: bytes | None, body: bytes) -> dict[str, Any]:
    """What a chunk holds that other formats can carry too."""
    if kind == b"iCCP":
        return {"icc_profile": _unpacked(body.partition(b"\0")[2][1:])}
    if kind == b"pHYs" and body[8] == 1:
        return {"dpi": tuple(_INCH * per_metre for per_metre in struct.unpack_from(">II", body))}
    if kind == b"eXIf":
        return {"exif": body}
    if keyword == _XMP:
        return {"xmp": _text(kind, body)}
    if keyword in _HEX_EXIF:  # a name, a length, and lines of hexadecimal digits
        return {"exif": bytes.fromhex(_text(kind, body).split(None, 2)[2].decode())}
    return {}


def _text(kind: bytes, body: bytes) -> bytes:
    rest = body.partition(b"\0")[2]
    if kind == b"iTXt":
        text = rest[2:].split(b"\0", 2)[2]
        return _unpacked(text) if rest[0] else text
    return _unpacked(rest[1:]) if kind == b"zTXt" else rest


def _unpacked(packed: bytes) -> bytes:
    stream = zlib.decompressobj()
    whole = stream.decompress(packed, _MOST_UNPACKED)
    if not stream.eof:
        raise ValueError("it is too long, or cut short")
    return whole


def _packed(chunk: Chunk) -> bytes:
    kind, body = chunk
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _chunks(png: bytes) -> Iterator[Chunk]:
    """All but the pixels."""
    at = 8
    while at + 12 <= len(png):
        length, kind = struct.unpack_from(">I4s", png, at)
        if kind == b"IEND":
            return
        if kind != b"IDAT":
            yield kind, png[at + 8 : at + 8 + length]
        at += 12 + length
    raise ValueError("it ends too early")
