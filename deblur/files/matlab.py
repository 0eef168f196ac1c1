"""MATLAB files before version 7.3.

Only the picture is decoded. The other variables are copied byte for byte, since SciPy cannot write
back handles, objects or empty structs. The layout is that of MathWorks' "MAT-File Format".
"""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat, savemat, whosmat
from scipy.io.matlab import matfile_version

from deblur.errors import InputError, warn_about
from deblur.files.atomic import Output
from deblur.files.picture import Picture
from deblur.files.request import Request, check_memory

_HEADER = 128  # bytes
_SUBSYSTEM = slice(116, 124)  # where the header points to the data behind handles and objects
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX = 0x800
_OPAQUE = 17  # the class of an object, which states no shape
_NOTE = "deblur"

# The numbers of a type's class, and of the element that stores it.
_TYPES = {
    "float64": (6, 9), "float32": (7, 7), "int8": (8, 1), "uint8": (9, 2), "int16": (10, 3),
    "uint16": (11, 4), "int32": (12, 5), "uint32": (13, 6), "int64": (14, 12), "uint64": (15, 13),
}  # fmt: skip
_CHARACTERS = 4, 17  # in UTF-16
_NUMERIC = {kind for kind, _ in _TYPES.values()}


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    flags: int
    size: int  # in bytes, once unpacked
    offset: int
    raw: bytes

    @property
    def numeric(self) -> bool:
        return bool(self.name) and self.flags & 0xFF in _NUMERIC


def read_mat(path: Path, request: Request) -> Picture:
    check_memory(2 * path.stat().st_size)
    raw = path.read_bytes()
    version = matfile_version(io.BytesIO(raw))[0]
    if version == 2:
        raise InputError("it is a MATLAB 7.3 file; save it with the option -v7")
    if version == 0:
        raw = _from_version_4(raw, request)
    header, variables = raw[:_HEADER], list(_variables(raw))
    for one in variables:  # a cell or a struct counts a value for each of its bytes
        request.admit(one.shape if one.numeric else [one.size], 0)
    numeric = {one.name: one for one in variables if one.numeric}
    real = {name: one for name, one in numeric.items() if not one.flags & _COMPLEX}
    choices = real if real and request.key is None else numeric
    key = request.choose({name: one.shape for name, one in choices.items()})
    if key not in real:
        raise InputError(f"{key} is complex")
    request.admit(real[key].shape, 16)
    # MATLAB stores whole doubles as integers, and `mat_dtype` gives back what it shows.
    data = loadmat(io.BytesIO(header + real[key].raw), mat_dtype=True)[key]
    others = [one for one in variables if one.name != key]
    axes = "" if request.axes else _guessed_axes(path, data.shape, request.for_psf)
    has_company = any(one.name != _NOTE for one in others)
    metadata = {"key": key, "matlab": (header, others), "has_company": has_company}
    return Picture(data, axes, metadata=metadata)


def write_mat(output: Output, picture: Picture, note: str) -> None:
    known = picture.metadata
    header, others = known.get("matlab") or (_saved({}), [])
    order, data = _byte_order(header), np.atleast_2d(picture.data)
    data = data.astype(np.float32) if data.dtype == np.float16 else data
    key = known["key"] if "matlab" in known else "image"
    parts = _matrix(key, data, *_TYPES[data.dtype.name], order)
    if note and key != _NOTE:
        text = np.frombuffer(note.encode("utf-16-le"), "<u2")[None]
        parts += _matrix(_NOTE, text, *_CHARACTERS, order)
        others = [one for one in others if one.name != _NOTE]
    new_header = bytearray(header)
    for one in others:
        if header[_SUBSYSTEM] == struct.pack(f"{order}Q", one.offset):
            new_header[_SUBSYSTEM] = struct.pack(f"{order}Q", _HEADER + sum(map(len, parts)))
        parts.append(one.raw)
    output.write(new_header, *parts)


def _guessed_axes(path: Path, shape: tuple[int, ...], for_psf: bool) -> str:
    """MATLAB's users keep a stack's slices last, and Python's first. The file does not say."""
    colour = "S" if len(shape) > 2 and shape[-1] in (3, 4) else ""
    grey = shape[: len(shape) - len(colour)]
    if len(grey) < 3:
        return ""
    square_first = for_psf and grey[0] == grey[1] != grey[2]
    if max(grey[2:]) < min(grey[:2]) or square_first:
        axes = "YX".ljust(len(grey), "Q") + colour
        reading = "rows, columns, slices"
    else:
        axes, reading = "", "slices, rows, columns"
    if not for_psf:
        warn_about(
            path,
            f"its {' x '.join(map(str, shape))} values were taken as {reading}; "
            "state their order with --axes, such as YXZ or ZYX",
        )
    return axes


def _from_version_4(raw: bytes, request: Request) -> bytes:
    """It holds only plain matrices, which SciPy can save anew."""
    for _, shape, _ in whosmat(io.BytesIO(raw)):
        request.admit(shape, 16)
    return _saved(loadmat(io.BytesIO(raw)))


def _saved(variables: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    savemat(buffer, variables)
    return buffer.getvalue()


def _byte_order(header: bytes) -> str:
    return "<" if header[126:128] == b"IM" else ">"


def _variables(raw: bytes) -> Iterator[_Variable]:
    """Only the first bytes of each are unpacked: its flags, shape and name."""
    order, at = _byte_order(raw), _HEADER
    while at < len(raw):
        kind, length = struct.unpack_from(f"{order}II", raw, at)
        whole = raw[at : at + 8 + length]
        if len(whole) < 8 + length or kind not in (_MATRIX, _COMPRESSED):
            raise ValueError("a variable is not whole")
        start = whole[:1024]
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(whole[8:], 1024)
        size, flags = struct.unpack_from(f"{order}4xI8xI", start)
        fields = _elements(start[24:], order)
        sides = b"" if flags & 0xFF == _OPAQUE else next(fields)
        shape = tuple(np.frombuffer(sides, f"{order}i4").tolist())
        yield _Variable(next(fields).decode("latin-1"), shape, flags, size, at, whole)
        at += len(whole)


def _elements(raw: bytes, order: str) -> Iterator[bytes]:
    at = 0
    while True:
        kind, length = struct.unpack_from(f"{order}II", raw, at)
        if short := kind >> 16:  # up to four bytes share eight with their tag
            yield raw[at + 4 : at + 4 + short]
            at += 8
        else:
            yield raw[at + 8 : at + 8 + length]
            at += 8 + length + -length % 8


def _matrix(name: str, data: np.ndarray, kind: int, stored: int, order: str) -> list[bytes]:
    """One variable, in the byte order of the others. SciPy writes only the machine's own."""
    parts = []
    for element, body in (
        (6, struct.pack(f"{order}II", kind, 0)),
        (5, struct.pack(f"{order}{data.ndim}i", *data.shape)),
        (1, name.encode("latin-1")),
        (stored, data.astype(order + data.dtype.str[1:], copy=False).tobytes("F")),
    ):
        parts += [struct.pack(f"{order}II", element, len(body)), body, bytes(-len(body) % 8)]
    return [struct.pack(f"{order}II", _MATRIX, sum(map(len, parts))), *parts]
