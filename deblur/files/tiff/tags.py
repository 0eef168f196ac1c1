"""The tags that any TIFF may have: texts, a profile, a resolution, XMP, IPTC and EXIF."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from tifffile import RESUNIT

from deblur.files import xmp
from deblur.files.tiff import photo_tags

_XMP, _IPTC = 700, 33723
_GEOGRAPHIC = (33550, 33922, 34264, 34735, 34736, 34737, 42113)  # GeoTIFF's, and GDAL's no-data
_INSTRUMENTS = (34118, 34680, 34682)  # the settings of Zeiss's and FEI's electron microscopes
_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}


def read(page: Any) -> tuple[dict[str, Any], object]:
    """The metadata to carry, and the orientation."""
    known: dict[str, Any] = {"icc_profile": page.iccprofile}
    orientation = None
    if packet := page.tags.valueof(_XMP):
        packet = packet.encode() if isinstance(packet, str) else bytes(packet)
        known["xmp"], orientation = xmp.made_upright(packet)
    orientation = page.tags.valueof("Orientation", orientation)
    codes = (
        photo_tags.DESCRIPTIVE + _INSTRUMENTS + (_GEOGRAPHIC if orientation in (None, 1) else ())
    )
    known["tiff_tags"] = {}
    for tag in page.tags:
        with suppress(KeyError, ValueError):  # a damaged tag
            if tag.code == _IPTC:
                known["iptc"] = tag.astuple()[3]
            elif tag.code in codes:
                code, kind, length, body, _ = tag.astuple()
                order = page.parent.byteorder
                known["tiff_tags"][code] = photo_tags.entry_of(kind, length, body, order)
    if any(code in page.tags for code in (*photo_tags.STAND_INS, *photo_tags.DESCRIPTIVE)):
        known["exif"] = photo_tags.exif_of(page.parent.filehandle.path)
    if "XResolution" in page.tags and all(0 < r < math.inf for r in page.resolution):
        unit = page.resolutionunit
        known["resolution"] = page.resolution
        known["resolution_unit"] = unit if unit in tuple(RESUNIT) else RESUNIT.NONE
        if unit in _PER_INCH:
            known["dpi"] = tuple(_PER_INCH[unit] * dots for dots in page.resolution)
    return known, orientation


def options(known: Mapping[str, Any], more: photo_tags.Directory | None = None) -> dict[str, Any]:
    """Arguments for tifffile's `write`, with `more` tags."""
    entries = photo_tags.parts_of(known.get("exif"))[0] | known.get("tiff_tags", {}) | (more or {})
    caption = entries.pop(photo_tags.CAPTION, None)
    extra = [(code, *entry, True) for code, entry in entries.items()]
    for code, kind, name in ((_XMP, 1, "xmp"), (_IPTC, 7, "iptc")):
        if packet := known.get(name):
            extra.append((code, kind, len(packet), packet, True))
    resolution = known.get("resolution") or known.get("dpi")
    return {
        "description": known.get("description") or (caption and caption.body.rstrip(b"\0")),
        "extratags": extra,
        "iccprofile": known.get("icc_profile"),
        "resolution": resolution and tuple(map(float, resolution)),
        "resolutionunit": known.get("resolution_unit", RESUNIT.INCH) if resolution else None,
    }
