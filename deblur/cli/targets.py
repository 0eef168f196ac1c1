"""Which file is written for each input."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from deblur.cli.flags import identities, refuse_overwriting
from deblur.errors import InputError
from deblur.files.formats import FORMATS

_PICTURES = {suffix for form in FORMATS if form.name != "text" for suffix in form.suffixes}
_MARK = "_restored"


class Targets(NamedTuple):
    pairs: list[tuple[Path, Path]]  # each input and its output
    folder: Path | None  # to be created
    many: bool  # whether a bad file costs only itself


def pair_up(
    images: Sequence[Path], output: Path | None, others: Sequence[str | Path | None]
) -> Targets:
    """`others` are further inputs, such as the PSF: not to be restored, nor overwritten."""
    many = len(images) > 1 or _is_folder(images[0])
    inputs = [
        path
        for image in images
        for path in (_pictures_in(image, others, output) if _is_folder(image) else [image])
    ]
    inputs = list({path.resolve(): path for path in inputs}.values())
    folder = None
    if output is not None and (many or _is_folder(output) or not output.suffix):
        if output.is_file() or (output.suffix.lower() in _PICTURES and not output.is_dir()):
            raise InputError(f"{output}: the output for several pictures must be a folder")
        folder = output
    pairs, taken = [], dict[str, Path]()
    for path in inputs:
        target = folder / path.name if folder else output or marked(path, _MARK)
        # Letter case is ignored, as some file systems do.
        if (other := taken.setdefault(str(target.resolve()).casefold(), path)) is not path:
            raise InputError(
                f"{other} and {path} would both be written to {target}; restore them apart"
            )
        pairs.append((path, target))
    refuse_overwriting((target for _, target in pairs), [*inputs, *others])
    return Targets(pairs, folder, many)


def marked(path: Path, mark: str) -> Path:
    """`photo.jpg` becomes `photo_restored.jpg`, and `.ome.tif` stays whole."""
    stem = path.stem[:-4] if path.stem.lower().endswith(".ome") else path.stem
    return path.with_name(stem + mark + path.name[len(stem) :])


def _is_folder(path: Path) -> bool:
    return path.is_dir() and path.suffix.lower() not in _PICTURES


def _pictures_in(
    folder: Path, others: Sequence[str | Path | None], output: Path | None
) -> list[Path]:
    paths = [
        p
        for p in sorted(folder.iterdir())
        if p.suffix.lower() in _PICTURES and not p.name.startswith(".")
    ]
    earlier_outputs = set() if output else {marked(path, _MARK) for path in paths}
    used = identities(others).keys()
    paths = [p for p in paths if p not in earlier_outputs and not identities([p]).keys() & used]
    if not paths:
        raise InputError(f"{folder} holds no pictures")
    return paths
