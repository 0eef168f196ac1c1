"""The files that the user has opened. The page knows them by number, and can name no other."""

import hashlib
import itertools
import os
import re
import shutil
from collections.abc import AsyncIterable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from deblur.backend.memory import in_words
from deblur.errors import InputError, reworded
from deblur.outputs.targets import refuse_overwriting

MOST_BYTES = 4 << 30  # of one upload, with all its files
MOST_FILES = 20_000  # of one upload, such as a Zarr store
_MOST_UPLOADS = 12  # that are kept, beside those in use
_UNFIT = re.compile(r"[\0\\:]" if os.name == "nt" else r"\0")


@dataclass(frozen=True)
class Input:
    """`name` is how a command names it. Of an upload, the browser has not told us the folder."""

    path: Path
    name: str
    upload: int | None = None

    @contextmanager
    def under_its_name(self) -> Iterator[None]:
        """Errors from the block do not speak of our temporary copy."""
        try:
            yield
        except InputError as error:
            raise reworded(error, self.renamed(str(error))) from None

    def renamed(self, text: str) -> str:
        return text.replace(str(self.path), self.path.name)


@dataclass
class _Upload:
    folder: Path
    size: int = 0
    files: int = 0


class Inputs:
    """Uploads lie in `folder`, each in a folder of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._numbers = folder, itertools.count(1)
        self._inputs: dict[int, Input] = {}
        self._uploads: dict[int, _Upload] = {}
        self._contents: dict[str, set[bytes]] = {}  # the digests of all that came under each name

    def __getitem__(self, number: int) -> Input:
        if number not in self._inputs:
            raise InputError("that file is no longer open; open it again")
        return self._inputs[number]

    def add_argument(self, path: Path) -> int:
        path = path.absolute()
        return self._add(Input(path, str(path)))

    def begin_upload(self, in_use: Iterable[Input]) -> int:
        """The oldest uploads make room for it."""
        kept = {one.upload for one in in_use}
        others = [one for one in self._uploads if one not in kept]
        for old in others[: 1 - _MOST_UPLOADS]:
            self.discard(old)
        number = next(self._numbers)
        self._uploads[number] = _Upload(self._folder / str(number))
        return number

    def discard(self, upload: int | None) -> None:
        if upload in self._uploads:
            shutil.rmtree(self._uploads.pop(upload).folder, ignore_errors=True)
            self._inputs = {n: one for n, one in self._inputs.items() if one.upload != upload}

    async def receive(
        self, number: int, name: str, announced: int, chunks: AsyncIterable[bytes]
    ) -> None:
        """One file of an upload. If that fails, the whole upload is gone."""
        upload, digest = self._upload(number), hashlib.sha256()
        try:
            path = _inside(upload.folder, name)
            upload.files += 1
            _check_limits(upload.size + announced, upload.files)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                async for chunk in chunks:
                    upload.size += len(chunk)
                    _check_limits(upload.size, upload.files)
                    digest.update(chunk)
                    file.write(chunk)
        except BaseException as error:
            self.discard(number)
            if isinstance(error, OSError):
                advice = "deblur view FILE opens a file without copying it"
                cause = f"{name} could not be copied to the temporary folder: {error.strerror}"
                raise InputError(f"{cause}; {advice}") from None
            raise
        self._contents.setdefault(name, set()).add(digest.digest())

    def add_uploaded(self, number: int, name: str) -> int:
        """A file or a store of an upload."""
        path = _inside(self._upload(number).folder, name)
        return self._add(Input(path, f"./{name}" if name.startswith("-") else name, number))

    def refuse_overwriting(self, target: Path) -> None:
        """Any input of this sitting. An upload's original is known by its name and its bytes."""
        refuse_overwriting([target], [one.path for one in self._inputs.values()])
        for name, digests in self._contents.items():
            first, *rest = name.split("/")
            for place in (target, *target.parents):
                if place.name.casefold() != first.casefold():
                    continue
                if (twin := place.joinpath(*rest)).is_file() and _digest(twin) in digests:
                    raise InputError(
                        f"{place} is an input, and is never overwritten; choose another output"
                    )

    def _add(self, one: Input) -> int:
        number = next(self._numbers)
        self._inputs[number] = one
        return number

    def _upload(self, number: int) -> _Upload:
        if number not in self._uploads:
            raise InputError("that upload is gone; open the file again")
        return self._uploads[number]


def _inside(folder: Path, name: str) -> Path:
    parts = name.split("/")
    if _UNFIT.search(name) or any(part in ("", ".", "..") for part in parts):
        raise InputError(f"{name!r} is not a file's name")
    return folder.joinpath(*parts)


def _check_limits(size: int, files: int) -> None:
    if size > MOST_BYTES or files > MOST_FILES:
        raise InputError(
            f"the page takes at most {in_words(MOST_BYTES)} and {MOST_FILES:,} files at once; "
            "deblur view FILE opens a larger picture"
        )


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
