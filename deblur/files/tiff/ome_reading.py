"""What OME-XML says of an image: its voxel size, channels and optics."""

from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from deblur.files import units
from deblur.files.picture import Channel, Picture, optics_of, spacing_of


class Carried(NamedTuple):
    xml: str
    image: int  # which of its images the picture is
    layout: tuple[str, tuple[int, ...]]  # the axes and shape that it describes


def read(xml: str, number: int, axes: str, shape: tuple[int, ...]) -> Picture:
    """A picture without data."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[number]
    pixels = image.findall("{*}Pixels")[0]
    channels = pixels.findall("{*}Channel")
    settings = next(image.iterfind("{*}ObjectiveSettings"), Element("none"))
    lenses = root.findall("{*}Instrument/{*}Objective")
    used = [one for one in lenses if len(lenses) == 1 or one.get("ID") == settings.get("ID")]
    optics = optics_of(
        used[0].get("LensNA") if used else None,
        settings.get("RefractiveIndex"),
        [_length(one, "EmissionWavelength", "nm") for one in channels],
        [_length(one, "ExcitationWavelength", "nm") for one in channels],
    )
    metadata = {
        "ome": Carried(xml, number, (axes, shape)),
        "channels": tuple(Channel(one.get("Name"), _colour(one)) for one in channels),
        "interval": units.seconds(
            pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
        ),
    }
    return Picture(None, spacing=spacing(pixels), metadata=metadata, optics=optics)


def spacing(pixels: Element) -> dict[str, float]:
    return spacing_of({a: _length(pixels, f"PhysicalSize{a}", "µm") for a in "ZYX"}, "ZYX")


def _length(element: Element, name: str, usual_unit: str) -> float | None:
    return units.nanometres(element.get(name), element.get(f"{name}Unit", usual_unit))


def _colour(channel: Element) -> tuple[int, ...] | None:
    """From RGBA in one signed number."""
    text = channel.get("Color", "")
    return tuple((int(text) % 2**32).to_bytes(4)[:3]) if text.lstrip("-").isdecimal() else None
