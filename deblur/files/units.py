"""Units of length and time, as OME, OME-Zarr and ImageJ spell them."""

import unicodedata
from typing import Any

from deblur.files.picture import positive

_NANOMETRES = {
    name: size
    for size, names in (
        (1e-3, "pm picometer"),
        (0.1, "å angstrom"),
        (1.0, "nm nanometer nanometre"),
        (1e3, "um μm micron micrometer micrometre"),
        (1e6, "mm millimeter millimetre"),
        (1e7, "cm centimeter centimetre"),
        (1e8, "dm decimeter"),
        (1e9, "m meter metre"),
        (2.54e7, "in inch inche"),
    )
    for name in names.split()
}
_SECONDS = {
    name: size
    for size, names in (
        (1e-9, "ns nanosecond"),
        (1e-6, "us μs microsecond"),
        (1e-3, "ms msec millisecond"),
        (1.0, "s sec second"),
        (60.0, "min minute"),
        (3600.0, "h hr hour"),
    )
    for name in names.split()
}


def nanometres(value: Any, unit: object) -> float | None:
    return _converted(value, unit, _NANOMETRES)


def seconds(value: Any, unit: object) -> float | None:
    return _converted(value, unit, _SECONDS)


def _converted(value: Any, unit: object, table: dict[str, float]) -> float | None:
    name = unicodedata.normalize("NFKC", str(unit)).strip().lower()  # µ and Å have two codes each
    size = table.get(name) or table.get(name.removesuffix("s"), 0)
    return positive((positive(value) or 0) * size)
