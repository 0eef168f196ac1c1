"""The CPU kernels. Each has a twin of the same name in `kernels/`, but for the FFT's: cuFFT.

A kernel is a Python function that runs once, when it is compiled, and writes down what it is asked
to compute. So Python's own loops are unrolled, and `flow` has those that run with the data. That
takes a tenth of the time that Numba needs to read the same code, and gives vectors of full width.
Numba optimizes the result, keeps it on disk, and calls it.

A kernel's first argument is its `Tasks`, which `threads.split` supplies.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from zlib import crc32

from numba import njit, types
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from deblur.backend.loops.arrays import arguments_of
from deblur.backend.loops.flow import Tasks
from deblur.backend.loops.simd import writing


class _Cache(FunctionCache):
    """One that is damaged, or cannot be written, costs only the time to compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:  # Numba's own first imports all that it could compile, which takes a quarter second
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling meets damage with errors of every kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be flushed
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches only the kernel's own file."""
        return super()._index_key(sig, codegen), _checksum()


def kernel(function: Callable[..., None]) -> Any:
    """Compile `function` on first use, and keep the result on disk where that is possible."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _announce()
        with writing(context, builder):
            claimed, count, share, *arguments = arguments_of(signature.args[0], values[0])
            function(Tasks(claimed, count, share), *arguments)

    @intrinsic
    def body(_: Any, arguments: Any) -> Any:
        return types.void(arguments), write

    def run(*arguments: Any) -> None:
        body(arguments)

    run.__qualname__ = function.__qualname__  # which names the machine code
    compiled = njit(nogil=True, _nrt=False, no_cfunc_wrapper=True)(run)
    with suppress(RuntimeError):  # no folder is writable
        compiled._cache = _Cache(function)
    return compiled


@cache
def _checksum() -> int:
    return crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


@cache
def _announce() -> None:
    """Explains the wait, once, to whoever listens to the logger `deblur`."""
    logging.getLogger("deblur").info("Compiling what this job needs; it is kept for next time")
