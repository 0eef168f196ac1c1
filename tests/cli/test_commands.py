import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import deblur
from deblur import read, write
from deblur.cli.app import main
from tests import scenes
from tests.scenes import HOOK, psnr

BLURRED, TRUTH = scenes.photographed(scenes.grey(), HOOK)
DATA = Path(__file__).parents[2] / "data"


@pytest.fixture(autouse=True)
def _with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in.png", BLURRED, depth=8)
    write("truth.png", TRUTH, depth=8)
    write("psf.tif", HOOK)


@pytest.fixture
def run(capsys):
    def call(text, *more):
        return main([*text.split(), *more]), *capsys.readouterr()

    return call


def test_the_main_job(run):
    shutil.copy(DATA / "blurred.png", ".")
    status, out, err = run(
        "restore blurred.png --method tsvd --precond M1 --json --psf", str(DATA / "motion.png")
    )
    assert (status, err.count("\n")) == (0, 1)
    assert json.loads(out)["kp"] <= 25
    before, after, sharp = (
        read(n).data / 255 for n in ("blurred.png", "blurred_restored.png", DATA / "sharp.png")
    )
    assert psnr(after, sharp) > psnr(before, sharp) + 4
    assert b'"precond": "M1"' in Path("blurred_restored.png").read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("restore in.png", "--psf"),
        ("restore none.png --psf psf.tif", "none.png: no such file"),
        ("restore in.png --psf psf.tif -o ./in.png", "never overwritten"),
        ("restore in.png --psf psf.tif -o psf.tif", "never overwritten"),
        ("restore in.png --psf psf.tif -o no/out.png", "does not exist"),
        ("restore in.png --psf psf.tif --depth 16 -o out.jpg", "cannot hold"),
        ("restore in.png --psf psf.tif --method magic", "method must be"),
        ("restore in.png --psf psf.tif --iterations many", "--iterations"),
        ("restore in.png --psf psf.tif --axes ZYX", "one letter"),
        ("restore in.png --psf psf.tif --max-pixels 100", "limit"),
        ("restore in.png truth.png --psf psf.tif -o out.png", "must be a folder"),
        ("blur in.png --psf disk:radius=2 -o in.png", "never overwritten"),
        ("psf gaussian", "sigma"),
        ("sharpen", "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(run, text, message):
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    status, out, err = run(text)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_names_print_as_typed_but_cannot_steer_the_terminal(run):
    assert "[bold]é x.PNG:" in run("restore in.png --psf psf.tif -o", "[bold]é x.PNG")[2]
    assert "\\x1b[2J.png" in run("restore --psf psf.tif", "\x1b[2J.png")[2]


def test_blur_psf_and_version(run):
    assert run("psf motion:length=7,angle=30 -o line.png")[0] == 0
    psf = read("line.png").data / read("line.png").data.sum()
    clean = ndimage.convolve(read("truth.png").data.astype(float), psf)
    run("blur truth.png --psf line.png --noise 2% --seed 3 --depth 32 -o share.tif")
    assert scenes.relative(read("share.tif").data, clean) == pytest.approx(0.02, rel=1e-3)
    run("blur truth.png --psf line.png --noise poisson --gain 0.5 --depth 32 -o counts.tif")
    assert np.mean((read("counts.tif").data - clean) ** 2 / clean) == pytest.approx(0.5, rel=0.05)
    assert "confocal:na=" in run("psf")[1]
    assert run("--version")[1] == f"deblur {deblur.__version__}\n"


def test_a_stack_without_names_goes_plane_by_plane_and_says_so(run):
    np.save("stack.npy", np.stack([BLURRED] * 2))
    assert "each of 2 planes" in run("restore stack.npy --psf psf.tif --method wiener")[2]


def make_folder(count):
    os.mkdir("scans")
    for i in range(count):
        write(
            f"scans/{i:02}.png",
            scenes.photographed(scenes.grey(), HOOK, 0.003 * (1 + i % 3), i)[0],
            depth=8,
        )


def test_a_bad_file_in_a_folder_costs_only_itself(run):
    make_folder(3)
    for name in ("01b.png", ".hidden.png", "notes.txt"):
        Path("scans", name).write_text("no picture")
    write("scans/other.tif", BLURRED[:50])
    status, out, err = run("restore scans --psf psf.tif -o new/sharp --json")
    lines = {Path(line["input"]).name: line for line in map(json.loads, out.splitlines())}
    assert (status, sorted(os.listdir("new/sharp"))) == (
        2,
        ["00.png", "01.png", "02.png", "other.tif"],
    )
    assert "not a PNG" in lines["01b.png"]["error"]
    assert "4 restored, 0 skipped, 1 failed" in err
    alone = json.loads(run("restore scans/02.png --psf psf.tif -o alone.png --json")[1])
    assert lines["02.png"]["noise"] == pytest.approx(alone["noise"], rel=1e-3)
    np.testing.assert_allclose(
        read("new/sharp/02.png").data.astype(int), read("alone.png").data, atol=1
    )
    assert "both be written" in run("restore new/sharp scans --psf psf.tif -o x")[2]


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "deblur", "restore", "in.png", "--psf", "psf.tif"]
    subprocess.run(command, stderr=theirs, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"Restoring" in os.read(ours, 1 << 16)


def test_help_imports_nothing_heavy():
    script = "import sys; from deblur.cli.app import main; main(['restore', '-h'])"
    script += "; sys.exit('numpy' in sys.modules)"
    assert "Examples:" in subprocess.check_output([sys.executable, "-c", script], text=True)
