"""The tags that any TIFF may have: texts, a profile, a resolution, XMP and EXIF."""

import math
from collections.abc import Mapping
from typing import Any

from tifffile import RESUNIT

from deblur.files import xmp
from deblur.files.tiff import photo_tags

_XMP = 700
_PER_INCH = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}


def read(page: Any) -> tuple[dict[str, Any], object]:
    """The metadata to carry, and the orientation."""
    texts = {code: page.tags.valueof(code) for code in photo_tags.TEXTS}
    known: dict[str, Any] = {
        "tiff_texts": {code: text for code, text in texts.items() if isinstance(text, str)},
        "icc_profile": page.iccprofile,
    }
    orientation = None
    if packet := page.tags.valueof(_XMP):
        packet = packet.encode() if isinstance(packet, str) else bytes(packet)
        known["xmp"], orientation = xmp.made_upright(packet)
    if any(code in page.tags for code in (*photo_tags.DIRECTORIES, *photo_tags.CAMERA)):
        known["exif"] = photo_tags.exif_of(page.parent.filehandle.path)
    if "XResolution" in page.tags and all(0 < r < math.inf for r in page.resolution):
        unit = page.resolutionunit
        known["resolution"] = page.resolution
        known["resolution_unit"] = unit if unit in tuple(RESUNIT) else RESUNIT.NONE
        if unit in _PER_INCH:
            known["dpi"] = tuple(_PER_INCH[unit] * dots for dots in page.resolution)
    return known, page.tags.valueof("Orientation", orientation)


def options(known: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for tifffile's `write`."""
    texts = photo_tags.texts_of(known.get("exif")) | known.get("tiff_texts", {})
    extra = [(code, "s", 0, text.encode(), True) for code, text in texts.items()]
    if packet := known.get("xmp"):
        extra.append((_XMP, "B", len(packet), packet, True))
    resolution = known.get("resolution") or known.get("dpi")
    return {
        "extratags": extra,
        "iccprofile": known.get("icc_profile"),
        "resolution": resolution and tuple(map(float, resolution)),
        "resolutionunit": known.get("resolution_unit", RESUNIT.INCH) if resolution else None,
    }
