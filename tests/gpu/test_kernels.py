"""The CUDA source, through the real launch code, against the CPU twins."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from deblur import Blur
from deblur.backend import cuda, host, loops, selftest
from deblur.cli.app import main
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
@pytest.mark.parametrize("kernel", selftest.CASES)
def test_twins_agree(cupy, monkeypatch, kernel, dtype):
    assert agrees(kernel, dtype, monkeypatch)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("kernel", "right", "wrong"),
    [
        ("convolve", "__syncthreads();  // the tile is staged", ""),
        ("project", "__syncthreads();  // the partial sums are in", ""),
        ("convolve", "rows + group[3] - 1", "rows + group[3] - 2"),
        ("convolve_line", "__syncthreads();  // every thread has summed this group", ""),
        (
            "sum_rows",
            "__syncthreads();  // the upper half is in",
            "if (half == 1) __syncthreads();",
        ),
        ("shrink_blocks", "column + 1 < width", "column + 2 < width"),
    ],
)
def test_a_planted_fault_is_noticed(emulated, monkeypatch, kernel, right, wrong):
    source = cuda.source
    monkeypatch.setattr(cuda, "source", lambda file: source(file).replace(right, wrong))
    assert not agrees(kernel, "float32", monkeypatch)


def test_every_cpu_kernel_has_a_twin_and_every_twin_a_check():
    texts = (path.read_text() for path in Path(loops.__file__).parent.glob("*.py"))
    on_cpu = set(re.findall(r"^@kernel\ndef (\w+)", "".join(texts), re.MULTILINE))
    assert "convolve" in on_cpu
    on_cpu -= {"transform_rows", "transform_columns"}  # cuFFT is their twin
    assert on_cpu <= set(KERNELS) <= set(selftest.CASES)


@pytest.mark.cuda
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_check_launches_the_kernel_that_it_is_named_after(emulated, launches, kernel):
    selftest.CASES[kernel](selftest.Inputs(cuda.device(0), np.float32, 0))
    assert kernel in dict(launches)


@pytest.mark.cuda
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("rfftn", lambda right: lambda x, axes: right(x, axes=axes).conj()),
        ("irfftn", lambda right: lambda x, s, *more: right(x, s, *more) * (1 + s[-1] % 2 / 1000)),
        ("ifft", lambda right: lambda x, axis: right(x, axis=axis, norm="ortho")),
        ("ifft", lambda right: None),
    ],
    ids=["conjugate", "odd sizes", "scale", "raises"],
)
def test_doctor_notices_a_wrong_fft_and_goes_on(emulated, monkeypatch, capsys, name, fault):
    monkeypatch.setattr(selftest, "CASES", {n: selftest.CASES[n] for n in ("fft", "matmul")})
    setattr(emulated.fft, name, fault(getattr(emulated.fft, name)))
    assert main(["doctor"]) == 1
    assert re.search("fft: (WRONG|FAILED).*\n  matmul: ok", capsys.readouterr().out)


@pytest.mark.cuda
def test_doctor_notices_a_product_in_half_precision(emulated, monkeypatch, capsys):
    right = emulated.ndarray.__matmul__
    monkeypatch.setattr(selftest, "CASES", {"matmul": selftest.CASES["matmul"]})
    monkeypatch.setattr(
        emulated.ndarray, "__matmul__", lambda a, b: right(a.astype("f2").astype(a.dtype), b)
    )
    assert main(["doctor"]) == 1
    assert "matmul: WRONG" in capsys.readouterr().out


def multiply_adds(monkeypatch, file, statement, work):
    """How often the work runs the statements of a file that begin like this."""
    code = cuda.source(file).replace(statement, f"++tally, {statement}")
    monkeypatch.setattr(cuda, "source", lambda _: code)
    work()
    library = emulator.built(code, tuple(f"{name}<float>" for name in cuda.KERNELS[file]))
    tally = ctypes.c_longlong.in_dll(library, "tally")
    count, tally.value = tally.value, 0
    return count


@pytest.mark.cuda
@pytest.mark.parametrize(("lefts", "rights"), [(1, 1), (8, 1), (4, 4), (4, 12)])
def test_project_does_only_the_products_that_it_needs(emulated, monkeypatch, lefts, rights):
    left, right = (emulated.ones((rows, 1000), np.float32) for rows in (lefts, rights))
    work = partial(cuda.device(0).project, left, right, 1, 1000)
    assert (
        multiply_adds(monkeypatch, "projection.cu", "sums[i][j] +=", work) == lefts * rights * 1000
    )


@pytest.mark.cuda
def test_a_signal_fills_the_blocks_that_convolve_it(emulated, monkeypatch):
    A, x = Blur(np.ones(5), (4096,), evaluation="direct"), emulated.ones(4096, np.float32)
    assert multiply_adds(monkeypatch, "convolution.cu", "sums[k] +=", lambda: A @ x) == 5 * 4096


@pytest.mark.cuda
def test_a_reduction_over_one_picture_spreads_over_many_blocks(emulated, launches):
    device, x = cuda.device(0), emulated.ones((1, 512, 512), np.float32)
    assert device.norms(x).item() == 512
    assert device.sums(x).item() == device.sums(x > 0).item() == 512**2
    assert {("max_rows", 32), ("sum_rows", 32), ("count_rows", 32)} <= set(launches)


@pytest.mark.parametrize("name", ["sums", "maxima", "minima"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_reductions_treat_odd_values_as_numpy_does(cupy, random, name, value):
    x = random.integers(-9, 9, (3, 9000)).astype(np.float32)
    x[0, 0] = x[1, 8500] = value
    found = cupy.asnumpy(getattr(cuda.device(0), name)(cupy.asarray(x)))
    np.testing.assert_array_equal(found, getattr(host(), name)(x), strict=True)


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
    assert f"{len(selftest.CASES)} passed" in run.stdout, run.stdout + run.stderr


def test_the_launcher_refuses_what_a_kernel_would_misread(cupy):
    device, x = cuda.device(0), cupy.ones((4, 8), np.float32)
    for other in (x[:, ::2], x.astype(np.float64), np.ones((4, 8), np.float32)):
        with pytest.raises(TypeError, match="a kernel needs"):
            device.multiply_update(x, x, other, scale=x, momentum=0.5, least=0.1)
