"""Each flag of `deblur restore`, by its effect."""

import inspect
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image

from deblur import Picture, estimate_psf, read, restore, write
from deblur.backend import threads
from deblur.cli.app import app, main
from tests import fields, scenes
from tests.scenes import HOOK, photographed

pytestmark = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
GREY = photographed(scenes.grey(90, 110), HOOK)[0]
IMAGE = np.stack([GREY, 0.8 * GREY, GREY**2], axis=-1)
IMAGE[40, 50] = 1.5  # a hot pixel
SIGMAS = np.linspace(0.005, 0.05, GREY.size).reshape(GREY.shape)
MASK = np.eye(*GREY.shape, dtype=bool)
FLOORED = np.pad(HOOK, 6) + 0.002

# The flag, the option that it stands for, and what else must be set for it to matter.
OPTIONS = [
    ("--method wiener", {"method": "wiener"}, {}),
    ("--precond M1", {"precond": "M1"}, {"method": "tsvd"}),
    ("--boundary reflect", {"boundary": "reflect"}, {"method": "wiener"}),
    ("--noise 0.03", {"noise": 0.03}, {}),
    ("--noise 5%", {"noise": "5%"}, {}),
    ("--strength 1.7", {"strength": 1.7}, {}),
    ("--gamma sRGB", {"gamma": "srgb"}, {}),
    ("--gamma 1.8", {"gamma": 1.8}, {"method": "wiener"}),
    ("--prior dct", {"prior": "dct"}, {}),
    ("--iterations 3", {"iterations": 3}, {}),
    ("--kp 4", {"kp": 4}, {"precond": "M1"}),
    ("--kp Singular", {"kp": "singular"}, {"precond": "M2"}),
    ("--damping 0.5", {"damping": 0.5}, {"precond": "C1"}),
    ("--seed 5", {"seed": 5}, {"precond": "C3", "boundary": "reflect"}),
    ("--target 1.5", {"target": 1.5}, {"method": "sky"}),
    ("--gain 0.01", {"gain": 0.01}, {"method": "rl"}),
    ("--background 0.2", {"background": 0.2}, {"method": "rl"}),
    ("--saturation 0.5", {"saturation": 0.5}, {"method": "wiener"}),
    ("--mask mask.png", {"mask": MASK}, {}),
    ("--noise sigmas.npy", {"noise": SIGMAS}, {"method": "wiener"}),
    ("--background sigmas.npy", {"background": SIGMAS}, {"method": "wiener"}),
    ("--no-despike", {"despike": False}, {"method": "wiener"}),
    ("--axes YXT", {"axes": "YXT"}, {}),
    ("--series", {"series": True}, {"method": "wiener", "axes": "YXQ"}),
    ("--no-series", {"series": False}, {"method": "wiener", "axes": "YXT"}),
    ("--channel-axis none", {"channel_axis": None}, {"method": "wiener"}),
    ("--channel-axis 0", {"channel_axis": 0}, {"method": "wiener"}),
    ("--dtype float64", {"dtype": "float64"}, {"method": "wiener"}),
    ("--tile 40", {"tile": 40}, {"method": "wiener"}),
    ("--max-memory 1.6MB", {"max_memory": "1.6MB"}, {"method": "wiener"}),
]


@pytest.fixture(autouse=True)
def _with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", IMAGE)
    np.save("psf.npy", HOOK)
    np.save("sigmas.npy", SIGMAS)
    write("mask.png", MASK.astype(np.uint8))


def restored(flags, source="in.npy --psf psf.npy"):
    assert main(["restore", *source.split(), "-o", "out.npy", *flags.split()]) == 0
    return np.load("out.npy")


@pytest.mark.parametrize(("flag", "option", "others"), OPTIONS, ids=[row[0] for row in OPTIONS])
def test_a_flag_does_what_its_option_does(flag, option, others):
    found = restored(" ".join([flag, *(f"--{name} {value}" for name, value in others.items())]))
    expected = restore(IMAGE, HOOK, **option, **others).image.astype(np.float32)
    np.testing.assert_array_equal(found, expected)
    assert not np.array_equal(found, restore(IMAGE, HOOK, **others).image)


def test_psf_clean():
    np.save("psf.npy", FLOORED)
    found = restored("--psf-clean")
    np.testing.assert_array_equal(found, restore(IMAGE, FLOORED, psf_clean=True).image)
    assert not np.array_equal(found, restore(IMAGE, FLOORED).image)


def test_threads(monkeypatch):
    used, split = set(), threads.split
    monkeypatch.setattr(threads, "cores", lambda: 4)
    monkeypatch.setattr(threads, "split", lambda *call: used.add(threads.count()) or split(*call))
    restored("--threads 3")
    assert used == {3}


def test_device(capsys):
    restored("--device cpu --json")
    report = json.loads(capsys.readouterr().out)
    assert (report["device"], report["notes"]) == ("cpu", [])  # `auto` would look for a GPU
    assert main(["restore", "in.npy", "--psf", "psf.npy", "--device", "cuda:999"]) == 2


def test_key_and_psf_key():
    np.savez("both.npz", a=IMAGE, b=GREY, psf=HOOK, other=HOOK[::-1])
    found = restored("--key b --psf-key other", "both.npz --psf both.npz")
    np.testing.assert_array_equal(found, restore(GREY, HOOK[::-1]).image)


def test_depth_and_save_psf():
    found = restored("--depth 16 --save-psf used.tif")
    assert found.dtype == np.uint16
    np.testing.assert_allclose(found / 65535, restore(IMAGE, HOOK).image.clip(0, 1), atol=1e-4)
    np.testing.assert_allclose(read("used.tif").data, HOOK[1:-1, 1:-1], rtol=1e-6)


def test_region():
    halves = [photographed(scenes.grey(150, 170), scenes.bell(s, 9))[0] for s in (1.5, 3)]
    np.save("in.npy", image := np.hstack(halves))
    found = restored("--region 0,152,132,152", "in.npy --psf auto")
    expected = restore(image, estimate_psf(image, region=(0, 152, 132, 152))).image
    np.testing.assert_array_equal(found, expected)
    assert not np.array_equal(found, restore(image, "auto").image)


def test_kind_and_size():
    np.save("in.npy", image := photographed(scenes.grey(150, 170), scenes.bell(1.5, 9))[0])
    found = restored("--psf-kind shake --psf-size 7", "in.npy --psf auto")
    np.testing.assert_array_equal(found, restore(image, estimate_psf(image, "shake", 7)).image)


def test_candidate(capsys):
    np.save("in.npy", image := photographed(scenes.grey(150, 170), HOOK)[0])
    second = estimate_psf(image, size=15).candidates[1]
    found = restored("--psf-size 15 --psf-candidate 2", "in.npy --psf auto")
    np.testing.assert_array_equal(found, restore(image, second).image)
    assert (
        main(["restore", "in.npy", "--psf", "auto", "--psf-kind", "disk", "--psf-candidate", "9"])
        == 2
    )
    assert "--psf-candidate is 9, but this picture has" in capsys.readouterr().err


@pytest.mark.parametrize(("flag", "field"), [("", True), ("--no-psf-field", False)])
def test_field(flag, field):
    np.save("in.npy", image := fields.star_frame((250, 310), along=2.6))
    expected = restore(image, estimate_psf(image, field=field))
    assert (expected.field is not None) == field
    np.testing.assert_array_equal(restored(flag, "in.npy --psf auto"), expected.image)


def test_bead():
    spots = scenes.counted(scenes.stars(count=12), scenes.bell(2, 8))[0].astype(np.float32)
    write("beads.tif", Picture(spots, "YX", spacing={"Y": 100, "X": 100}))
    restored("--bead 400 --save-psf used.tif --method none", "beads.tif --psf auto")
    found, plain = (estimate_psf(read("beads.tif"), "points", bead=nm).psf for nm in (400, None))
    assert read("used.tif").data.max() == pytest.approx(found.max())
    assert found.max() > 1.1 * plain.max()


def test_max_pixels_and_skip_existing():
    assert main(["restore", "in.npy", "--psf", "psf.npy", "--max-pixels", str(IMAGE.size - 1)]) == 2
    np.save("out.npy", [7])
    assert restored(f"--skip-existing --max-pixels {IMAGE.size}").tolist() == [7]


def test_scheduler(monkeypatch):
    def refuse(address, timeout):
        raise OSError(f"{address} was asked")

    monkeypatch.setattr("dask.distributed.Client", refuse)
    assert main(["restore", "in.npy", "--psf", "psf.npy", "--scheduler", "somewhere"]) == 2


def test_every_option_is_a_flag_and_every_flag_is_tested_here():
    flags = {
        p.name: p.opts + p.secondary_opts
        for p in typer.main.get_command(app).commands["restore"].params
    }
    assert set(inspect.signature(restore).parameters) - set(flags) == {
        "image",
        "denoiser",
        "progress",
    }
    del flags["images"]
    words = set(re.findall(r"[-\w]+", Path(__file__).read_text()))
    assert [name for name, spellings in flags.items() if not words & set(spellings)] == []


@pytest.mark.parametrize("flags", ["", "--method rl", "--precond M1 --strength 1.2", "--axes YXS"])
def test_the_settings_in_a_file_make_the_same_file_again(flags):
    os.mkdir("scans")
    for name, image in (("a.png", IMAGE), ("b.png", IMAGE[::-1] ** 2)):
        write(f"scans/{name}", image, depth=8)
    assert main(["restore", "scans", "--psf", "psf.npy", "-o", "sharp", *flags.split()]) == 0
    with Image.open("sharp/b.png") as file:
        note = next(text for text in file.text.values() if text.startswith("deblur "))
    settings = json.loads(note.split(" ", 2)[2])
    for figure in ("steps", "noise_used"):
        settings.pop(figure, None)
    again = restore(read("scans/b.png"), **settings)
    assert settings["method"] == again.report.method
    np.testing.assert_allclose(again.cast().astype(int), read("sharp/b.png").data, atol=1)
