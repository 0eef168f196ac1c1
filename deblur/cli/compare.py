"""`deblur compare`."""

import json as jsonlib
from pathlib import Path
from typing import Annotated, Any

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.cli.terminal import progress_bar, say
from deblur.errors import InputError

_COLUMNS = {
    "seconds": ".2f",
    "steps": "d",
    "residual": ".2e",
    "error": ".4f",
    "psnr": ".2f",
    "ssim": ".3f",
}


@flags.with_options(
    "noise", "boundary", "iterations", "kp", "damping", "psf_clean", "axes", "device", "threads"
)
def compare(
    image: flags.Image,
    psf: flags.Psfs = None,
    output: flags.Output = None,
    truth: Annotated[
        Path | None, flag("FILE", "The sharp picture, for scores and for the error at each step.")
    ] = None,
    methods: Annotated[
        list[str] | None, flag("LIST", "Such as tv,gmres,tsvd:M1.", "--methods", "--method")
    ] = None,
    preconds: Annotated[
        list[str] | None,
        flag("LIST", "Such as none,C2,M1, for each Krylov method.", "--preconds", "--precond"),
    ] = None,
    *,
    key: flags.Key = None,
    psf_key: flags.PsfKey = None,
    json: flags.Json = False,
    **given: Any,
) -> None:
    """Run several methods on one picture; print a table and write a contact sheet.

    With --truth, the Krylov methods' error and residual at each step go into a second figure,
    whose name is the sheet's with _convergence added.

    \b
    Examples:
      deblur compare blurred.png --psf motion.png --truth sharp.png -o comparison.png
      deblur compare blurred.png --psf motion.png --methods gmres,tsvd --preconds none,C2,M1
    """
    from deblur.cli.maps import MapFlags
    from deblur.files.atomic import check_destination, replacing
    from deblur.files.formats import split_name
    from deblur.outputs.targets import refuse_overwriting
    from deblur.study.comparison import USUAL, Comparison, choices, shared_out
    from deblur.study.convergence import save_convergence
    from deblur.study.sheet import save_sheet

    chosen = choices(_listed(methods or ["tsvd" if preconds else USUAL]), _listed(preconds or []))
    maps = MapFlags(flags.options_of(given), None)
    options = maps.options | maps.maps_for(image)
    shares = shared_out(chosen, {name: options.pop(name) for name in ("kp", "damping")})
    axes = options.pop("axes")
    picture, kernel = flags.read_whole(image, key, axes, None), flags.read_psfs(psf, psf_key)
    output = output or image.with_name(f"{split_name(image)[0]}_comparison.png")
    flags.check_sheet(output)
    figure = output.with_stem(f"{output.stem}_convergence")
    outputs = [output, figure] if truth else [output]
    refuse_overwriting(outputs, [image, truth, *(psf or ()), *maps.files.values()])
    for path in outputs:
        check_destination(path)
    sharp = flags.read_whole(truth, None, axes, None) if truth else None
    comparison = Comparison(picture, kernel, sharp, options)
    with progress_bar("Comparing") as show:
        for done, (choice, share) in enumerate(zip(chosen, shares, strict=True)):
            show(done, len(chosen))
            comparison.add(*choice, **share)
    runs = comparison.entries[1:]
    if all(entry.error for entry in runs):
        raise InputError(runs[0].error if runs else "no method was chosen")
    with replacing(output) as target, target.open() as file:
        save_sheet(comparison, file, output.suffix)
    if json:
        print(jsonlib.dumps([_row(entry) for entry in comparison.entries]))
    else:
        print(_table([_row(entry) | {"method": entry.full_label} for entry in comparison.entries]))
    for text in dict.fromkeys(text for entry in runs for text in entry.warnings):
        say(f"warning: {text}")
    done = sum(entry.error is None for entry in runs)
    count = "1 method" if done == 1 else f"{done} methods"
    failures = f", {len(runs) - done} failed" if done < len(runs) else ""
    say(f"{output}: {count} compared{failures}")
    if truth and comparison.runs_with_history:
        with replacing(figure) as target, target.open() as file:
            save_convergence(comparison, file, figure.suffix)
        say(f"{figure}: the error and the residual at each step")


def _listed(texts: list[str]) -> list[str]:
    return [name for text in texts for name in text.replace(",", " ").split()]


def _row(entry: Any) -> dict[str, Any]:
    import numpy as np

    row = {"method": entry.label} | entry.scores | ({"failed": entry.error} if entry.error else {})
    if entry.report:
        row["seconds"] = entry.seconds
        if entry.report.steps is not None:
            row["steps"] = int(np.max(entry.report.steps))
        row["warnings"] = list(entry.warnings)
    if entry.precond:
        row |= {"precond": entry.precond, "residuals": entry.residuals}
        if "error" in entry.scores:
            row["errors"] = entry.errors
    return row


def _table(rows: list[dict[str, Any]]) -> str:
    names = [name for name in _COLUMNS if any(name in row for row in rows)]
    lines = [
        f"{'method':18}"
        + "".join(f"{n.upper() if n in ('psnr', 'ssim') else n:>10}" for n in names)
    ]
    for row in rows:
        cells = "".join(f"{format(row[n], _COLUMNS[n]) if n in row else '':>10}" for n in names)
        if row.get("warnings"):
            cells += "  see the warning"
        if len(row) > 1:
            lines.append(
                f"{row['method']:18}" + (f"failed: {row['failed']}" if "failed" in row else cells)
            )
    return "\n".join(lines)
