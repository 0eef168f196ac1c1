"""XMP packets, without what they announce of things that an output lacks."""

import re
from collections.abc import Iterator
from typing import Any

_ORIENTATION = re.compile(rb"""(tiff:Orientation\s*(?:=\s*["']|>\s*))([0-9])""")

# Gain maps, depth maps, the video of a motion photo, and XMP's own continuation.
_STALE = re.compile(
    r"(hdrgm|HDRGainMap|G?Container|GDepth|GImage|GAudio):\w"
    r"|(GCamera|Camera):(MotionPhoto|MicroVideo)|xmpNote:HasExtendedXMP"
)


def made_upright(packet: bytes) -> tuple[bytes, int | None]:
    """The packet as it holds for the upright, restored picture; and the orientation it stated."""
    stated = _ORIENTATION.search(packet)
    packet = _ORIENTATION.sub(rb"\g<1>1", packet)
    if _STALE.search(packet.decode("latin-1")):
        packet = _without_stale(packet)
    return packet, int(stated[2]) if stated else None


def shortened(packet: bytes, most: int) -> tuple[bytes, list[str]]:
    """Without its longest properties, so that it has at most `most` bytes; and their names."""
    root, dropped = _parsed(packet), []
    if root is None:
        return b"", ["all of it"]
    sizes = {node: len(node.toxml().encode()) for node in _properties(root)}
    size = len(root.toxml().encode())
    for node in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if size > most:
            node.parentNode.removeChild(node)
            size -= sizes[node]
            dropped.append(node.nodeName)
    return (root.toxml().encode(), dropped) if size <= most else (b"", ["all of it"])


def _without_stale(packet: bytes) -> bytes:
    if (root := _parsed(packet)) is None:
        return b""
    for element in [root, *root.getElementsByTagName("*")]:
        for name in list(element.attributes.keys()):
            declared = name.removeprefix("xmlns:") + ":x"  # viewers look for the namespace alone
            if _STALE.match(name) or _STALE.match(declared):
                element.removeAttribute(name)
        if _STALE.match(element.nodeName):
            element.parentNode.removeChild(element)
    return root.toxml().encode()


def _properties(root: Any) -> Iterator[Any]:
    for description in root.getElementsByTagName("rdf:Description"):
        if description.parentNode.nodeName == "rdf:RDF":
            yield from (node for node in description.childNodes if node.attributes is not None)


def _parsed(packet: bytes) -> Any:
    """The root element, with prefixes as they were written; or None if it is not XML."""
    from xml.dom.expatbuilder import parseString
    from xml.parsers.expat import ExpatError

    try:
        return parseString(packet.strip(b"\0 \r\n"), namespaces=False).documentElement
    except ExpatError:
        return None
