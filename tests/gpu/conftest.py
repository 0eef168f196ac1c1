import shutil
import sys

import pytest

from deblur.backend import cuda, probe
from tests.gpu import standin


@pytest.fixture
def emulated(monkeypatch):
    """The stand-in, in CuPy's place."""
    if not shutil.which("g++"):
        pytest.skip("g++ is needed to emulate the kernels")
    module = standin.module(pytest.importorskip("cupy"))
    monkeypatch.setitem(sys.modules, "cupy", module)
    cuda.device.cache_clear()
    yield module
    cuda.device.cache_clear()


@pytest.fixture
def launches(monkeypatch):
    """Each kernel that is launched, with its count of blocks."""
    seen, run = [], cuda.Cuda._run

    def recorded(backend, kernel, blocks, *arguments):
        seen.append((kernel, blocks))
        run(backend, kernel, blocks, *arguments)

    monkeypatch.setattr(cuda.Cuda, "_run", recorded)
    return seen


@pytest.fixture(
    params=[
        pytest.param("emulated", marks=pytest.mark.cuda),
        pytest.param("real", marks=pytest.mark.gpu),
    ]
)
def cupy(request):
    """A test runs on the stand-in under `make test-cuda`, and on a card under `gpu-check`."""
    if request.param == "emulated":
        return request.getfixturevalue("emulated")
    return probe.working_device(0).xp
