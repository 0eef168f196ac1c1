"""CuPy's `RawModule`, on top of g++ and `emulator.h`."""

import ctypes
import os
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


class RawModule:
    def __init__(self, *, code, options, name_expressions):
        self.code, self.instances = code, tuple(name_expressions)

    def get_function(self, name):
        library, i = built(self.code, self.instances), self.instances.index(name)
        launch, signature = library[f"launch{i}"], library[f"signature{i}"]
        launch.restype, signature.restype = ctypes.c_bool, ctypes.c_char_p
        body = self.code.split(f"KERNEL {name.split('<')[0]}(")[1].split("\n}\n")[0]

        def kernel(grid, block, arguments):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31
            kinds = [a.dtype.name + "*" * (not isinstance(a, np.generic)) for a in arguments]
            assert kinds == signature().decode().split(), f"{name} was given {kinds}"
            values = [np.array(a if isinstance(a, np.generic) else a.data.ptr) for a in arguments]
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            if not launch(blocks, threads, falling, "__syncthreads" in body, pointers):
                raise RuntimeError(f"the threads of {name} do not all reach a barrier")

        return kernel
