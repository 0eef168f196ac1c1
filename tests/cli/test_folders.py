"""Several files: each one's trouble is its own, and a run that stops says why."""

import json
import os
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

from deblur import DeblurWarning, read, write
from deblur.cli import runs
from deblur.cli.app import main
from tests import scenes
from tests.files import samples

PICTURE = np.rint(255 * scenes.photographed(scenes.grey(48, 58), scenes.HOOK)[0]).astype(np.uint8)
FLAGS = ["--psf", "gaussian:sigma=1", "--method", "wiener"]


@pytest.fixture(autouse=True)
def _with_three_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for level, name in enumerate("abc"):
        write(f"{name}.png", np.where(np.eye(40, 48), level, PICTURE).astype(np.uint8))


@pytest.fixture
def run(capsys):
    def call(*words):
        return main(["restore", *FLAGS, *map(str, words)]), *capsys.readouterr()

    return call


def when_b_is_restored(monkeypatch, action):
    def restore(picture, *arguments, **options):
        if (picture.data[..., 0, 0] == 1).any():
            action()
        return original(picture, *arguments, **options)

    original = runs.restore
    monkeypatch.setattr(runs, "restore", restore)


def test_files_that_cannot_be_read_or_written_cost_only_themselves(run):
    zarr.create_array("chunk.zarr", data=PICTURE, chunks=(20, 48))
    Path("chunk.zarr/c/1/0").write_bytes(b"abc")
    os.symlink("loop.png", "loop.png")
    os.mkfifo("pipe.png")
    os.mkdir("folder.png")
    write(long := "e" * 248 + ".png", PICTURE)
    status, _, err = run(".")
    named = [line.split(": ")[1] for line in err.splitlines() if line.startswith("error")]
    assert (status, named) == (2, ["chunk.zarr", long, "folder.png", "loop.png", "pipe.png"])
    assert err.endswith("3 restored, 0 skipped, 5 failed\n")
    assert "chunk.zarr: this Zarr file is damaged" in err


@pytest.mark.parametrize("error", [KeyError("x"), MemoryError(), OSError(5, "Input/output error")])
def test_any_failure_in_a_stack_of_files_is_one_files_alone(run, monkeypatch, error):
    def fail():
        raise error

    when_b_is_restored(monkeypatch, fail)
    status, _, err = run("a.png", "b.png", "c.png", "-o", "out")
    assert (status, sorted(os.listdir("out")), err.count("\n")) == (1, ["a.png", "c.png"], 2)
    assert err.startswith("error: b.png: ")
    assert (run("b.png")[0], run("b.png")[2].count("\n")) == (1, 1)


def test_warnings_stay_with_their_file(run, monkeypatch):
    when_b_is_restored(monkeypatch, lambda: warnings.warn("a doubt", DeblurWarning, stacklevel=1))
    np.savetxt("d.csv", np.vstack([np.arange(48), PICTURE]), "%d", ",")
    _, out, err = run("a.png", "b.png", "c.png", "d.csv", "--json")
    told = [json.loads(line)["warnings"] for line in out.splitlines()]
    assert (told[:3], len(told[3])) == ([[], ["a doubt"], []], 1)
    assert [line[:25] for line in err.splitlines()[:-1]] == [
        "warning: b.png: a doubt",
        "warning: d.csv: the first",
    ]


@pytest.mark.parametrize("flags", [[], ["-o", "out"]])
def test_a_glob_is_resumed(run, flags):
    run("a.png", "c.png", *flags)
    again = sorted(Path().rglob("*.png"))
    assert run(*again, *flags)[0] == 2
    assert run(*again, *flags, "--skip-existing")[::2] == (0, "1 restored, 2 skipped, 0 failed\n")
    assert len(list(Path().rglob("*.png"))) == 6


def test_a_converted_file_never_takes_another_ones_name(run):
    os.mkdir("in")
    colour = np.dstack([PICTURE] * 3)
    for stem in ("twin", "only"):
        samples.write_heic(f"in/{stem}.HEIC", colour)
    Image.fromarray(colour).save("in/twin.JPG")
    original = Path("in/twin.JPG").read_bytes()
    status, _, err = run("in", "-o", "out")
    assert (status, err.count("HEIC can only be read, so it is written as JPEG")) == (0, 1)
    assert sorted(os.listdir("out")) == ["only.jpg", "twin.JPG", "twin_heic.jpg"]
    os.rename("in/twin.JPG", "in/twin.jpg")
    assert run("in/twin.HEIC", "-o", "in")[0] == 0
    assert Path("in/twin.jpg").read_bytes() == original
    assert run("in")[2].endswith("3 restored, 0 skipped, 0 failed\n")


@pytest.mark.parametrize("name", ["a.ome.tif", "a.b.fits.gz", "a.fits.fz", "a.ome.zarr"])
def test_a_double_suffix_stays_whole(run, name):
    write(name, PICTURE)
    run(name)
    stem = "a.b" if ".b." in name else "a"
    assert read(name.replace(stem, f"{stem}_restored", 1)).data.shape == PICTURE.shape


def test_names_in_any_script_print_as_typed(run):
    assert (name := "星\u3000図\u200cé 👩\u200d🔬.png") in run("a.png", "-o", name)[2]
    assert "\\u202e" in run("a.png", "-o", "\u202egnp.png")[2]


@pytest.mark.parametrize(
    ("stop", "status", "line"),
    [
        (signal.SIGINT, 130, "interrupted"),
        (signal.SIGTERM, 143, "terminated"),
        (None, 1, "error: standard output was closed"),
    ],
)
def test_a_run_that_is_stopped_says_so_and_a_second_one_finishes(run, stop, status, line):
    for i in range(27):
        write(f"{i}.png", PICTURE)
    words = [".", "-o", "out", "--json", "--skip-existing", "--channel-axis", "none"]
    command = [sys.executable, "-m", "deblur", "restore", *FLAGS, *words]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        job.stdout.readline()
        job.send_signal(stop) if stop else job.stdout.close()
        assert job.wait(30) == status
        (last,) = job.stderr.read().splitlines()
    done = len([read(path) for path in Path("out").iterdir()])
    assert last in [
        f"{line}; {n} of 30 restored; --skip-existing resumes" for n in (done - 1, done)
    ]
    assert f"{30 - done} restored, {done} skipped" in run(*words[:-2])[2]


def test_a_lost_scheduler_ends_the_run_with_one_line(run, monkeypatch):
    """It has no workers, so the first file is still waiting when it dies."""
    flags = "--host 127.0.0.1 --port 0 --dashboard-address 127.0.0.1:0 --no-dashboard"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *flags.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            address = next(line for line in scheduler.stderr if "Scheduler at:" in line).split()[-1]
            original = runs.restore

            def restore(*arguments, **options):
                threading.Timer(0.5, scheduler.kill).start()
                return original(*arguments, **options)

            monkeypatch.setattr(runs, "restore", restore)
            status, _, err = run(".", "-o", "out", "--scheduler", address)
        finally:
            scheduler.kill()
    lost = f"error: the Dask scheduler at {address} was lost; 0 of 3 restored"
    assert (status, err) == (1, f"{lost}; --skip-existing resumes\n")
