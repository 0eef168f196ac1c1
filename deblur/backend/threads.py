"""The one pool of CPU threads. Numba's own threading layers are unsafe under threads or `fork`."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import psutil

from deblur.backend import allotment

# Waking a thread costs about as much as this many multiply-adds.
_WORTH_A_THREAD = 1 << 19

Result = TypeVar("Result")

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The cores that this process may run on, and has been allotted the time for."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _allotted())
    return _allotted()


@cache
def _allotted() -> int:
    usable = len(psutil.Process().cpu_affinity()) if psutil.WINDOWS else os.cpu_count() or 1
    return min([usable, *allotment.core_limits()])


def count() -> int:
    """The threads that the current call may use."""
    return min(_limit.get() or cores(), cores())


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    """Use at most `threads` threads inside the block; `None` means all."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def split(loop: Callable[..., None], tasks: int, work: int, *arguments: Any) -> None:
    """Run `loop(first, last, *arguments)` over `tasks` tasks, which take `work` multiply-adds."""
    shares = max(1, min(count(), tasks, work // _WORTH_A_THREAD))
    ends = [tasks * share // shares for share in range(shares + 1)]
    others = [_pool().submit(loop, ends[i], ends[i + 1], *arguments) for i in range(1, shares)]
    try:
        loop(ends[0], ends[1], *arguments)
    finally:
        wait(others)
    for other in others:
        other.result()


def mapped(
    function: Callable[[Any], Result], items: Sequence[Any], in_turn: bool = False
) -> list[Result]:
    """For jobs that are too small to split: each runs on one thread, and several at once.

    Jobs for a device, which has its own queue, must go `in_turn`.
    """

    def alone(item: Any) -> Result:
        with limit(1):
            return function(item)

    if in_turn or count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(count(), thread_name_prefix="deblur")
    try:
        return list(pool.map(alone, items))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, cores() - 1), thread_name_prefix="deblur")


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread, whose idle workers would otherwise spin on our cores.

    The setting is process-wide, so the last caller to leave restores it.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if self.callers == 0:
                self.limiter = _blas().limit(limits=1)
            self.callers += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.callers -= 1
            if self.callers == 0:
                self.limiter.restore_original_limits()


serial_blas = _SerialBlas()


def _after_fork() -> None:
    _pool.cache_clear()
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
