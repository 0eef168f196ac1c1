"""PSFs from stacks of beads."""

import numpy as np
import pytest
from scipy import ndimage, signal

from deblur import DeblurWarning, InputError, Picture, estimate_psf, make_psf, restore
from deblur.psf.measured import cleaned, has_second_bead
from deblur.psf.points import half_widths
from tests.scenes import HOOK
from tests.stack.specimens import OPTICS, PSF, SPECIMEN, exposed

SPACING = {"Z": 300, "Y": 110, "X": 110}
PLACES = [(13, 20, 22), (14, 21, 60), (13, 22, 98), (14, 60, 20), (12, 59, 59), (13, 61, 97)]


def beads(psf=PSF, places=PLACES, flux=5e5):
    scene = np.zeros((27, 82, 120))
    scene[tuple(np.transpose(places))] = flux
    return exposed(scene, psf)


def distance(found, psf):
    """The share of the light that lies elsewhere, after the best shift."""
    shape = np.maximum(found.shape, psf.shape)
    found, psf = (np.pad(one, [(0, n) for n in 2 * shape - one.shape]) for one in (found, psf))
    match = signal.correlate(psf, found, "same")
    shift = np.subtract(np.unravel_index(match.argmax(), match.shape), shape)
    return abs(np.roll(found, shift, (0, 1, 2)) / found.sum() - psf).sum() / 2


def test_the_cone_is_kept_and_a_pair_is_left_out():
    found = estimate_psf(beads(places=[*PLACES, (13, 24, 25)]), "points")
    assert found.points == 5
    assert distance(found.psf, PSF) < 0.06


@pytest.mark.parametrize("shift", [(4, 0, 0), (0, 1, 5)])
def test_beads_with_two_lobes_are_found(shift):
    psf = np.pad(PSF, 5)
    psf = (psf + np.roll(psf, shift, (0, 1, 2))) / 2
    found = estimate_psf(beads(psf), "points")
    assert found.points >= 5
    assert distance(found.psf, psf) < 0.15


def test_one_bead_is_recognized_without_a_hint():
    found = estimate_psf(beads(places=PLACES[4:5]))
    assert (found.kind, found.points) == ("points", 1)
    assert distance(found.psf, PSF) < 0.1


def test_crowded_beads_get_a_warning(random):
    places = [(13, y, x) for y, x in random.integers(3, (79, 117), (45, 2))]
    with pytest.warns(DeblurWarning, match="crowded"):
        estimate_psf(beads(make_psf(f"widefield:{OPTICS},depth=27"), places), "points")


def test_an_aberration_keeps_its_side():
    psf = make_psf(f"widefield:{OPTICS},size=25,depth=19,sample_index=1.42,focus=20um")
    found = estimate_psf(beads(psf), "points").psf
    assert distance(found, psf) < 0.12 < distance(found[::-1], psf)


def test_a_beads_own_size_is_taken_out():
    z, y, x = np.mgrid[-7:8, -13:14, -13:14] * np.reshape([100, 110 / 3, 110 / 3], (3, 1, 1, 1))
    ball = (z * z + y * y + x * x < 250**2).reshape(5, 3, 9, 3, 9, 3).mean(axis=(1, 3, 5))
    picture = Picture(beads(ndimage.convolve(PSF, ball), flux=2e5), "ZYX", spacing=SPACING)
    true = half_widths(PSF)[-1]
    assert estimate_psf(picture, "points").fwhm[-1] > 1.6 * true
    assert estimate_psf(picture, bead=500).fwhm[-1] == pytest.approx(true, rel=0.25)


@pytest.mark.parametrize(
    ("options", "spacing", "message"),
    [
        ({"bead": 0.17}, SPACING, "in nm"),
        ({"bead": 5000}, SPACING, "but these look"),
        ({"bead": 170, "kind": "disk"}, SPACING, "only for the kind points"),
        ({"bead": 170}, {}, "needs the voxel's size"),
    ],
)
def test_a_bead_that_cannot_be_is_refused(options, spacing, message):
    with pytest.raises(InputError, match=message):
        estimate_psf(Picture(beads(), "ZYX", spacing=spacing), **options)


def test_one_noisy_bead_is_cleaned_without_losing_its_cone():
    assert distance(cleaned(beads(flux=1e6)[2:, 4:37, 8:41].astype(float)), PSF) < 0.08


def test_a_second_bead_is_named_and_a_shake_is_none():
    assert not has_second_bead(PSF)
    assert not has_second_bead(HOOK)
    with pytest.warns(DeblurWarning, match="second bead"):
        restore(exposed(SPECIMEN), PSF + 0.4 * np.roll(PSF, (7, 8), (1, 2)), method="none")
