"""EXIF in a TIFF, and in the RAW formats that are built on it.

There it is some tags of the first page, and two more directories. Entries are moved as bytes, so
that their types and text stay as they were. tifffile cannot write a directory, so it writes a
stand-in for each pointer, and the directories are appended afterwards.
"""

import io
import struct
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from deblur.files.exif import PREFIX

# Document, make, model, date, artist, ratings, copyright, and Windows's title, keywords and so on.
DESCRIPTIVE = (269, 271, 272, 306, 315, 18246, 18249, 33432, 40091, 40092, 40093, 40094, 40095)
CAPTION = 270
STAND_INS = {34665: 34664, 34853: 34852}  # for the pointers to EXIF and GPS

_UNMOVABLE = (37500, 40965)  # the maker's notes, and one more pointer
_SIZE = (40962, 40963)  # which turning or developing makes false
_NO_CAPTIONS = (b"{", b"<", b"ImageJ=", b"SCIFIO=")  # where a TIFF describes its axes
_COMMENT, _UTF_16 = 37510, b"UNICODE\0"
_LONG = 4
_MOST_BYTES = 1 << 20  # of one entry

# For each type of entry, the bytes of a number, and the numbers in a value.
_TYPES = {1: (1, 1), 2: (1, 1), 3: (2, 1), 4: (4, 1), 5: (4, 2), 6: (1, 1), 7: (1, 1)}
_TYPES |= {8: (2, 1), 9: (4, 1), 10: (4, 2), 11: (4, 1), 12: (8, 1), 13: (4, 1)}


class Entry(NamedTuple):
    kind: int
    length: int  # how many values
    body: bytes  # little-endian


Directory = dict[int, Entry]


def entry_of(kind: int, length: int, body: bytes, order: str) -> Entry:
    size = _TYPES[kind][0]
    return Entry(kind, length, np.frombuffer(body, f"{order}u{size}").astype(f"<u{size}").tobytes())


def exif_of(path: str | Path) -> bytes | None:
    """The file's EXIF as a block of its own, as JPEG has it; None if it has none to be read."""
    with open(path, "rb") as file:
        first, directories = _read(file)
    if CAPTION in first and first[CAPTION].body.startswith(_NO_CAPTIONS):
        del first[CAPTION]
    if not first and not directories:
        return None
    block = io.BytesIO()
    block.write(b"II*\0\x08\0\0\0" + _packed(first | stand_ins(directories), 8))
    append(block, directories)
    return PREFIX + block.getvalue()


def parts_of(exif: bytes | None) -> tuple[Directory, dict[int, Directory]]:
    """A block's descriptive tags, and its directories by their pointers."""
    return _read(io.BytesIO((exif or b"").removeprefix(PREFIX)))


def stand_ins(directories: dict[int, Directory]) -> Directory:
    return {STAND_INS[pointer]: Entry(_LONG, 1, bytes(4)) for pointer in directories}


def append(file: BinaryIO, directories: dict[int, Directory]) -> None:
    """To a classic little-endian TIFF whose first page has the stand-ins."""
    pointers = {STAND_INS[pointer]: pointer for pointer in directories}
    file.seek(4)
    first = int.from_bytes(file.read(4), "little")
    file.seek(first)
    count = int.from_bytes(file.read(2), "little")
    for number, (code,) in enumerate(struct.iter_unpack("<H10x", file.read(12 * count))):
        if code in pointers:
            file.write(bytes(file.seek(0, 2) % 2))  # a directory begins on a word
            offset = file.tell()
            file.write(_packed(directories[pointers[code]], offset))
            file.seek(first + 2 + 12 * number)
            file.write(struct.pack("<HHII", pointers[code], _LONG, 1, offset))


def _read(file: BinaryIO) -> tuple[Directory, dict[int, Directory]]:
    first: Directory = {}
    directories: dict[int, Directory] = {}
    header = file.read(8)
    order = {b"II": "<", b"MM": ">"}.get(header[:2])
    is_big = header[2:4] in (b"+\0", b"\0+")
    with suppress(struct.error):  # damaged tags are no reason to refuse the picture
        if order and not is_big:
            first = _directory(file, order, *struct.unpack(f"{order}4xI", header))
            for pointer in STAND_INS.keys() & first.keys():
                found = _directory(file, order, *struct.unpack("<I", first[pointer].body))
                kept = {code: one for code, one in found.items() if code not in _UNMOVABLE + _SIZE}
                directories |= {pointer: kept} if kept else {}
    return {code: first[code] for code in (*DESCRIPTIVE, CAPTION) if code in first}, directories


def _directory(file: BinaryIO, order: str, offset: int) -> Directory:
    file.seek(offset)
    (count,) = struct.unpack(f"{order}H", file.read(2))
    found = {}
    for code, kind, length, body in struct.iter_unpack(f"{order}HHI4s", file.read(12 * count)):
        size, numbers = _TYPES.get(kind, (0, 0))
        size *= numbers * length
        if 4 < size <= _MOST_BYTES and code not in _UNMOVABLE:
            file.seek(*struct.unpack(f"{order}I", body))
            body = file.read(size)
        if code == _COMMENT and body.startswith(_UTF_16) and order == ">":
            body = _UTF_16 + body[8:].decode("utf-16-be", "replace").encode("utf-16-le")
        if 0 < size <= len(body):
            found[code] = entry_of(kind, length, body[:size], order)
    return found


def _packed(directory: Directory, offset: int) -> bytes:
    """As it is stored at this offset. Values of more than four bytes follow the table."""
    table, values = struct.pack("<H", len(directory)), b""
    for code, (kind, length, body) in sorted(directory.items()):
        if len(body) > 4:
            place = offset + 6 + 12 * len(directory) + len(values)
            values += body + bytes(len(body) % 2)
            body = struct.pack("<I", place)
        table += struct.pack("<HHI4s", code, kind, length, body)
    return table + bytes(4) + values
