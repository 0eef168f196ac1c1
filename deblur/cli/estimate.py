"""`deblur estimate`."""

import json as jsonlib
from pathlib import Path
from typing import Annotated, Any, cast

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.cli.terminal import progress_bar, say
from deblur.errors import InputError
from deblur.estimate import PSF_KINDS, PsfKind


@flags.with_options("gamma", "threads")
def estimate(
    image: flags.Image,
    output: flags.Output = None,
    kind: Annotated[str, flag("NAME", f"{', '.join(PSF_KINDS)}.")] = "auto",
    size: Annotated[int | None, flag("N", "A bound on the PSF's side, in pixels.")] = None,
    region: flags.Region = None,
    bead: flags.Bead = None,
    field: Annotated[
        bool | None, flag(None, f"Whether to {flags.FIELD}", "--field/--no-field")
    ] = None,
    grid: Annotated[Path | None, flag("FILE", "Draw the PSF at each place of the picture.")] = None,
    sheet: Annotated[
        Path | None, flag("FILE", "Draw the best candidates, with a restored crop each.")
    ] = None,
    candidate: Annotated[
        int | None, flag("N", "Take the sheet's Nth candidate in place of the chosen one.")
    ] = None,
    mask: flags.Mask = None,
    axes: flags.Axes = None,
    key: flags.Key = None,
    device: flags.Device = "auto",
    max_pixels: flags.MaxPixels = None,
    json: flags.Json = False,
    **given: Any,
) -> None:
    """Estimate a picture's PSF. A fitted model is printed as --psf takes it.

    Of several pictures in one file, the middle one is used.

    \b
    Examples:
      deblur estimate shaken.jpg -o psf.tif
      deblur estimate shaken.jpg --sheet candidates.png
      deblur estimate shaken.jpg -o field.npz --grid field.png
      deblur estimate stars.fits --kind points -o psf.fits
      deblur estimate beads.ome.tif --bead 170 -o psf.tif
    """
    from deblur.cli.fields import save_psf, say_curve
    from deblur.estimate.result import candidate_of, percent
    from deblur.restorer import estimate_psf

    picture = flags.read_picture(image, key, axes, max_pixels)
    if output:
        flags.check_psf_output(output, [image, mask])
    if sheet:
        flags.check_sheet(sheet)
    if grid:
        flags.check_grid(grid, [image, mask])
    _check_drawings({"--sheet": sheet, "--grid": grid}, output, [image, mask])
    options: dict[str, Any] = flags.options_of(given) | {"device": device, "bead": bead}
    options["field"] = "auto" if field is None else field
    options["mask"] = mask and flags.read_picture(mask, None, None, max_pixels).data
    with progress_bar("Estimating") as show:
        where = flags.region_of(region)
        found = estimate_psf(picture, cast(PsfKind, kind), size, where, progress=show, **options)
    if sheet:
        _write_sheet(sheet, picture, found, device)
    if candidate is not None:
        found = candidate_of(found, candidate, "--candidate")
    if output:
        save_psf(output, found.psf, found.field, picture, note=str(found))
    if grid:
        _write_grid(grid, found)
    print(jsonlib.dumps(_fields(found)) if json else found)
    if found.psf.size > 1 and not json:
        say(f"confidence {percent(found.confidence)}")
    if field and not found.field:
        say("no field could be fitted to this picture")
    if output:
        say(f"{output}: written")
        say_curve(found.gamma)
    elif found.field:
        say("-o FILE.npz writes this field")
    elif not found.model and found.psf.size > 1:
        say("-o writes this PSF to a file")


def _check_drawings(
    drawings: dict[str, Path | None], output: Path | None, inputs: list[Path | None]
) -> None:
    from deblur.files.atomic import check_destination, real
    from deblur.outputs.targets import refuse_overwriting

    taken = [real(output)] if output else []
    for name, path in drawings.items():
        if path:
            refuse_overwriting([path], inputs)
            check_destination(path)
            if real(path) in taken:
                raise InputError(f"{name} needs a file of its own")
            taken.append(real(path))


def _write_grid(grid: Path, found: Any) -> None:
    from deblur.cli.fields import draw
    from deblur.operators.field import PsfField

    if found.psf.ndim != 2:
        raise InputError("--grid is for pictures, not for stacks")
    draw(grid, [found.field or PsfField(found.psf[None, None])])
    say(f"{grid}: written" + ("" if found.field else ", with one PSF for the whole picture"))


def _write_sheet(sheet: Path, picture: Any, found: Any, device: str) -> None:
    from deblur.files.atomic import replacing
    from deblur.study.candidates import save_candidates

    with replacing(sheet) as target, target.open() as file:
        save_candidates(picture, found, device, file, sheet.suffix)
    say(f"{sheet}: written")


def _fields(found: Any) -> dict[str, Any]:
    fields = {name: getattr(found, name) for name in ("kind", "model", "points", "fwhm", "gamma")}
    fields |= {"shape": found.psf.shape, "confidence": round(found.confidence, 3)}
    fields |= {"field": found.field and found.field.psfs.shape, "text": str(found)}
    return fields | (
        {"candidates": list(map(_fields, found.candidates))} if found.candidates else {}
    )
