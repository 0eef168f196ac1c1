import json

import numpy as np
import pytest
from PIL import Image

from deblur import PsfField, read, restore, write
from deblur.cli.app import main
from tests import dense, fields, scenes

PSFS = fields.turning((90, 110), 6, (3, 4), 8)
BLURRED = fields.photographed(scenes.colour(106, 126), PSFS)[0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", BLURRED)
    np.savez("field.npz", field=PSFS)
    write("sky.tif", fields.star_frame((250, 310), along=2.6), depth=32)


def run(words):
    return main(words.split())


@pytest.mark.parametrize(
    "psfs", ["--psf field.npz", "--psf field.npz --psf field.npz --psf other.npz"]
)
def test_a_field_is_read_and_the_saved_one_gives_the_same_picture(psfs):
    np.savez_compressed("other.npz", field=PSFS.astype("f4") ** 1.05, exposure=0.5)
    assert run(f"restore in.npy {psfs} --method wiener --save-psf saved.npz -o first.npy") == 0
    assert run("restore in.npy --psf saved.npz --method wiener -o again.npy") == 0
    np.testing.assert_allclose(np.load("again.npy"), np.load("first.npy"), atol=1e-4)
    expected = restore(BLURRED, PsfField(PSFS), method="wiener").image
    assert scenes.relative(np.load("first.npy"), expected) < 0.01


def test_another_format_gets_the_middle_and_a_note(capsys):
    assert run("restore in.npy --psf field.npz --method wiener --save-psf middle.tif") == 0
    assert "only its middle is written" in capsys.readouterr().err
    assert scenes.likeness(read("middle.tif").data, PSFS[1, 2]) > 0.9999


def test_the_grid_shows_each_psf_in_its_place():
    assert run("psf field.npz -o grid.png") == 0
    grid = np.asarray(Image.open("grid.png").convert("L"), float)
    for row, line in enumerate(np.split(grid, 3)):
        for column, cell in enumerate(np.split(line, 4, axis=1)):
            cell = cell[1:-1, 1:-1]
            zoom = np.gcd.reduce(np.flatnonzero(np.diff(cell, axis=0).any(axis=1)) + 1)
            assert scenes.likeness(cell[::zoom, ::zoom] ** 2, PSFS[row, column]) > 0.9999


def test_a_field_is_estimated_saved_and_drawn(capsys):
    assert run("estimate sky.tif -o found.npz --grid grid.png --json") == 0
    shape = json.loads(capsys.readouterr().out)["field"]
    assert list(np.load("found.npz")["field"].shape) == shape
    assert np.asarray(Image.open("grid.png")).std() > 30
    assert run("estimate sky.tif --no-field --json") == 0
    assert json.loads(capsys.readouterr().out)["field"] is None


@pytest.mark.parametrize("name", ["plain.npy", "unnamed.npz", "keyed.npz --psf-key psfs"])
def test_any_file_of_four_axes_is_a_field(name):
    np.save("plain.npy", PSFS)
    np.savez("unnamed.npz", PSFS)
    np.savez("keyed.npz", psfs=PSFS, dark=np.ones((9, 9)))
    assert run(f"restore in.npy --psf {name} --method wiener -o out.npy") == 0
    expected = restore(BLURRED, PsfField(PSFS), method="wiener").image
    np.testing.assert_allclose(np.load("out.npy"), expected, atol=1e-5)


def test_a_saved_field_knows_its_frame(capsys):
    assert run("restore in.npy --psf field.npz --method wiener --save-psf saved.npz") == 0
    np.save("crop.npy", BLURRED[:70])
    assert run("restore crop.npy --psf saved.npz --method wiener") == 0
    assert "is for a picture of 90 x 110 pixels" in capsys.readouterr().err


def test_a_field_in_matlabs_order_gets_a_warning(capsys):
    np.savez("turned.npz", field=fields.lens((90, 110), 1.5, 3, 3, (2, 3)).transpose(2, 3, 0, 1))
    assert run("restore in.npy --psf turned.npz --method wiener") == 0
    assert "read as 19 x 19 cells" in capsys.readouterr().err


def test_blur_takes_a_field():
    np.save("sharp.npy", scene := scenes.grey(90, 110))
    assert run("blur sharp.npy --psf field.npz -o soft.npy") == 0
    assert scenes.relative(np.load("soft.npy"), dense.spread(scene, PSFS)) < 1e-5


@pytest.mark.parametrize("command", ["restore sky.tif --psf bad.npz", "psf bad.npz -o grid.png"])
@pytest.mark.parametrize(
    ("psfs", "text"),
    [
        (PSFS[0], "(rows, columns, height, width)"),
        (PSFS[None, ..., None], "3-D stack"),
        (PSFS * (np.arange(4) != 1)[:, None, None], "cell [0, 1] is empty"),
    ],
)
def test_a_bad_file_gets_one_line(capsys, command, psfs, text):
    np.savez("bad.npz", field=psfs)
    assert run(command) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert text in line
