"""What to tell a user whose picture is written in another form than it came in."""

from pathlib import Path

from deblur.files.appearance import ROWS_NOTE, rows_disagree
from deblur.files.formats import format_of
from deblur.files.picture import Picture

_LOSSY = "JPEG", "WebP", "AVIF"


def default_depth(target: Path, picture: Picture) -> str | None:
    """For an output whose format we chose: 8 bits, if a 10-bit HEIC or AVIF leaves no choice."""
    only_bytes = format_of(target).dtypes == ("uint8",)
    return "8" if only_bytes and picture.data.dtype.name == "uint16" else None


def can_copy(source: Path, target: Path, depth: str | None) -> bool:
    """For a picture that is left as it is. Encoding it again would change its pixels."""
    form = format_of(source)
    return form.name in _LOSSY and form == format_of(target) and depth is None


def carries_errors(target: Path, picture: Picture) -> bool:
    """Whether the picture's error maps go to the output."""
    return bool(picture.metadata.get("fits_error_headers")) and "FITS" in format_of(target).name


def notes_on(
    source: Path, target: Path, picture: Picture, our_choice: bool, depth: str | None
) -> list[str]:
    """`our_choice` is whether the user left the output's format to us. `depth` is the flag."""
    read, written = format_of(source), format_of(target)
    notes = [ROWS_NOTE] if rows_disagree(picture, written) else []
    if picture.metadata.get("has_company") and read.home != written.home:
        notes.append(f"what else a {read.name} file holds is carried only to another of its kind")
    if our_choice and read.substitute:
        name = "OME-TIFF" if read.substitute == ".ome.tif" else written.name
        notes.append(f"{read.name} can only be read, so it is written as {name}")
    if our_choice and depth is None and default_depth(target, picture):
        notes.append(
            "a picture of more than 8 bits is written with 8; a .png or .tif keeps them all"
        )
    return notes
