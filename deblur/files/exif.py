"""EXIF blocks. They are edited in place, since a maker's notes point into them by offset."""

import struct
from collections.abc import Iterator
from contextlib import suppress

PREFIX = b"Exif\0\0"

_ORIENTATION, _DETAILS, _WIDTH, _HEIGHT = 0x0112, 0x8769, 0xA002, 0xA003


def made_upright(exif: bytes) -> tuple[bytes, int | None]:
    """The block as it holds for the upright, restored picture; and the orientation that it stated.

    Its thumbnail, which shows the blurred picture as it was stored, is unlinked.
    """
    block, orientation = bytearray(exif.removeprefix(PREFIX)), None
    order = "<" if block[:2] == b"II" else ">"

    def number(form: str, at: int) -> int:
        return struct.unpack_from(order + form, block, at)[0]

    def entries(directory: int) -> Iterator[tuple[int, int]]:
        for at in range(directory + 2, directory + 2 + 12 * number("H", directory), 12):
            yield number("H", at), at

    with suppress(struct.error):  # a damaged block is no reason to refuse the picture
        first = number("I", 4)
        places = dict(entries(first))
        if at := places.get(_ORIENTATION):
            form = "H" if number("H", at + 2) == 3 else "I"
            orientation = number(form, at + 8)
            struct.pack_into(order + form, block, at + 8, 1)
        struct.pack_into("I", block, first + 2 + 12 * number("H", first), 0)
        if orientation in (5, 6, 7, 8) and _DETAILS in places:
            details = dict(entries(number("I", places[_DETAILS] + 8)))
            if _WIDTH in details and _HEIGHT in details:
                x, y = (slice(details[tag] + 2, details[tag] + 12) for tag in (_WIDTH, _HEIGHT))
                block[x], block[y] = block[y], block[x]
    return PREFIX + block, orientation
