"""What a TIFF says besides its pixels: tags, and ImageJ's and OME's descriptions."""

import math
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import RESUNIT

_NANOMETRES = {
    "nm": 1,
    "um": 1e3,
    "µm": 1e3,
    "\\u00b5m": 1e3,
    "micron": 1e3,
    "microns": 1e3,
    "mm": 1e6,
}
_NANOMETRES["\N{GREEK SMALL LETTER MU}m"] = 1e3
_TEXT_TAGS = (269, 271, 272, 306, 315, 33432)  # document, make, model, date, artist, copyright
_XMP = 700
_IMAGEJ_STRUCTURE = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_IMAGEJ_DISPLAY = ("min", "max", "Ranges")
_OME_TYPES = {"float32": "float", "float64": "double"}


def read(file: Any, page: Any, series: int) -> tuple[dict[str, Any], dict[str, float]]:
    """The metadata to carry, and the spacing in nm."""
    known: dict[str, Any] = {
        "tiff_texts": {c: page.tags[c].value for c in _TEXT_TAGS if c in page.tags}
    }
    known |= {
        k: v for k, v in (("icc_profile", page.iccprofile), ("xmp", page.tags.valueof(_XMP))) if v
    }
    spacing, resolution = {}, page.resolution
    if "XResolution" in page.tags and all(0 < r < math.inf for r in resolution):
        known["resolution"] = resolution, page.resolutionunit
        if per_inch := {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 2.54}.get(page.resolutionunit):
            known["dpi"] = tuple(r * per_inch for r in resolution)
    if file.is_ome and file.series[series].kind == "ome":
        known["ome"] = file.ome_metadata, series
        known["ome_axes"] = file.series[series].axes.replace("S", "")
        pixels = _only_image(ElementTree.fromstring(file.ome_metadata), series)
        for axis in "ZYX":
            unit = _NANOMETRES.get(pixels.get(f"PhysicalSize{axis}Unit", "µm"), 0)
            spacing[axis] = float(pixels.get(f"PhysicalSize{axis}", 0)) * unit
    elif file.is_imagej:
        said = file.imagej_metadata
        known["imagej"] = said, page.dtype
        unit, z_unit = (
            _NANOMETRES.get(str(said.get(k, said.get("unit"))).lower(), 0)
            for k in ("unit", "zunit")
        )
        spacing["Z"] = float(said.get("spacing", 0)) * z_unit
        if "resolution" in known:
            spacing |= {"X": unit / resolution[0], "Y": unit / resolution[1]}
    elif page.description and not page.is_shaped:
        known["description"] = page.description.encode()
    return known, {axis: size for axis, size in spacing.items() if 0 < size < math.inf}


def tags(known: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments for `tifffile.imwrite`."""
    texts = known.get("tiff_texts", {}).items()
    extra = [(code, "s", 0, text.encode(), True) for code, text in texts if isinstance(text, str)]
    if xmp := known.get("xmp"):
        xmp = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
        extra.append((_XMP, "B", len(xmp), xmp, True))
    resolution, unit = known.get("resolution") or (known.get("dpi"), RESUNIT.INCH)
    return {
        "extratags": extra,
        "iccprofile": known.get("icc_profile"),
        "resolution": resolution and tuple(map(float, resolution)),
        "resolutionunit": unit if resolution else None,
    }


def imagej(carried: tuple[dict[str, Any], Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """ImageJ's entries, without those that tifffile works out, or that another type makes false."""
    said, stored = carried
    dropped = _IMAGEJ_STRUCTURE + (_IMAGEJ_DISPLAY if dtype != stored else ())
    return {key: _ascii(key, value) for key, value in said.items() if key not in dropped}


def _ascii(key: str, value: Any) -> Any:
    """The description is ASCII, with ImageJ's own escapes. Capitalized entries are stored apart."""
    if not isinstance(value, str) or key[:1].isupper():
        return value
    return "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in value)


def ome(carried: tuple[str, int], samples: np.ndarray) -> bytes:
    """The input's OME-XML, for this one image, with its planes in order in this one file."""
    root = ElementTree.fromstring(carried[0])
    pixels, space = _only_image(root, carried[1]), root.tag.removesuffix("OME")
    pixels.set("Type", _OME_TYPES.get(samples.dtype.name, samples.dtype.name))
    for element, name in ((root, "UUID"), (pixels, "SignificantBits"), (pixels, "BigEndian")):
        element.attrib.pop(name, None)
    pixels[:] = [
        child for child in pixels if child.tag not in (f"{space}TiffData", f"{space}BinData")
    ]
    channels = pixels.findall(f"{space}Channel")
    planes = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
    planes //= int(channels[0].get("SamplesPerPixel", 1)) if channels else 1
    pixels.insert(
        len(channels), ElementTree.Element(f"{space}TiffData", IFD="0", PlaneCount=str(planes))
    )
    ElementTree.register_namespace("", space.strip("{}"))
    return ElementTree.tostring(root, encoding="us-ascii", xml_declaration=True)


def _only_image(root: ElementTree.Element, number: int) -> ElementTree.Element:
    """Remove the other images, and return this one's Pixels element."""
    images = root.findall("{*}Image")
    root[:] = [child for child in root if child not in images or child is images[number]]
    return images[number].findall("{*}Pixels")[0]
