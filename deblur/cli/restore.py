"""`deblur restore`: the flags."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from deblur.cli import flags
from deblur.cli.flags import flag
from deblur.errors import InputError, check_choice, check_count
from deblur.estimate import PSF_KINDS, Hints


@flags.with_options()
def restore(
    images: Annotated[
        list[Path], Argument(metavar="IMAGE...", help="Files, or a folder.", readable=False)
    ],
    psf: flags.Psfs = None,
    output: Annotated[
        Path | None,
        flag(
            "PATH",
            "A file or a folder. By default NAME_restored beside each input.",
            "--output",
            "-o",
        ),
    ] = None,
    *,
    mask: flags.Mask = None,
    save_psf: Annotated[
        Path | None, flag("FILE", "Write the PSF that was used or estimated; a field to an .npz.")
    ] = None,
    region: flags.Region = None,
    psf_kind: Annotated[
        str | None, flag("NAME", f"For --psf auto: {', '.join(PSF_KINDS)}.")
    ] = None,
    psf_size: Annotated[
        int | None, flag("N", "For --psf auto: a bound on the PSF's side, in pixels.")
    ] = None,
    psf_field: Annotated[
        bool | None, flag(None, f"For --psf auto: {flags.FIELD}", "--psf-field/--no-psf-field")
    ] = None,
    psf_candidate: Annotated[
        int | None, flag("N", "For --psf auto: take its Nth candidate in place of the chosen one.")
    ] = None,
    bead: flags.Bead = None,
    key: flags.Key = None,
    psf_key: flags.PsfKey = None,
    depth: flags.Depth = None,
    scheduler: Annotated[
        str | None, flag("ADDRESS", "Run on this dask.distributed cluster.")
    ] = None,
    max_pixels: flags.MaxPixels = None,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Leave files whose output exists.")
    ] = False,
    json: flags.Json = False,
    **given: Any,
) -> None:
    """Deblur pictures. Whatever is left out is estimated or chosen.

    \b
    Examples:
      deblur restore photo.jpg --psf motion:length=21,angle=30 -o sharp.png
      deblur restore blurred.png --psf motion.png --method tsvd --precond M1
      deblur restore shaken.jpg --psf auto --save-psf psf.tif
      deblur restore scans/ --psf gaussian:sigma=1.8 -o sharp/
    """
    from deblur.cli.cluster import cluster
    from deblur.cli.maps import MapFlags
    from deblur.cli.runs import Run
    from deblur.files.atomic import real
    from deblur.job.psfs import is_auto
    from deblur.outputs.targets import pair_up

    maps = MapFlags(flags.options_of(given), max_pixels)
    options, others = maps.options, [*(psf or ()), mask, *maps.files.values()]
    targets = pair_up(images, output, others, resume=skip_existing)
    if save_psf:
        if targets.many or real(save_psf) == real(targets.pairs[0][1]):
            raise InputError("--save-psf needs a single picture, and a file of its own")
        flags.check_psf_output(save_psf, [*images, *others])
    hints: dict[str, Any] = {
        "region": flags.region_of(region),
        "psf_kind": psf_kind,
        "psf_size": psf_size,
        "psf_field": psf_field,
        "psf_candidate": psf_candidate,
        "bead": bead,
    }
    for name, hint in hints.items():
        if hint is not None and not is_auto(psf or ""):
            typed = f"no_{name}" if hint is False else name
            raise InputError(f"--{typed.replace('_', '-')} is only for --psf auto")
    options["mask"] = mask and flags.read_picture(mask, None, None, max_pixels).data
    psfs = flags.read_psfs(psf, psf_key, max_pixels)
    if is_auto(psfs):
        kind = check_choice("--psf-kind", psf_kind or "auto", PSF_KINDS)
        size = None if psf_size is None else check_count("--psf-size", psf_size, 3)
        field: Any = "auto" if psf_field is None else psf_field
        if psf_candidate is not None:
            check_count("--psf-candidate", psf_candidate)
        psfs = Hints(kind, size, hints["region"], bead, field, psf_candidate)
    with cluster(scheduler) as check_cluster:
        run = Run(
            targets=targets,
            psf=psfs,
            sources={"psf": psf, **hints, "key": key, "psf_key": psf_key} | maps.texts,
            options=options,
            maps=maps,
            read=lambda path: flags.read_picture(path, key, options["axes"], max_pixels),
            depth=depth,
            as_json=json,
            save_psf=save_psf,
            lazily=scheduler is not None,
            check_cluster=check_cluster,
        )
        raise Exit(run.all(skip_existing))
