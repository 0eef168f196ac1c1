"""The manual's commands and snippets run, the examples too, and nothing public is left out."""

import dataclasses
import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import typer

import deblur
from deblur.cli.app import app, main
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.methods import METHODS
from deblur.psf.models import MODELS
from deblur.study import nearness, problems

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def _beside_the_samples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page):
    text, names = page.read_text(), {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, names)
        for line in re.findall(r"^ *deblur .*", block * (language == "sh"), re.MULTILINE):
            assert main(shlex.split(line, comments=True)[1:]) == 0
    for link, heading in re.findall(r"\]\(([^#)]*)#?(.*?)\)", text):
        assert (page.parent / link).exists()
        assert not heading or heading in anchors_of(page.parent / link)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^-\w ]", "", one.lower()).replace(" ", "-") for one in headings}


def test_every_public_name_and_flag_is_documented():
    words = set(re.findall(r"[-\w]+", " ".join(page.read_text() for page in PAGES)))
    program = typer.main.get_command(app)
    options = [p for c in (program, *program.commands.values()) for p in c.params]
    names = {*deblur.__all__, *nearness.__all__, *problems.__all__, *program.commands}
    names |= {option.opts[0] for option in options if option.opts[0].startswith("-")}
    names |= {*METHODS, *PRECONDITIONERS, *MODELS, *deblur.Stop, *nearness.KINDS}
    names |= {field.name for field in dataclasses.fields(deblur.Report)}
    for function in (deblur.restore, *MODELS.values()):
        names |= set(inspect.signature(function).parameters)
    assert names - words == set()


@pytest.mark.manual
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda s: s.name)
def test_an_example_makes_its_picture(script):
    runpy.run_path(str(script))
    assert deblur.read(f"out/{script.stem}.png").data.std() > 10


@pytest.mark.manual
def test_the_gpu_benchmark_runs_on_the_cpu():
    subprocess.run(
        [sys.executable, ROOT / "benchmarks/gpu.py", "--device", "cpu", "--quick"], check=True
    )
    rows = json.loads(Path("out/gpu.json").read_text())["rows"]
    assert {(row["agrees"], row.get("error")) for row in rows} == {(True, None)}
    assert Path("out/gpu.png").exists()


@pytest.mark.manual
def test_the_wheel_holds_the_package_and_its_kernels_and_runs_outside_the_checkout():
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", "dist", ROOT], check=True
    )
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        names = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall()
    kernels = {f"deblur/_kernels/{path.name}" for path in ROOT.glob("kernels/*")}
    modules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("deblur/**/*.py")}
    weights = {"deblur/priors/weights.npz", "deblur/estimate/panel.npz"}
    page = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("deblur/viewer/page/*")}
    assert names == kernels | modules | weights | page | {"deblur/py.typed"}
    script = "from deblur.backend import cuda; print(cuda.kernel_folder())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == str(
        Path("deblur/_kernels").resolve()
    )
    job = "-m deblur restore data/blurred.png --psf data/motion.png --method tsvd --precond M1"
    assert (
        "Compiling"
        in subprocess.run(
            [sys.executable, *job.split()], check=True, capture_output=True, text=True
        ).stderr
    )
    assert deblur.read("data/blurred_restored.png").data.shape == (496, 496)


@pytest.mark.parametrize(
    ("module", "name", "extra"),
    [
        ("astropy.io.fits", "a.fits", "fits"),
        ("zarr", "a.zarr", "dask"),
        ("PIL.AvifImagePlugin", "a.avif", "camera"),
    ],
)
def test_a_missing_extra_gives_its_install_command(monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(deblur.InputError, match=rf'pip install "\.\[{extra}\]"'):
        deblur.write(name, [[True]])
