"""The members of a batch: its separate pictures, along the first axis of every array."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

Key = TypeVar("Key")


@dataclass(frozen=True)
class PerMember:
    """A record whose arrays have a row for each member, as do the records that it holds."""

    def of_members(self, which: slice | np.ndarray) -> Self:
        return self._cut((which,))

    def of_channels(self, which: int | slice | np.ndarray) -> Self:
        """For a record whose arrays also have a column for each channel."""
        return self._cut((slice(None), which))

    def _cut(self, index: tuple[int | slice | np.ndarray, ...]) -> Self:
        def cut(part: object) -> object:
            if isinstance(part, np.ndarray):
                return part[index]
            return part._cut(index) if isinstance(part, PerMember) else part

        return replace(self, **{one.name: cut(getattr(self, one.name)) for one in fields(self)})


def runs_of(keys: Iterable[Key]) -> Iterator[tuple[Key, slice]]:
    """Each run of neighbours with the same key: that key, and where the run lies.

    >>> list(runs_of("aab"))
    [('a', slice(0, 2, None)), ('b', slice(2, 3, None))]
    """
    begin = 0
    for key, run in itertools.groupby(keys):
        end = begin + len(list(run))
        yield key, slice(begin, end)
        begin = end


def within(run: slice, part: slice) -> slice:
    """Where a part of a run lies among all members."""
    return slice(run.start + part.start, run.start + part.stop)
