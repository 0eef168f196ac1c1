"""An OME-TIFF's planes, and its description, may lie in other files beside it."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tifffile import TiffFile

from deblur.errors import InputError, warn_about


def description(path: Path, every_image: bool = False) -> str | None:
    """The OME-XML with only the images that have planes in this file; None for another TIFF."""
    try:
        root = _root(path, every_image)
    except FileNotFoundError as error:
        name = Path(error.filename).name
        warn_about(path, f"its description is in {name}, which is missing; its axes are unknown")
        return None
    if root is None:
        return None
    if not every_image and len(root.findall("{*}Image")) == 1:
        for other in _other_files(path, root):
            if not other.exists():
                raise InputError(f"some of its planes are in {other.name}, which is missing")
    return as_text(root)


def other_files(path: Path) -> list[Path]:
    """The files that hold the rest of this file's picture. Any trouble is left to the reader."""
    with suppress(Exception):
        if path.is_file() and (root := _root(path, every_image=False)) is not None:
            return _other_files(path, root)
    return []


def as_text(root: Element) -> str:
    """In ASCII, which TIFF asks for, and which is UTF-8 too, as OME asks."""
    ElementTree.register_namespace("", root.tag.removesuffix("OME").strip("{}"))
    body = ElementTree.tostring(root, encoding="us-ascii").decode()
    return '<?xml version="1.0" encoding="UTF-8"?>' + body


def _root(path: Path, every_image: bool) -> Element | None:
    if (root := _stored(path)) is None:
        return None
    own = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        companion = path.with_name(Path(pointer.get("MetadataFile", "")).name)
        is_xml = companion.suffix.lower() in (".ome", ".xml")
        root = ElementTree.parse(companion).getroot() if is_xml else _stored(companion)
        if root is None:
            return None
        root.set("UUID", own or "")
    images = root.findall("{*}Image")
    stored = [image for image in images if image.find("*/{*}TiffData") is not None]
    here = [image for image in stored if _has_planes_in(image, path, own)]
    kept = here if here and not every_image else stored
    root[:] = [child for child in root if child in kept or child not in images]
    return root if kept else None


def _stored(path: Path) -> Element | None:
    with TiffFile(path) as file:
        xml = file.ome_metadata
    with suppress(ElementTree.ParseError):  # then it is a plain TIFF
        return ElementTree.fromstring(xml) if xml else None
    return None


def _has_planes_in(image: Element, path: Path, own: str | None) -> bool:
    files = [planes.find("{*}UUID") for planes in image.iterfind("*/{*}TiffData")]
    return any(one is None or one.text == own or one.get("FileName") == path.name for one in files)


def _other_files(path: Path, root: Element) -> list[Path]:
    files = root.iterfind("{*}Image/*/{*}TiffData/{*}UUID[@FileName]")
    names = {one.attrib["FileName"] for one in files if one.text != root.get("UUID")}
    return [path.parent / name for name in sorted(names - {path.name})]
