"""The `deblur` command, and its exit status: 0 done, 2 bad input or usage, 1 anything else."""

import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from deblur import __version__
from deblur.cli import compare, doctor, estimate, restore, simulate
from deblur.cli.terminal import plain_warnings, say, show_remarks
from deblur.errors import InputError

app = typer.Typer(rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (
    restore.restore,
    estimate.estimate,
    simulate.blur,
    simulate.psf,
    compare.compare,
    doctor.doctor,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Deblur pictures, fast, with nothing to tune.

    \b
    Examples:
      deblur restore shaken.jpg --psf auto
      deblur restore photo.jpg --psf motion:length=21,angle=30
      deblur restore blurred.png --psf motion.png --method tsvd --precond M1
    """
    if version or context.invoked_subcommand is None:
        print(f"deblur {__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # as a program
        show_remarks()
        # Let a polite kill clean up, as Ctrl-C does.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with plain_warnings():
            return app(arguments, prog_name="deblur", standalone_mode=False) or 0
    except InputError as error:
        say(f"error: {error}")
        return 2
    except (OSError, MemoryError) as error:
        say(f"error: {error or 'out of memory'}")
        return 1
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have it in every version
            raise
        say(f"error: {error.format_message()}")
        return 2
