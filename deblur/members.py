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

    def of_members(self, which: slice) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: _cut(part, which) for name, part in parts.items()})


def _cut(part: object, which: slice) -> object:
    if isinstance(part, np.ndarray):
        return part[which]
    return part.of_members(which) if isinstance(part, PerMember) else part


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
