import re
import shutil
import subprocess

import pytest

from deblur.backend import cuda

pytestmark = pytest.mark.cuda


def instances(file):
    return [f"{name}<{c_type}>" for name in cuda.KERNELS[file] for c_type in cuda.C_TYPES.values()]


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
@pytest.mark.parametrize("file", cuda.KERNELS)
def test_nvrtc_compiles_every_instance_without_spills(file, architecture):
    nvrtc = pytest.importorskip("cuda.bindings.nvrtc")
    _, program = nvrtc.nvrtcCreateProgram(cuda.source(file).encode(), file.encode(), 0, [], [])
    for name in instances(file):
        nvrtc.nvrtcAddNameExpression(program, name.encode())
    options = [
        o.encode() for o in (*cuda.OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")
    ]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log.decode()
    report = log.decode()
    assert report.count("Compiling entry function") == len(instances(file))
    assert set(re.findall(r"(\d+) bytes (?:spill|stack frame)", report)) == {"0"}, report


@pytest.mark.parametrize("file", cuda.KERNELS)
def test_plain_nvcc_compiles_each_file(file, tmp_path):
    if not shutil.which("nvcc"):
        pytest.skip("nvcc is not installed")
    uses = ", ".join(f"(void*){name}" for name in instances(file))
    (tmp_path / "use.cu").write_text(
        f'#include "{cuda.kernel_folder() / file}"\nvoid* used[] = {{{uses}}};\n'
    )
    run = subprocess.run(["nvcc", "-c", "use.cu"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_every_kernel_is_listed():
    for path in cuda.kernel_folder().glob("*.cu"):
        assert tuple(re.findall(r"KERNEL (\w+)\(", path.read_text())) == cuda.KERNELS[path.name]
