"""Lines for the user, and the progress bar. Text is never read as markup."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from deblur.errors import DeblurWarning


def say(text: str) -> None:
    """One line on standard error, in which a file's name cannot steer the terminal."""
    print(
        "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text),
        file=sys.stderr,
    )


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_remarks() -> None:
    """Print what the package logs, such as that it is compiling."""
    logging.getLogger("deblur").setLevel(logging.INFO)
    logging.getLogger("deblur").addHandler(_Lines())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Ours as plain lines. What the codecs say of a damaged file would only bury the error."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(astropy|PIL|tifffile|scipy\.io)\b")
        warnings.simplefilter("always", DeblurWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        yield


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """A function of (done, total). It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(
        *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
