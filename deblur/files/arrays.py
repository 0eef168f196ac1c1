"""NumPy's files. The other entries of an archive go to the output unchanged."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from deblur.errors import InputError
from deblur.files.atomic import Output
from deblur.files.picture import Picture
from deblur.files.request import Request, check_memory

FIELD, FIELDS = "field", "fields"  # the names of a PSF that varies, and of one for each channel
FRAME = "frame"  # and of their picture's height and width


def read_npy(path: Path, request: Request) -> Picture:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds Python objects, and those are never unpickled")
    request.admit(shape, dtype.itemsize)
    return Picture(np.load(path, allow_pickle=False))


def write_npy(output: Output, picture: Picture, note: str) -> None:
    with output.open() as file:
        np.save(file, picture.data)


def read_npz(path: Path, request: Request) -> Picture:
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        request.admit([size // 8], 0)
        check_memory(size)
        headers = {
            n[:-4]: _header(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")
        }
        for shape, dtype in headers.values():
            request.admit(shape, dtype.itemsize)
        shapes = {n: shape for n, (shape, dtype) in headers.items() if dtype.kind in "biuf"}
        fields = [name for name in (FIELD, FIELDS) if len(shapes.get(name, ())) > 3]
        takes_field = fields and request.for_psf and request.key is None and "psf" not in shapes
        key = fields[0] if takes_field else request.choose(shapes)
        data = np.lib.format.read_array(archive.open(f"{key}.npy"), allow_pickle=False)
        others = [
            (entry.filename, archive.read(entry), entry.compress_type)
            for entry in archive.infolist()
            if entry.filename != f"{key}.npy"
        ]
        metadata = {"key": key, "npz_entries": others, "has_company": bool(others)}
        if key in fields and shapes.get(FRAME) == (2,):
            metadata[FRAME] = np.lib.format.read_array(archive.open(f"{FRAME}.npy")).tolist()
    return Picture(data, metadata=metadata)


def write_npz(output: Output, picture: Picture, note: str) -> None:
    key = picture.metadata.get("key", "image")
    with output.open() as file, zipfile.ZipFile(file, "w") as archive:
        with archive.open(f"{key}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, picture.data)
        for name, raw, compression in picture.metadata.get("npz_entries", ()):
            archive.writestr(name, raw, compression)
        archive.comment = note.encode()[:60000]


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = np.lib.format.read_magic(file) == (1, 0)
    npy = np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype
