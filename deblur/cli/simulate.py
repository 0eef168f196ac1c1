"""`deblur blur` and `deblur psf`."""

import json as jsonlib
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.cli.terminal import say


def blur(
    image: flags.Image,
    psf: flags.Psfs = None,
    output: flags.Output = None,
    noise: Annotated[
        str | None, flag("LEVEL", "A standard deviation, a share such as 1%, or poisson.")
    ] = None,
    gain: Annotated[
        float | None, flag("X", "With --noise poisson, the picture's units for one photon.")
    ] = None,
    gamma: Annotated[
        str,
        flag(
            "CURVE",
            "Blur in light, as a camera does: srgb, an exponent such as 2.2, or auto for the "
            "file's own curve. By default the stored values are blurred.",
        ),
    ] = "1",
    seed: Annotated[int, flag("N", "For the noise.")] = 0,
    boundary: Annotated[
        str, flag("RULE", "reflect, periodic, zero, nearest or antireflect.")
    ] = "reflect",
    axes: flags.Axes = None,
    key: flags.Key = None,
    psf_key: flags.PsfKey = None,
    depth: flags.Depth = None,
    max_pixels: flags.MaxPixels = None,
    json: flags.Json = False,
) -> None:
    """Blur a sharp picture and add noise, to make a test case.

    \b
    Example:
      deblur blur sharp.png --psf disk:radius=5 --noise 1% --seed 0 -o blurred.png
    """
    from deblur.files.access import write
    from deblur.files.capacity import check_writable
    from deblur.outputs import conversion
    from deblur.outputs.targets import marked, refuse_overwriting
    from deblur.study.simulation import blurred, gamma_for

    picture = flags.read_whole(image, key, axes, max_pixels)
    our_choice, output = output is None, output or marked(image, "_blurred")
    refuse_overwriting([output], [image, *(psf or ())])
    notes = conversion.notes_on(image, output, picture, our_choice, depth)
    if our_choice:
        depth = depth or conversion.default_depth(output, picture)
    check_writable(output, picture, depth)
    psfs = flags.read_psfs(psf, psf_key, max_pixels)
    result, sigma = blurred(picture, psfs, boundary, noise, gain, seed, gamma)
    clipped = write(output, result, like=picture, depth=depth)
    curve = gamma_for(picture, gamma)
    if curve != (picture.gamma or 1):
        notes = [*notes, f"the file does not state this blur's curve; restore with --gamma {curve}"]
    for text in notes:
        say(f"note: {text}")
    if json:
        print(
            jsonlib.dumps(
                {
                    "input": str(image),
                    "output": str(output),
                    "noise": sigma,
                    "clipped_on_writing": clipped,
                }
            )
        )
    say(
        f"{output}: blurred{'' if curve == 1 else f' in light (gamma {curve})'}, "
        f"with noise {sigma:.3g}" + (f", {clipped} values clipped" if clipped else "")
    )


def psf(
    model: Annotated[
        str | None,
        Argument(metavar="[MODEL]", help="Or a field's .npz. Leave it out for the list."),
    ] = None,
    output: flags.Output = None,
) -> None:
    """List the PSF models, write one to a file, or draw a field as a grid.

    \b
    Examples:
      deblur psf
      deblur psf motion:length=21,angle=30 -o psf.tif
      deblur psf field.npz -o grid.png
    """
    from deblur.files.access import write_psf
    from deblur.files.fields import holds_fields
    from deblur.files.picture import Picture
    from deblur.job.optics import voxel_of
    from deblur.psf.models import MODELS
    from deblur.psf.spec import from_spec, usage

    if model is None:
        for name, function in MODELS.items():
            print(f"{usage(name)}\n    {function.__doc__}")
        print(
            "\nLengths are in pixels. Angles are in degrees, counter-clockwise from the horizontal."
        )
        return
    path = Path(model)
    if holds_fields(path) or (path.suffix and path.is_file()):
        _describe_field(model, output)
        return
    taps = from_spec(model)
    if output:
        voxel = voxel_of([model], Picture(taps)) or ()
        write_psf(
            output, taps, model, of=Picture(taps, spacing=dict(zip("ZYX", voxel, strict=False)))
        )
    hint = "" if output else "; -o writes it to a file"
    say(f"{output or model}: {' x '.join(map(str, taps.shape))} pixels{hint}")


def _describe_field(file: str, grid: Path | None) -> None:
    from deblur.cli.fields import draw
    from deblur.files.fields import fields_in

    if grid:
        flags.check_grid(grid, [file])
    psf = flags.read_psfs([file], None)
    fields = fields_in(replace(psf, data=psf.data[None, None]) if psf.data.ndim == 2 else psf)
    if grid:
        draw(grid, fields)
    each = f" for each of {len(fields)} channels" if len(fields) > 1 else ""
    say(f"{file}: {fields[0]}{each}; " + (f"drawn to {grid}" if grid else "-o draws it as a grid"))
