"""OME-XML for an output, after the schema of 2016-06: the input's own where it has one."""

import math
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from deblur.files.picture import Picture, channels_of, per_channel, size_of, with_depth
from deblur.files.tiff import ome_files, ome_reading

TYPES = {name: name for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32")} | {
    "float32": "float",
    "float64": "double",
}

_SCHEMA = "{http://www.openmicroscopy.org/Schemas/OME/2016-06}"
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def describe(picture: Picture, samples: np.ndarray, axes: str, others: list[int]) -> str:
    """For a file that holds the picture, and behind it the input's `others` images, in order."""
    if carried := picture.metadata.get("ome"):
        root = ElementTree.fromstring(carried.xml)
        images = _kept_images(root, [carried.image, *others])
    else:
        root = _new(picture)
        images = root.findall("{*}Image")
    root.attrib.pop("UUID", None)
    pixels = images[0].findall("{*}Pixels")[0]
    if not carried or carried.layout != (axes, samples.shape):
        _lay_out(images[0], with_depth(picture), samples, axes)
    retype(pixels, samples.dtype)
    stated = ome_reading.spacing(pixels)
    for axis, size in picture.spacing.items():
        if size != stated.get(axis) and axis in "ZYX":
            pixels.set(f"PhysicalSize{axis}", str(float(size) / 1000))
            pixels.attrib.pop(f"PhysicalSize{axis}Unit", None)
    first = 0
    for image in images:
        first += _place_planes(image.findall("{*}Pixels")[0], first)
    return ome_files.as_text(root)


def retype(pixels: Element, dtype: np.dtype[Any]) -> None:
    pixels.set("Type", TYPES.get(dtype.name, dtype.name))
    pixels.attrib.pop("SignificantBits", None)  # sharpening may pass the camera's white


def _kept_images(root: Element, numbers: list[int]) -> list[Element]:
    """Leave only these images, in this order, and no reference to another."""
    images = root.findall("{*}Image")
    kept, at = [images[number] for number in numbers], list(root).index(images[0])
    root[:] = [child for child in root if child not in images]
    root[at:at] = kept
    names = {image.get("ID") for image in kept}
    for parent in root.findall(".//{*}ImageRef/.."):
        for reference in parent.findall("{*}ImageRef"):
            if reference.get("ID") not in names:
                parent.remove(reference)
    return kept


def _new(picture: Picture) -> Element:
    root, optics = Element(f"{_SCHEMA}OME", Creator="deblur"), picture.optics
    lens = "na" in optics or "index" in optics
    if lens:
        instrument = _add(root, "Instrument", ID="Instrument:0")
        _add(instrument, "Objective", ID="Objective:0", LensNA=optics.get("na"))
    image = _add(root, "Image", ID="Image:0")
    if lens:
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.get("index"))
    _add(image, "Pixels", ID="Pixels:0", TimeIncrement=picture.metadata.get("interval"))
    return root


def _lay_out(image: Element, picture: Picture, samples: np.ndarray, axes: str) -> None:
    """State the picture's axes. What was said of single planes, or of further axes, is void."""
    pixels = image.findall("{*}Pixels")[0]
    per_pixel = samples.shape[axes.index("S")] if "S" in axes else 1
    stacked = [letter for letter in reversed(picture.axes) if letter in "TZC"]
    pixels.set("DimensionOrder", "XY" + "".join(dict.fromkeys([*stacked, *"ZCT"])))
    pixels.set("Interleaved", str(axes.endswith("S")).lower())
    for letter in "XYZCT":
        pixels.set(
            f"Size{letter}", str(size_of(picture, letter) * (per_pixel if letter == "C" else 1))
        )
    for reference in image.findall("{*}AnnotationRef"):
        if "modulo" in reference.get("ID", "").lower():
            image.remove(reference)
    channels = pixels.findall("{*}Channel")
    pixels[:] = channels if len(channels) == size_of(picture, "C") else []
    if len(pixels) == 0:
        _add_channels(pixels, picture)
    for channel in pixels:
        channel.set("SamplesPerPixel", str(per_pixel))


def _add_channels(pixels: Element, picture: Picture) -> None:
    emitted, excited = (
        per_channel(picture, picture.optics.get(name)) for name in ("wavelengths", "excitations")
    )
    image = pixels.get("ID", "").partition(":")[2]
    for number, (name, colour) in enumerate(channels_of(picture)):
        _add(
            pixels,
            "Channel",
            ID=f"Channel:{image}:{number}",
            Name=name and _NOT_XML.sub("", name),
            Color=colour and int.from_bytes(bytes([*colour, 255]), signed=True),
            EmissionWavelength=emitted[number],
            ExcitationWavelength=excited[number],
        )


def _place_planes(pixels: Element, first: int) -> int:
    """Say that the planes follow one another in this file, from page `first`. Return how many."""
    pixels.attrib.pop("BigEndian", None)
    channels = pixels.findall("{*}Channel")
    planes = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
    planes //= int(channels[0].get("SamplesPerPixel", 1)) if channels else 1
    details = pixels.findall("{*}Plane")
    pixels[:] = channels
    _add(pixels, "TiffData", IFD=first, PlaneCount=planes)
    pixels.extend(details)
    return planes


def _add(parent: Element, name: str, **values: Any) -> Element:
    """A child in its parent's namespace, with the attributes that are not None."""
    space = parent.tag[: parent.tag.find("}") + 1]
    stated = {key: str(value) for key, value in values.items() if value is not None}
    return SubElement(parent, space + name, stated)
