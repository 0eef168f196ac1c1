"""The `deblur` command, and its exit status: 0 done, 2 bad input or usage, 1 anything else."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from deblur import __version__
from deblur.cli import compare, doctor, estimate, restore, simulate, view
from deblur.cli.terminal import mute, say, show_remarks
from deblur.errors import InputError
from deblur.messages import explained, plain_warnings

_OBJECTS_BEFORE_COLLECTING = 100_000


class _Terminated(KeyboardInterrupt):
    """A polite kill, which cleans up as Ctrl-C does."""


class _Program(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Typer would end a run that is interrupted, or whose pipe is closed, without a word."""
        try:
            status = super().invoke(ctx)
            sys.stdout.flush()
        except KeyboardInterrupt as stop:
            terminated = isinstance(stop, _Terminated)
            _say_last("terminated" if terminated else "interrupted", stop)
            return 128 + (signal.SIGTERM if terminated else signal.SIGINT)
        except BrokenPipeError as stop:
            mute(sys.stdout)
            _say_last("error: standard output was closed", stop)
            return 1
        return status


app = typer.Typer(
    cls=_Program, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)
for command in (
    restore.restore,
    view.view,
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
      deblur view shaken.jpg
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
        signal.signal(signal.SIGTERM, _terminate)
        # Most objects are made by imports, and last. Searching them for garbage again and again,
        # and then taking them apart at the end, would take a fifth of a short run.
        gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
        atexit.register(gc.freeze)
    try:
        with plain_warnings(lambda text: say(f"warning: {text}")):
            return app(arguments, prog_name="deblur", standalone_mode=False) or 0
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors have it in every version
            say(f"error: {error.format_message()}")
            return 2
        if sys.flags.dev_mode:
            raise
        _say_last(f"error: {explained(error)}", error)
        return 2 if isinstance(error, InputError) else 1


def _terminate(*_: object) -> None:
    raise _Terminated


def _say_last(text: str, cause: BaseException) -> None:
    """With what the command has added on how far it got."""
    say("; ".join([text, *getattr(cause, "__notes__", ())]))
