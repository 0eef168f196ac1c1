"""The CUDA source, through the real launch code, against the CPU twins."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from deblur.backend import cuda, host, selftest
from tests.gpu import emulator

KERNELS = [name for names in cuda.KERNELS.values() for name in names]


def agrees(kernel, dtype, monkeypatch):
    for falling in (False, True):
        monkeypatch.setattr(emulator, "falling", falling)
        if (
            not selftest.difference(kernel, cuda.device(0), host(), dtype, falling)
            <= selftest.ROUNDING
        ):
            return False
    return True


@pytest.mark.parametrize("dtype", cuda.C_TYPES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_twins_agree(cupy, monkeypatch, kernel, dtype):
    assert agrees(kernel, dtype, monkeypatch)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("kernel", "right", "wrong"),
    [
        ("convolve", "__syncthreads();  // the tile is staged", ""),
        ("project", "__syncthreads();  // the partial sums are in", ""),
        ("convolve", "rows + group[3] - 1", "rows + group[3] - 2"),
        ("shrink_blocks", "column + 1 < width", "column + 2 < width"),
    ],
)
def test_a_planted_fault_is_noticed(emulated, monkeypatch, kernel, right, wrong):
    source = cuda.source
    monkeypatch.setattr(cuda, "source", lambda file: source(file).replace(right, wrong))
    assert not agrees(kernel, "float32", monkeypatch)


@pytest.mark.cuda
def test_no_kernel_leaves_its_arrays():
    if not shutil.which("g++"):
        pytest.skip("g++ is needed for AddressSanitizer")
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    settings = {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qs",
        "-m",
        "cuda",
        __file__,
        "-k",
        "twins and float32",
    ]
    run = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert f"{len(KERNELS)} passed" in run.stdout, run.stdout + run.stderr


def test_the_launcher_refuses_what_a_kernel_would_misread(cupy):
    device, x = cuda.device(0), cupy.ones((4, 8), np.float32)
    for other in (x[:, ::2], x.astype(np.float64), np.ones((4, 8), np.float32)):
        with pytest.raises(TypeError, match="a kernel needs"):
            device.multiply_update(x, x, other, scale=x, momentum=0.5, least=0.1)
