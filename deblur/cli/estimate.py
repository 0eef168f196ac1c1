"""`deblur estimate`."""

import json as jsonlib
from typing import Annotated, cast

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.cli.terminal import say
from deblur.estimate import PSF_KINDS, PsfKind


def estimate(
    image: flags.Image,
    output: flags.Output = None,
    kind: Annotated[str, flag("NAME", f"{', '.join(PSF_KINDS)}.")] = "auto",
    size: Annotated[int | None, flag("N", "A bound on the PSF's side, in pixels.")] = None,
    region: flags.Region = None,
    axes: flags.Axes = None,
    key: flags.Key = None,
    device: flags.Device = "auto",
    max_pixels: flags.MaxPixels = None,
    json: flags.Json = False,
) -> None:
    """Estimate a picture's PSF. A fitted model is printed as --psf takes it.

    \b
    Examples:
      deblur estimate shaken.jpg -o psf.tif
      deblur estimate stars.fits --kind points -o psf.fits
    """
    from deblur.files.access import write_psf
    from deblur.restorer import estimate_psf

    picture = flags.read_picture(image, key, axes, max_pixels)
    if output:
        flags.check_psf_output(output, [image])
    found = estimate_psf(picture, cast(PsfKind, kind), size, flags.region_of(region), device=device)
    if output:
        write_psf(output, found.psf, note=str(found), of=picture)
    fields = {"kind": found.kind, "model": found.model, "points": found.points, "fwhm": found.fwhm}
    print(jsonlib.dumps(fields | {"shape": found.psf.shape}) if json else found)
    if output or not (found.model or found.psf.size == 1):
        say(f"{output}: written" if output else "-o writes this PSF to a file")
