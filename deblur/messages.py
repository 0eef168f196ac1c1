"""Errors and warnings as plain lines, for the command line and the viewer."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from deblur.errors import DeblurWarning, InputError

Hearer = Callable[[str], object]

_CODECS = r"(astropy|PIL|imageio|tifffile|scipy\.io|zarr|nd2|czifile|liffile|mrc|rawpy|pi_heif)\b"

# Who hears a warning. Each thread has its own, so that the next file can be read meanwhile.
_hearer: ContextVar[Hearer | None] = ContextVar("hearer", default=None)


def explained(error: BaseException) -> str:
    """An error of any kind, for one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory: {error}".removesuffix(": ")
    if isinstance(error, InputError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {' '.join(str(error).split())[:200]}"


@contextmanager
def plain_warnings(usual_hearer: Hearer) -> Iterator[None]:
    """Ours as plain text. What the codecs say of a damaged file would only bury the error."""

    def show(message: object, *_: object, **__: object) -> None:
        (_hearer.get() or usual_hearer)(str(message))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=_CODECS)
        warnings.filterwarnings("ignore", message="Sending large graph")  # Dask's, on a whole file
        warnings.simplefilter("always", DeblurWarning)
        warnings.showwarning = show
        yield


@contextmanager
def warnings_to(hearer: Hearer) -> Iterator[None]:
    """Inside `plain_warnings`, hand this thread's warnings to `hearer` instead."""
    token = _hearer.set(hearer)
    try:
        yield
    finally:
        _hearer.reset(token)
