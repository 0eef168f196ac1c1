"""With its true PSF, the default is never 0.5 dB below its input. `CASES=1000` runs more."""

import os

import pytest

from deblur import restore
from tests.generated import case, gain


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("CASES", "100"))))
def test_the_default_is_never_worse_than_its_input(seed):
    name, image, psf, truth = case(seed)
    assert gain(restore(image, psf).image, image, truth) > -0.5, name


# A seed for each rare kind, and the gain in dB that it must reach.
RARE = {
    "a point's streak is no track": (121, 10),
    "sharp points all over are no noise": (241, 10),
    "print under nearly no blur is no sky": (237, -0.5),
    "thin strokes are no tracks": (1127, 10),
    "thin strokes are no noise that follows the brightness": (1477, 1),
    "the polish gives thin strokes back": (1702, 2),
    "a lone star that no pixel held out shows": (2831, 3),
    "the highest pixel of a noisy ground is not clipped": (1845, 10),
    "specks of noise are no lights": (4148, 3),
    "a noisy ramp under a wide PSF": (2194, 5),
    "a hill on a level ground": (1119, -0.5),
    "noise that may be texture": (1583, -0.5),
    "texture that may be noise": (1908, -0.5),
    "stripes along a motion": (863, -0.5),
    "smooth waves get no hard edges": (948, 1),
}


@pytest.mark.parametrize("kind", RARE)
def test_rare_kinds(kind):
    seed, least = RARE[kind]
    _, image, psf, truth = case(seed)
    assert gain(restore(image, psf).image, image, truth) > least


# The check takes grain that has come back for ringing, where no part of the picture is flat.
@pytest.mark.filterwarnings("ignore:the result rings")
def test_fine_grain_under_a_psf_of_a_few_pixels_comes_back():
    _, image, psf, truth = case(538)
    assert gain(restore(image, psf).image, image, truth) > 2


def test_a_note_says_when_the_default_holds_back():
    _, image, psf, _ = case(RARE["stripes along a motion"][0])
    assert any("was applied" in note for note in restore(image, psf).report.notes)
    assert not any("was applied" in note for note in restore(image, psf, method="tv").report.notes)
