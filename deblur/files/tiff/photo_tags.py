"""EXIF in a TIFF, and in the RAW formats that are built on it.

There it is two more directories of tags. tifffile cannot write those, so it writes a stand-in for
each pointer, and the directories are appended afterwards. A maker's notes cannot be moved.
"""

import struct
from pathlib import Path
from typing import Any, BinaryIO

TEXTS = (269, 271, 272, 306, 315, 33432)  # document, make, model, date, artist, copyright
CAMERA = (271, 272)
DIRECTORIES = {34665: 34664, 34853: 34852}  # the pointers to EXIF and GPS, and their stand-ins

_UNMOVABLE = (37500, 40965)  # the maker's notes, and one more pointer
_SIZE = (40962, 40963)  # which turning or developing makes false


def exif_of(path: str | Path) -> bytes | None:
    """The file's EXIF as a block of its own, as JPEG has it; None if it has none to be read."""
    from PIL import Image

    stored, block = Image.Exif(), Image.Exif()
    try:
        with open(path, "rb") as file:
            stored.load_from_fp(file)
            block.update({code: stored[code] for code in TEXTS if code in stored})
            block.update(_directories(stored))
        return block.tobytes() if len(block) else None
    except Exception:  # no TIFF, or damaged tags: no reason to refuse the picture
        return None


def texts_of(exif: bytes | None) -> dict[int, str]:
    tags = _loaded(exif)
    return {code: tags[code] for code in TEXTS if isinstance(tags.get(code), str)}


def packed_directories(exif: bytes | None) -> dict[int, Any]:
    """Each directory that can be written, by its pointer's stand-in."""
    if not exif:
        return {}
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    packed = {}
    for pointer, tags in _directories(_loaded(exif)).items():
        directory = ImageFileDirectory_v2(group=pointer)
        try:
            directory.update(tags)
            directory.tobytes()
        except Exception:  # values that are not of their tags' types
            continue
        packed[DIRECTORIES[pointer]] = directory
    return packed


def append(file: BinaryIO, directories: dict[int, Any]) -> None:
    """To a classic little-endian TIFF whose first page has the stand-ins."""
    pointers = {stand_in: pointer for pointer, stand_in in DIRECTORIES.items()}
    file.seek(4)
    first = int.from_bytes(file.read(4), "little")
    file.seek(first)
    count = int.from_bytes(file.read(2), "little")
    for number, (code,) in enumerate(struct.iter_unpack("<H10x", file.read(12 * count))):
        if code in directories:
            file.write(bytes(file.seek(0, 2) % 2))  # a directory begins on a word
            offset = file.tell()
            file.write(directories[code].tobytes(offset))
            file.seek(first + 2 + 12 * number)
            file.write(struct.pack("<HHII", pointers[code], 4, 1, offset))


def _loaded(exif: bytes | None) -> Any:
    if not exif:
        return {}
    from PIL import Image

    tags = Image.Exif()
    try:
        tags.load(exif)
    except (SyntaxError, struct.error):
        return {}
    return tags


def _directories(tags: Any) -> dict[int, dict[int, Any]]:
    found = {pointer: tags.get_ifd(pointer) for pointer in DIRECTORIES if pointer in tags}
    return {
        pointer: {code: value for code, value in one.items() if code not in _UNMOVABLE + _SIZE}
        for pointer, one in found.items()
        if one
    }
