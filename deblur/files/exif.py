"""EXIF blocks. They are edited in place, since a maker's notes point into them by offset."""

import struct
from contextlib import suppress

PREFIX = b"Exif\0\0"

_ORIENTATION, _DETAILS, _WIDTH, _HEIGHT = 0x0112, 0x8769, 0xA002, 0xA003
_MAKE, _MODEL = 0x010F, 0x0110
_ENTRY = 12  # bytes


class _Block:
    def __init__(self, exif: bytes) -> None:
        self.raw = bytearray(exif.removeprefix(PREFIX))
        self.order = "<" if self.raw[:2] == b"II" else ">"

    def number(self, form: str, at: int) -> int:
        return struct.unpack_from(self.order + form, self.raw, at)[0]

    def put(self, form: str, at: int, value: int) -> None:
        struct.pack_into(self.order + form, self.raw, at, value)

    def end(self, directory: int) -> int:
        """Where a directory's entries end, and its link to the next one lies."""
        return directory + 2 + _ENTRY * self.number("H", directory)

    def places(self, directory: int) -> dict[int, int]:
        """Where each tag's entry begins."""
        entries = range(directory + 2, self.end(directory), _ENTRY)
        return {self.number("H", at): at for at in entries}


def made_upright(exif: bytes) -> tuple[bytes, int | None]:
    """The block as it holds for the upright, restored picture; and the orientation that it stated.

    Its thumbnail, which shows the blurred picture as it was stored, is unlinked.
    """
    block, orientation = _Block(exif), None
    with suppress(struct.error):  # a damaged block is no reason to refuse the picture
        first = block.number("I", 4)
        places = block.places(first)
        if at := places.get(_ORIENTATION):
            form = "H" if block.number("H", at + 2) == 3 else "I"
            orientation = block.number(form, at + 8)
            block.put(form, at + 8, 1)
        block.put("I", block.end(first), 0)
        if orientation in (5, 6, 7, 8) and _DETAILS in places:
            details = block.places(block.number("I", places[_DETAILS] + 8))
            if _WIDTH in details and _HEIGHT in details:
                x, y = (slice(details[tag] + 2, details[tag] + _ENTRY) for tag in (_WIDTH, _HEIGHT))
                block.raw[x], block.raw[y] = block.raw[y], block.raw[x]
    return PREFIX + block.raw, orientation


def names_camera(exif: bytes) -> bool:
    block = _Block(exif)
    with suppress(struct.error):
        return bool({_MAKE, _MODEL} & block.places(block.number("I", 4)).keys())
    return False


def without_orientation(exif: bytes) -> bytes:
    block = _Block(exif)
    with suppress(struct.error):
        first = block.number("I", 4)
        if at := block.places(first).get(_ORIENTATION):
            end = block.end(first) + 4
            block.raw[at:end] = block.raw[at + _ENTRY : end] + bytes(_ENTRY)
            block.put("H", first, block.number("H", first) - 1)
    return PREFIX + block.raw
