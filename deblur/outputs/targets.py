"""Which file is written for each input, and that none of them is an input."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from deblur.errors import InputError
from deblur.files.atomic import real
from deblur.files.formats import default_suffix, find_format, split_name

Name = str | Path | None

MARK = "_restored"


class Targets(NamedTuple):
    pairs: list[tuple[Path, Path]]  # each input and its output
    folder: Path | None  # to be created
    many: bool  # whether a bad file costs only itself
    named: bool  # whether the user gave the output's name, and with it the format


def pair_up(
    images: Sequence[Path], output: Path | None, others: Sequence[Name], resume: bool
) -> Targets:
    """`others` are further inputs, such as the PSF: not to be restored, nor overwritten."""
    for image in filter(_is_folder, images):
        if store := next((one for one in image.parents if one.suffix.lower() == ".zarr"), None):
            key = image.relative_to(store).as_posix()
            raise InputError(f"{image} is a part of a store; give {store} with --key {key}")
    many = len(images) > 1 or _is_folder(images[0])
    folder = None
    if output is not None and (many or _is_folder(output) or not output.suffix):
        if os.path.isfile(output) or (_is_picture(output) and not os.path.isdir(output)):
            raise InputError(f"{output}: the output for several pictures must be a folder")
        folder = output
    found = [
        path
        for image in images
        for path in (_pictures_in(image, others) if _is_folder(image) else [image])
    ]
    inputs = _each_picture_once(found)
    if output is not None and folder is None:
        pairs = [(inputs[0], output)]
    else:
        pairs = _with_default_names(inputs, folder)
        if resume or folder is None:  # a folder's listing, or a glob, now shows earlier outputs
            kept = set() if resume else set(images)
            outputs = {real(target) for path, target in pairs if real(path) != real(target)}
            pairs = [pair for pair in pairs if real(pair[0]) not in outputs or pair[0] in kept]
    _refuse_sharing(pairs)
    sources = [source for source, _ in pairs]
    advice = ", or resume with --skip-existing" if many and folder is None else ""
    refuse_overwriting([target for _, target in pairs], [*sources, *others], advice)
    return Targets(pairs, folder, many, named=output is not None and folder is None)


def marked(path: Path, mark: str) -> Path:
    """`photo.jpg` becomes `photo_restored.jpg`; `photo.heic`, which can only be read, does too."""
    return path.parent / (split_name(path)[0] + mark + default_suffix(path))


def refuse_overwriting(outputs: Iterable[Name], inputs: Iterable[Name], advice: str = "") -> None:
    """Nor may either lie inside the other, as can happen with Zarr stores."""
    outputs, inputs = list(outputs), [path for path in inputs if path]
    if any(output and os.path.exists(output) for output in outputs):
        inputs += [part for path in inputs for part in _other_parts(Path(path))]
    read = {_identity(path): path for path in inputs if os.path.exists(path)}
    around = {folder: path for path in read.values() for folder in real(path).parents}
    stores = {real(path): path for path in read.values() if os.path.isdir(path)}
    for output in filter(None, outputs):
        if os.path.exists(output) and _identity(output) in read:
            trouble = "is an input, and is never overwritten"
        elif real(output) in around:
            trouble = f"holds the input {around[real(output)]}, which is never overwritten"
        elif inside := [stores[one] for one in real(output).parents if one in stores]:
            trouble = f"lies inside the input {inside[0]}, which is never changed"
        else:
            continue
        raise InputError(f"{output} {trouble}; choose another output{advice}")


def _identity(path: str | Path) -> object:
    """What a file is on disk, whatever it is called. Some drives give every file the number 0."""
    status = os.stat(path)
    return (status.st_dev, status.st_ino) if status.st_ino else str(real(path)).casefold()


def _is_picture(path: Path) -> bool:
    form = find_format(path)
    return form is not None and form.name != "text"


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not _is_picture(path)


def _pictures_in(folder: Path, others: Sequence[Name]) -> list[Path]:
    used = {_identity(path) for path in others if path and os.path.exists(path)}
    paths = [
        path
        for path in sorted(folder.iterdir())
        if _is_picture(path) and not path.name.startswith(".")
        if not (os.path.exists(path) and _identity(path) in used)
    ]
    if not paths:
        raise InputError(f"{folder} holds no pictures")
    return paths


def _each_picture_once(paths: list[Path]) -> list[Path]:
    """The first file of each picture."""
    firsts, seen = [], set[Path]()
    for path in paths:
        if real(path) not in seen:
            firsts.append(path)
            seen.update(map(real, [path, *_other_parts(path)]))
    return firsts


def _other_parts(path: Path) -> list[Path]:
    """The rest of an OME-TIFF that lies in several files."""
    if (form := find_format(path)) is None or form.name != "TIFF":
        return []
    from deblur.files.tiff.ome_files import other_files

    return other_files(path)


def _with_default_names(inputs: list[Path], folder: Path | None) -> list[tuple[Path, Path]]:
    """A converted file never takes the name of another: a camera saves IMG.HEIC beside IMG.JPG."""

    def target(path: Path, kind: str = "") -> Path:
        if folder is None:
            return marked(path, kind + MARK)
        among_originals = _is_converted(path) and real(folder) == real(path.parent)
        return folder / marked(path, kind + MARK * among_originals).name

    pairs = [(path, target(path)) for path in inputs]
    claims = Counter(_folded(usual) for _, usual in pairs)
    for i, (path, usual) in enumerate(pairs):
        if _is_converted(path) and claims[_folded(usual)] > 1:
            pairs[i] = path, target(path, "_" + path.suffix[1:].lower())
    return pairs


def _is_converted(path: Path) -> bool:
    form = find_format(path)
    return form is not None and bool(form.substitute)


def _refuse_sharing(pairs: list[tuple[Path, Path]]) -> None:
    taken: dict[str, Path] = {}
    for path, target in pairs:
        if (other := taken.setdefault(_folded(target), path)) is not path:
            raise InputError(
                f"{other} and {path} would both be written to {target}; restore them apart"
            )


def _folded(path: Path) -> str:
    """Letter case is ignored, as some file systems do."""
    return str(real(path)).casefold()
