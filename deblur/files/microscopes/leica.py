"""Leica's LIF, through the library liffile."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from deblur.files.microscopes import common
from deblur.files.picture import Channel, Picture, optics_of, positive
from deblur.files.request import Request

_EMISSION, _EXCITATION = "λ", "Λ"
_COLOURS = {
    "Red": (255, 0, 0), "Green": (0, 255, 0), "Blue": (0, 0, 255), "Cyan": (0, 255, 255),
    "Magenta": (255, 0, 255), "Yellow": (255, 255, 0), "Gray": (255, 255, 255),
}  # fmt: skip


def read_lif(path: Path, request: Request) -> Picture:
    with common.library("liffile", "LIF").LifFile(path) as file:
        _check_whole(file, path.stat().st_size)
        choices: dict[str, tuple[Any, dict[str, int]]] = {}
        for number, image in enumerate(one for one in file.images if not one.is_flim):
            for part, place in common.parts(_sizes(image)).items():
                name = f"{image.path}/{part}" if part else image.path
                choices[f"{name}/{number}" if name in choices else name] = image, place
        shapes = {name: common.own_shape(_sizes(one)) for name, (one, _) in choices.items()}
        name = request.choose(shapes)
        image, place = choices[name]
        request.admit(shapes[name], image.dtype.itemsize)
        sizes = _sizes(image)
        data = common.part_of(image.asarray(out="memmap" if place else None), sizes, place)
        places = {axis: image.coords.get(axis, ()) for axis in "TZYX"}
        steps = {axis: abs(at[1] - at[0]) for axis, at in places.items() if len(at) > 1}
        tables = image.xml_element.findall("Data/Image/ImageDescription/Channels/*")
        return common.picture(
            data,
            sizes,
            {axis: 1e9 * steps.get(axis, 0) for axis in "ZYX"},
            [Channel(colour=_COLOURS.get(one.get("LUTName"))) for one in tables],
            _optics(image, sizes.get("C", 1)),
            positive(steps.get("T")),
        )


def _check_whole(file: Any, size: int) -> None:
    """The library leaves out what a cut file lacks."""
    blocks = file.memory_blocks
    announced = {
        one.get("MemoryBlockID")
        for one in file.xml_element.iter("Memory")
        if one.get("Size") != "0"
    }
    if announced - blocks.keys() or any(one.offset + one.size > size for one in blocks.values()):
        raise ValueError("it ends too early")


def _sizes(image: Any) -> dict[str, int]:
    """A scan over wavelengths gives the channels, unless the picture has others."""
    scan = next((axis for axis in ("C", _EMISSION, _EXCITATION) if axis in image.sizes), None)
    return {"C" if axis == scan else axis: size for axis, size in image.sizes.items()}


def _optics(image: Any, channels: int) -> dict[str, Any]:
    def setting(name: str) -> str | None:
        """Newer files have it as an attribute, and older ones as a record."""
        for element in image.xml_element.iterfind("Data/Image/Attachment//*"):
            if name in element.attrib or element.get("Attribute") == name:
                return element.get(name) or element.get("Variant")
        return None

    def scanned(axis: str) -> list[float]:
        metres = image.coords.get(axis, ()) if "C" not in image.sizes else ()
        return np.round(1e9 * np.array(metres), 3).tolist()

    emitted = scanned(_EMISSION) or _detected(image.xml_element)
    return optics_of(
        setting("NumericalAperture"),
        setting("RefractionIndex"),
        emitted if len(emitted) == channels else (),
        scanned(_EXCITATION),
    )


def _detected(root: Any) -> list[float]:
    """The middle of each active detector's band, scan by scan; NaN for one without a band."""
    definition = "ATLConfocalSettingDefinition"
    scans = root.findall(f".//LDM_Block_Sequential_List/{definition}")
    whole = root.findall(f"Data/Image/Attachment/{definition}")
    middles = []
    for scan in scans or whole:
        for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
            bands = [b for one in (scan, *whole) for b in one.iterfind("Spectro/MultiBand")]
            band: Any = next((b for b in bands if b.get("Channel") == detector.get("Channel")), {})
            ends = (float(band.get(end, math.nan)) for end in ("LeftWorld", "RightWorld"))
            middles.append(sum(ends) / 2)
    return middles
