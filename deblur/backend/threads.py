"""The one pool of CPU threads. Numba's own threading layers are unsafe under threads or `fork`."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
import psutil

from deblur.backend import allotment

# Waking a thread costs about as much as this many multiply-adds.
_WORTH_A_THREAD = 1 << 19
_HELPINGS = 16  # of tasks, for each thread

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
    most = cores()
    return min(_limit.get() or most, most)


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    """Use at most `threads` threads inside the block; `None` means all."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def split(loop: Callable[..., None], tasks: int, work: int, *arguments: Any) -> None:
    """Run a kernel over so many tasks, which take `work` multiply-adds.

    The threads help themselves to them, so one that starts late or is held up delays no other.
    """
    workers = min(tasks, work // _WORTH_A_THREAD)
    workers = min(workers, count()) if workers > 1 else 1
    given = [np.zeros(1, np.int64), tasks, max(tasks // (_HELPINGS * workers), 1), *arguments]
    others = [_pool().submit(lambda: loop(*given)) for _ in range(1, workers)]
    try:
        loop(*given)
    finally:
        for other in others:
            if not other.cancel():
                other.result()
        given.clear()  # or a call that is still queued would hold on to the arrays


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
                _let_go_of_blas()
            self.callers += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.callers -= 1
            if self.callers == 0:
                self.limiter.restore_original_limits()
                _let_go_of_blas()


def _let_go_of_blas() -> None:
    """Newer threadpoolctl ignores all threads but the first to set a limit, until that lets go."""
    for library in _blas().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


serial_blas = _SerialBlas()


def _after_fork() -> None:
    _pool.cache_clear()
    serial_blas.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
