"""Lines for the user, and the progress bar. Text is never read as markup."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

# Control codes, line breaks, marks that reorder a line, and bytes that are no text.
_STEERING = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def say(text: str) -> None:
    """One line on standard error, in which a file's name cannot steer the terminal."""
    try:
        print(_STEERING.sub(lambda match: ascii(match[0])[1:-1], text), file=sys.stderr)
    except BrokenPipeError:  # nobody is listening, which is no reason to stop
        mute(sys.stderr)


def mute(stream: TextIO) -> None:
    """Python would try a closed pipe once more at exit, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def show_remarks() -> None:
    """Print what the package logs, such as that it is compiling."""
    logging.getLogger("deblur").setLevel(logging.INFO)
    logging.getLogger("deblur").addHandler(_Lines())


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
