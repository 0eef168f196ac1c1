import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from skimage import data

from deblur import read, write
from deblur.cli.app import main
from deblur.psf.spec import from_spec
from tests import scenes
from tests.scenes import likeness, photographed

DISK = from_spec("disk:radius=3")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("in.png", photographed(scenes.grey(160, 190), DISK)[0], depth=8)


def run(words):
    return main(words.split())


def test_a_model_is_printed_as_psf_takes_it(capsys):
    assert run("estimate in.png --kind disk -o psf.fits") == 0
    np.testing.assert_allclose(from_spec(capsys.readouterr().out), read("psf.fits").data)


def test_hints(capsys):
    assert run("restore in.png --psf auto --region 0,0,150,180 --save-psf k.tif --json") == 0
    report = json.loads(capsys.readouterr().out)
    assert report["estimate"].startswith("disk")
    assert report["confidence"] > 0.8
    assert likeness(read("k.tif").data, DISK) > 0.99


def test_the_sheet_and_picking_from_it(capsys):
    assert run("estimate in.png --sheet sheet.png --json") == 0
    candidates = json.loads(capsys.readouterr().out)["candidates"]
    assert len(candidates) >= 3
    assert np.asarray(Image.open("sheet.png")).std() > 30
    assert run("estimate in.png --candidate 2 -o k.tif --json") == 0
    assert json.loads(capsys.readouterr().out) == candidates[1]
    assert list(read("k.tif").data.shape) == candidates[1]["shape"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("restore in.png --psf disk:radius=3 --psf-kind disk", "--psf-kind is only for --psf auto"),
        ("restore in.png --psf disk:radius=3 --psf-size 9", "--psf-size is only for --psf auto"),
        ("restore in.png --psf auto --psf-kind wobble", "--psf-kind"),
        ("restore in.png --psf auto --psf-size 0", "--psf-size"),
        ("estimate in.png --sheet in.png", "never overwritten"),
        ("estimate in.png --sheet a.tif", "must be one of"),
        ("estimate in.png --sheet a.png -o a.png", "a file of its own"),
        ("estimate in.png --kind disk --candidate 9", "this picture has"),
    ],
)
def test_bad_flags(capsys, words, message):
    assert run(words) == 2
    assert message in capsys.readouterr().err


def test_a_sharp_jpeg_keeps_its_bytes_and_counts_as_unchanged(capsys):
    Image.fromarray(data.astronaut()[:200, 120:340]).save("sharp.jpg", quality=90)
    assert run("restore in.png sharp.jpg --psf auto -o out") == 0
    assert Path("out/sharp.jpg").read_bytes() == Path("sharp.jpg").read_bytes()
    assert "1 restored, 1 unchanged, 0 skipped, 0 failed" in capsys.readouterr().err


def test_an_unchanged_avif_keeps_its_ten_bits():
    levels = np.random.default_rng(0).integers(0, 1024, (40, 50, 3), np.uint16)
    Path("deep.avif").write_bytes(imagecodecs.avif_encode(levels, bitspersample=10))
    assert run("restore deep.avif --psf disk:radius=2 --method none") == 0
    assert Path("deep_restored.avif").read_bytes() == Path("deep.avif").read_bytes()


def test_the_model_shake_says_what_it_is(capsys):
    assert run("restore in.png --psf shake:size=5") == 0
    assert "synthetic model" in (said := capsys.readouterr().err)
    assert "--psf auto finds" in said
