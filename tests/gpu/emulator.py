"""CuPy's `RawModule`, on top of g++ and `emulator.h`."""

import ctypes
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

falling = False  # the order in which a block's threads run


@cache
def built(code, instances):
    wrappers = "".join(
        f'extern "C" const char* signature{i}() {{ return emulator::signature({name}); }}\n'
        f'extern "C" bool launch{i}(unsigned b, unsigned t, bool f, bool s, void** a) '
        f"{{ return emulator::launch<{name}>(b, t, f, s, a); }}\n"
        for i, name in enumerate(instances)
    )
    flags = ["-fsanitize=address"] if "libasan" in os.environ.get("LD_PRELOAD", "") else []
    with tempfile.TemporaryDirectory() as folder:
        header, library = Path(__file__).with_suffix(".h"), f"{folder}/kernels.so"
        command = ["g++", "-std=c++17", "-O1", "-w", "-shared", "-fPIC", *flags, "-include", header]
        subprocess.run(
            [*command, "-o", library, "-xc++", "-"], input=code + wrappers, text=True, check=True
        )
        return ctypes.CDLL(library)


def has_barriers(code, kernel):
    """In its own body, or in that of a helper which it calls."""
    bodies = dict(re.findall(r"(?:KERNEL|HELPER void) (\w+)\((.*?)\n}\n", code, re.DOTALL))
    called = [name for name in bodies if name == kernel or f"{name}<" in bodies[kernel]]
    return any("__syncthreads" in bodies[name] for name in called)


class RawModule:
    def __init__(self, *, code, options, name_expressions, is_cached):
        self.code, self.instances, self.is_cached = code, tuple(name_expressions), is_cached

    def compile(self, log_stream=None):
        """CuPy writes the log, even an empty one, exactly when it has run the compiler."""
        if log_stream is not None and not self.is_cached:
            log_stream.write("")

    def get_function(self, name):
        library, i = built(self.code, self.instances), self.instances.index(name)
        launch, signature = library[f"launch{i}"], library[f"signature{i}"]
        launch.restype, signature.restype = ctypes.c_bool, ctypes.c_char_p
        barriers = has_barriers(self.code, name.split("<")[0])

        def kernel(grid, block, arguments):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31
            kinds = [a.dtype.name + "*" * (not isinstance(a, np.generic)) for a in arguments]
            assert kinds == signature().decode().split(), f"{name} was given {kinds}"
            values = [np.array(a if isinstance(a, np.generic) else a.data.ptr) for a in arguments]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            if not launch(blocks, threads, falling, barriers, pointers):
                raise RuntimeError(f"the threads of {name} do not all reach a barrier")

        return kernel
