"""`deblur view`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deblur.cli import flags
from deblur.errors import InputError, imported


def view(
    image: Annotated[
        Path | None, Argument(metavar="FILE", help="The picture to open.", readable=False)
    ] = None,
    psf: flags.Psfs = None,
    key: flags.Key = None,
    axes: flags.Axes = None,
    port: Annotated[
        int,
        Option(metavar="N", help="By default a free one.", min=0, max=65535, show_default=False),
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """See a restoration in the browser, adjust it, and save it. Ctrl-C ends it.

    \b
    Examples:
      deblur view shaken.jpg
      deblur view blurred.png --psf motion.png
    """
    for module in ("starlette", "uvicorn"):
        imported(module, "deblur view", "view")
    from deblur.viewer.server import serve

    if image is None and (psf or key or axes):
        raise InputError("--psf, --key and --axes need a FILE to open")
    serve(image, psf or [], key, axes, port, opens_browser=not no_browser)
