"""What a store holds, as folders on disk."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from deblur.files.stores import ngff

MARK = "deblur"  # the attribute of a picture that we wrote

_MARKERS = ("zarr.json", ".zarray", ".zgroup")
_BOOKKEEPING = re.compile(r"\..*|zarr\.json")
_CHUNK = re.compile(r"(c|[0-9]+)(\.[0-9]+)*")


def is_store(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _MARKERS)


def is_array(node: Path) -> bool:
    return (node / ".zarray").is_file() or _json(node / "zarr.json").get("node_type") == "array"


def attributes(node: Path) -> dict[str, Any]:
    return _json(node / "zarr.json").get("attributes") or _json(node / ".zattrs")


def members(store: Path, under: str = "") -> Iterator[str]:
    """The path of every array, other file, and group that has only attributes.

    The root's path is empty.
    """
    folder = store / under
    array = is_array(folder)
    entries = [one for one in sorted(folder.iterdir()) if not _BOOKKEEPING.fullmatch(one.name)]
    if array or (not entries and attributes(folder)):
        yield under
    for entry in entries:
        name = joined(under, entry.name)
        if array and _CHUNK.fullmatch(entry.name):
            continue
        if entry.is_dir() and not entry.is_symlink():
            yield from members(store, name)
        else:
            yield name


def arrays_of(store: Path, node: str) -> list[str]:
    """The paths of the picture at `node`: itself, or the levels of its pyramid."""
    if is_array(store / node):
        return [node]
    levels = (ngff.pyramid(attributes(store / node)) or {}).get("datasets", ())
    return [joined(node, level["path"]) for level in levels]


def lineage(path: str) -> list[str]:
    """The groups above a node, from the root down.

    >>> lineage("A/1/0")
    ['', 'A', 'A/1']
    """
    parts = path.split("/") if path else []
    return ["/".join(parts[:depth]) for depth in range(len(parts))]


def joined(group: str, name: str) -> str:
    return f"{group}/{name}" if group else name


def _json(file: Path) -> dict[str, Any]:
    try:
        found = json.loads(file.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}
