"""NumPy and MATLAB files. The other arrays of an archive go to the output unchanged."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, savemat, whosmat

from deblur.errors import InputError
from deblur.files.picture import Picture, Request

_DEFAULT_KEY = "image"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


def read_npy(path: Path, request: Request) -> Picture:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError("it holds Python objects, and those are never unpickled")
    request.admit(shape, dtype.itemsize)
    return Picture(np.load(path, allow_pickle=False))


def write_npy(path: Path, picture: Picture, note: str) -> None:
    with path.open("wb") as file:
        np.save(file, picture.data)


def read_npz(path: Path, request: Request) -> Picture:
    with zipfile.ZipFile(path) as archive:
        request.admit([sum(entry.file_size for entry in archive.infolist()) // 8], 8)
        headers = {
            n[:-4]: _header(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")
        }
        key = request.choose(
            {n: shape for n, (shape, dtype) in headers.items() if dtype.kind in "biuf"}
        )
        request.admit(headers[key][0], headers[key][1].itemsize)
        data = np.lib.format.read_array(archive.open(f"{key}.npy"), allow_pickle=False)
        others = {n: archive.read(n) for n in archive.namelist() if n != f"{key}.npy"}
    return Picture(data, metadata={"key": key, "npz_entries": others})


def write_npz(path: Path, picture: Picture, note: str) -> None:
    key = picture.metadata.get("key", _DEFAULT_KEY)
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open(f"{key}.npy", "w", force_zip64=True) as entry:
            np.lib.format.write_array(entry, picture.data)
        for name, raw in picture.metadata.get("npz_entries", {}).items():
            archive.writestr(name, raw)
        archive.comment = note.encode()[:60000]


def read_mat(path: Path, request: Request) -> Picture:
    try:
        listed = whosmat(path)
    except NotImplementedError:
        raise InputError("it is a MATLAB 7.3 file; save it with the option -v7") from None
    for _, shape, _ in listed:
        request.admit(shape, 8)
    key = request.choose(
        {name: shape for name, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
    )
    # MATLAB stores whole doubles as integers, and `mat_dtype` gives back what it shows.
    variables = {k: v for k, v in loadmat(path, mat_dtype=True).items() if not k.startswith("__")}
    if np.iscomplexobj(loadmat(path, variable_names=[key])[key]):
        raise InputError(f"{key} is complex")
    return Picture(variables.pop(key), metadata={"key": key, "mat_variables": variables})


def write_mat(path: Path, picture: Picture, note: str) -> None:
    key = picture.metadata["key"] if "mat_variables" in picture.metadata else _DEFAULT_KEY
    variables = picture.metadata.get("mat_variables", {}) | {key: picture.data}
    with path.open("wb") as file:
        savemat(file, variables | ({"deblur": note} if note else {}), long_field_names=True)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = np.lib.format.read_magic(file) == (1, 0)
    npy = np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype
