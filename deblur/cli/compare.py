"""`deblur compare`."""

import json as jsonlib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.cli.terminal import progress_bar, say
from deblur.errors import InputError

_SHEETS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_COLUMNS = {
    "seconds": ".2f",
    "steps": "d",
    "residual": ".2e",
    "error": ".4f",
    "psnr": ".2f",
    "ssim": ".3f",
}


def compare(
    image: flags.Image,
    psf: flags.Psfs = None,
    output: flags.Output = None,
    truth: Annotated[
        Path | None, flag("FILE", "The sharp picture, for the error, PSNR and SSIM.")
    ] = None,
    methods: Annotated[
        list[str] | None, flag("LIST", "Such as tv,gmres,tsvd:M1.", "--methods", "--method")
    ] = None,
    preconds: Annotated[
        list[str] | None,
        flag("LIST", "Such as none,C2,M1, for each Krylov method.", "--preconds", "--precond"),
    ] = None,
    noise: flags.Noise = None,
    psf_clean: Annotated[bool, Option("--psf-clean", help="As for restore.")] = False,
    axes: flags.Axes = None,
    key: flags.Key = None,
    psf_key: flags.PsfKey = None,
    device: flags.Device = "auto",
    json: flags.Json = False,
) -> None:
    """Run several methods on one picture; print a table and write a contact sheet.

    \b
    Examples:
      deblur compare blurred.png --psf motion.png --truth sharp.png -o comparison.png
      deblur compare blurred.png --psf motion.png --methods gmres,tsvd --preconds none,C2,M1
    """
    from deblur.files.access import check_destination, replacing
    from deblur.study.comparison import USUAL, Comparison, choices
    from deblur.study.sheet import save_sheet

    chosen = choices(_listed(methods or ["tsvd" if preconds else USUAL]), _listed(preconds or []))
    picture, kernel = flags.read_picture(image, key, axes, None), flags.read_psfs(psf, psf_key)
    output = output or image.with_name(f"{image.stem}_comparison.png")
    if output.suffix.lower() not in _SHEETS:
        raise InputError(f"{output}: the contact sheet must be one of {' '.join(_SHEETS)}")
    flags.refuse_overwriting([output], [image, truth, *(psf or ())])
    check_destination(output)
    sharp = flags.read_picture(truth, None, axes, None) if truth else None
    comparison = Comparison(
        picture, kernel, sharp, {"noise": noise, "psf_clean": psf_clean, "device": device}
    )
    with progress_bar("Comparing") as show:
        for done, choice in enumerate(chosen):
            show(done, len(chosen))
            comparison.add(*choice)
    runs = comparison.entries[1:]
    if all(entry.error for entry in runs):
        raise InputError(runs[0].error if runs else "no method was chosen")
    with replacing(output) as temporary:
        save_sheet(comparison, temporary)
    rows = [_row(entry) for entry in comparison.entries]
    print(jsonlib.dumps(rows) if json else _table(rows))
    for text in dict.fromkeys(
        text for entry in runs if entry.report for text in entry.report.warnings
    ):
        say(f"warning: {text}")
    say(f"{output}: {len(runs)} methods compared")


def _listed(texts: list[str]) -> list[str]:
    return [name for text in texts for name in text.replace(",", " ").split()]


def _row(entry: Any) -> dict[str, Any]:
    import numpy as np

    row = {"method": entry.label} | entry.scores | ({"failed": entry.error} if entry.error else {})
    if entry.report:
        row |= {"seconds": entry.report.seconds, "steps": int(np.max(entry.report.steps))}
    return row


def _table(rows: list[dict[str, Any]]) -> str:
    names = [name for name in _COLUMNS if any(name in row for row in rows)]
    lines = [
        f"{'method':18}"
        + "".join(f"{n.upper() if n in ('psnr', 'ssim') else n:>10}" for n in names)
    ]
    for row in rows:
        cells = "".join(f"{format(row[n], _COLUMNS[n]) if n in row else '':>10}" for n in names)
        if len(row) > 1:
            lines.append(
                f"{row['method']:18}" + (f"failed: {row['failed']}" if "failed" in row else cells)
            )
    return "\n".join(lines)
