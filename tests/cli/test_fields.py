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
    write("sky.tif", fields.star_frame((250, 310), along=2.6)[0], depth=32)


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


@pytest.mark.parametrize(("flag", "has_field"), [("", True), ("--no-psf-field", False)])
def test_auto_takes_a_field_unless_it_is_told_not_to(capsys, flag, has_field):
    assert run(f"restore sky.tif --psf auto {flag} --json") == 0
    assert ("a field" in json.loads(capsys.readouterr().out)["estimate"]) == has_field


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
