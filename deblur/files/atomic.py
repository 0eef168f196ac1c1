"""Writing that is whole, or leaves the earlier output as it was."""

import errno
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from deblur.errors import InputError

TEMPORARY = ".deblur-"  # how the name of an unfinished output begins


class _Checked(io.BufferedRandom):
    """Given a descriptor, Pillow and NumPy write to it directly, and miss a write that ends short.

    Without one they call `write`, which raises.
    """

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


class Output(NamedTuple):
    """Where a writer writes."""

    path: Path  # the name that it will have
    temporary: Path

    def open(self) -> BinaryIO:
        return _Checked(io.FileIO(self.temporary, "w+"))

    def write(self, *parts: bytes | bytearray | memoryview) -> None:
        with self.open() as file:
            file.writelines(parts)


def real(path: str | Path) -> Path:
    """With links followed. Unlike `Path.resolve`, it does not fail on a loop of them."""
    return Path(os.path.realpath(path))


def check_destination(path: Path) -> None:
    folder = real(path).parent
    if not os.path.isdir(folder):
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only")
    try:
        path.stat()
    except FileNotFoundError:
        return
    except OSError as error:  # such as a name that is too long
        raise InputError(f"{path}: {error.strerror}") from None
    store = path.suffix.lower() == ".zarr"
    if not (path.is_dir() if store else path.is_file()):
        raise InputError(f"{path} exists, and is not a {'Zarr store' if store else 'file'}")


@contextmanager
def replacing(path: Path) -> Iterator[Output]:
    """A hidden file or folder beside `path`, which takes its place if the block ends well."""
    target, token = real(path), uuid.uuid4().hex[:12]
    temporary = target.with_name(f"{TEMPORARY}{token}{path.suffix}")
    # One rename cannot replace a folder. If we are killed between the two, it lies in plain sight.
    earlier = target.with_name(f"{target.stem[:50]}-earlier-{token}{path.suffix}")
    try:
        yield Output(path, temporary)
        if temporary.is_file():
            _flush(temporary)
        with suppress(OSError):  # there is no earlier output, or the drive has no permissions
            shutil.copymode(target, temporary)
        if target.is_dir():
            target.rename(earlier)
        temporary.replace(target)
    except OSError as error:
        if error.filename is None or TEMPORARY in str(error.filename):
            error.filename = str(path) if error.strerror else None
        raise
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        for folder in (temporary, earlier):
            shutil.rmtree(folder, ignore_errors=True)
        if temporary.is_file():
            temporary.unlink()


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some drives cannot be asked
                raise
