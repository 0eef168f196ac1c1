"""Progress reports, from wherever the work is done to whoever listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float], None]

_TOTAL = 1000

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def counting_for(callback: Callable[[int, int], object] | None) -> Listener | None:
    """A listener that calls `callback(done, total)`, with whole numbers that only rise."""
    if callback is None:
        return None
    told = 0

    def tell(share: float) -> None:
        nonlocal told
        done = round(share * _TOTAL)
        if done > told:
            told = done
            callback(done, _TOTAL)

    return tell


def report(share: float) -> None:
    """Say what share of the current part is done."""
    if listener := _listener.get():
        listener(min(share, 1))


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def part(begin: float, end: float) -> Iterator[None]:
    """The work inside the block takes the current part from `begin` to `end`."""
    outer = _listener.get()
    with listening((lambda share: outer(begin + share * (end - begin))) if outer else None):
        yield
    report(end)
