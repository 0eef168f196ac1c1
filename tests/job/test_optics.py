"""Microscope models that take their parameters from the picture's file."""

import numpy as np
import pytest

from deblur import InputError, Picture, make_psf, read, restore
from deblur.cli.app import main

SPACING = {"Z": 200, "Y": 80, "X": 80}
STATED = {"na": 1.2, "index": 1.33, "wavelengths": (460, 600), "excitations": (405, 561)}
TEXT = "na=1.2,index=1.33,pixel=80,step=200"


def used(psf, optics=STATED, spacing=SPACING):
    picture = Picture(np.ones((7, 2, 70, 80)), "ZCYX", spacing=spacing, optics=optics)
    return restore(picture, psf, method="none")


@pytest.mark.parametrize(
    ("name", "rest"),
    [("widefield", ["depth=13"] * 2), ("confocal", ["excitation=405", "excitation=561"])],
)
def test_each_channel_gets_the_psf_of_its_wavelength(name, rest):
    for found, wavelength, own in zip(used(name).psf, (460, 600), rest, strict=True):
        text = f"{name}:{TEXT},wavelength={wavelength},{own}"
        expected = used(text, optics={}).psf
        assert found.max() == pytest.approx(expected.max())


def test_the_text_overrules_the_file_and_may_differ_by_channel():
    assert isinstance(used("widefield:wavelength=500").psf, np.ndarray)
    first, second = used(["widefield:wavelength=600", "widefield"]).psf, used("widefield").psf[1]
    np.testing.assert_allclose(first, second)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"optics": {}}, "widefield:na=…,wavelength=…,index=…$"),
        ({"spacing": {"X": 80, "Y": 80}}, "distance between slices"),
        ({"optics": STATED | {"wavelengths": (460, None)}}, "for channel 2"),
    ],
)
def test_what_is_missing_is_listed(change, message):
    with pytest.raises(InputError, match=message):
        used("widefield", **change)


def test_coarse_sampling_gets_a_note():
    def notes(**spacing):
        found = used("widefield", spacing=SPACING | spacing).report.notes
        return " ".join(note for note in found if "coarse" in note)

    assert notes() == ""
    assert "a pixel of 96 nm, not 200" in notes(X=200, Y=200)
    assert "a step of 304 nm, not 1000" in notes(Z=1000)


def test_the_command_line_prints_that_note(tmp_path, capsys):
    np.save(path := tmp_path / "stack.npy", np.ones((6, 20, 20)))
    psf = "widefield:na=1.2,wavelength=460,index=1.33,pixel=200,step=250"
    assert main(["restore", str(path), "--psf", psf, "--method", "none"]) == 0
    assert "note: the sampling is too coarse" in capsys.readouterr().err


def test_a_written_model_states_its_voxel(tmp_path):
    text = f"widefield:{TEXT},wavelength=500"
    assert main(["psf", text, "-o", str(tmp_path / "psf.tif")]) == 0
    assert read(tmp_path / "psf.tif").spacing == pytest.approx(SPACING)
    np.testing.assert_allclose(read(tmp_path / "psf.tif").data, make_psf(text), rtol=1e-5)
