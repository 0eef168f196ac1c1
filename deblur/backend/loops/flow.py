"""The loops and branches of a kernel, which follow the data when it runs.

Python runs each body only to write it down. So a body cannot `break`, and whatever outlasts one
turn of it must lie in an array or in a `Variable`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from numba.core import cgutils

from deblur.backend.loops.arrays import Lanes, Memory
from deblur.backend.loops.simd import (
    INT32,
    Value,
    alike,
    constants,
    converted,
    larger,
    now,
    smaller,
)


class Variable(Value):
    """It keeps the type of its first value."""

    def __init__(self, first: Any) -> None:
        (first,) = alike(first)
        self._first, self._place = first, cgutils.alloca_once(now.builder, first.code.type)
        self.set(first)

    @property
    def code(self) -> Any:
        return now.builder.load(self._place)

    def set(self, value: Any) -> None:
        now.builder.store(
            converted(value, self._first.element, self._first.lanes).code, self._place
        )

    def __iadd__(self, value: Any) -> Self:  # type: ignore[misc]  # `+` gives a plain value
        self.set(self + value)
        return self


@contextmanager
def when(condition: Any) -> Iterator[None]:
    with now.builder.if_then(condition.code):
        yield


@contextmanager
def as_long_as(condition: Callable[[], Any]) -> Iterator[None]:
    builder = now.builder
    test, body, end = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(condition().code, body, end)
    builder.position_at_end(body)
    yield
    # Left to itself, LLVM would spend most of its time unrolling and vectorizing these loops.
    hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", INT32(1)]]
    loop = builder.module.add_metadata([test.name + builder.function.name])
    loop.operands = loop, *map(builder.module.add_metadata, hints)
    builder.branch(test).set_metadata("llvm.loop", loop)
    builder.position_at_end(end)


def steps(begin: Any, end: Any, step: Any = 1) -> Iterator[Any]:
    """Like `range`, upward."""
    at = Variable(begin)
    with as_long_as(lambda: at < end):
        yield Value(at.code)
        at += step


@dataclass(frozen=True)
class Tasks:
    """The numbers below `count`. Each thread claims a `share` of them, until none is left."""

    claimed: Memory
    count: Any
    share: Any

    def __iter__(self) -> Iterator[Any]:
        first = Variable(self._claim())
        with as_long_as(lambda: first < self.count):
            yield from steps(first, smaller(first + self.share, self.count))
            first.set(self._claim())

    def _claim(self) -> Value:
        return Value(
            now.builder.atomic_rmw("add", self.claimed.pointer, self.share.code, "monotonic")
        )


def lanes(begin: Any, end: Any, like: Memory, wide: int = 1) -> Iterator[Lanes]:
    """The same in vectors of this array's type, `wide` at a time. The last may be partly empty."""
    begin, end = alike(begin, end)
    count = wide * like.lanes
    rest = larger(end - begin, 0) & (count - 1)
    for start in steps(begin, end - rest, count):
        yield Lanes(start, count)
    with when(rest > 0):
        yield Lanes(end - rest, count, Value(constants(*range(count))) < converted(rest, INT32, 0))


def along(width: Any, reach: int, like: Memory) -> Iterator[Any]:
    """The places in a row: in vectors, but one by one within `reach` of its ends."""
    yield from lanes(reach, width - reach, like)
    for end in steps(0, smaller(width, 2 * reach)):
        yield (end - reach) % width


def wrapping(place: Any, by: int, length: Any) -> Any:
    """What to add to a place to go `by` along a periodic axis."""
    return by if isinstance(place, Lanes) else (place + by) % length - place
