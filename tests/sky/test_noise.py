"""Where a sky's noise comes from, and what becomes of its error map."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance

from deblur import read, restore, write
from deblur.cli.app import main
from tests.scenes import relative
from tests.sky.skies import PSF, SKY, empty, exposed, moffat, starlight

LIGHT = starlight()
SIGMA = np.where(np.arange(120)[:, None] < 60, 25, 100) * np.ones(200, np.float32)
FRAME = (LIGHT + SKY + SIGMA * np.random.default_rng(0).standard_normal(SIGMA.shape)).astype("f4")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(*extensions, **header):
    picture = fits.ImageHDU(FRAME, fits.Header(header), name="SCI")
    units = [fits.PrimaryHDU(), *extensions[:1], picture, *extensions[1:]]
    fits.HDUList(units).writeto("a.fits", checksum=True, overwrite=True)
    return read("a.fits")


@pytest.mark.parametrize("noise", [None, SIGMA], ids=["measured", "stated"])
def test_each_part_of_the_sky_keeps_its_own_noise(noise):
    result = restore(FRAME, PSF, noise=noise)
    assert result.report.method == "sky"
    assert np.std(empty((result.image - FRAME) / SIGMA)) < 0.15
    assert result.image[80:].max() > 3 * FRAME[80:].max()


def test_a_map_that_comes_with_the_picture_is_used():
    sigma = np.where(np.arange(200) < 80, 1000 * SIGMA, SIGMA)  # which rules the faint stars out
    expected = restore(FRAME, PSF, noise=sigma).image
    assert abs(expected - FRAME)[:, :70].max() < 1
    for picture in (
        saved(fits.ImageHDU(sigma, name="ERR")),
        saved(fits.ImageHDU(sigma**2, name="VAR")),
        saved(fits.ImageHDU(9e4 / sigma**2, name="WHT")),
        CCDData(FRAME, InverseVariance(sigma**-2), unit="adu"),
    ):
        assert relative(restore(picture, PSF).image - SKY, expected - SKY) < 0.01


def test_other_methods_do_not_take_it_unasked():
    picture = saved(fits.ImageHDU(SIGMA, name="ERR"))
    found, expected = (restore(one, PSF, method="rl", iterations=3) for one in (picture, FRAME))
    np.testing.assert_array_equal(found.image, expected.image)


def test_a_pixel_without_weight_stays_as_it_is_and_out_of_the_fit():
    weights = SIGMA**-2
    weights[20:26, 175:181] = 0
    picture = saved(fits.ImageHDU(weights, name="WHT"))
    picture.data[20:26, 175:181] += 9000
    change = restore(picture, PSF).image - picture.data
    assert abs(change[20:26, 175:181]).max() < 0.01
    assert abs(empty(change)[:50]).max() < 25


def test_a_headers_gain_counts_only_if_the_sky_allows_it():
    def restored(picture, **options):
        return restore(picture, PSF, **options).image

    np.testing.assert_array_equal(restored(saved(GAIN=120, EGAIN=0.8)), restored(FRAME, gain=1.25))
    np.testing.assert_array_equal(restored(saved(GAIN=0.001)), restored(FRAME))
    assert not np.array_equal(restored(FRAME, gain=1.25), restored(FRAME))


def test_an_error_map_is_renamed_once_it_no_longer_holds(capsys):
    others = [fits.ImageHDU(SIGMA, name=name) for name in ("ERR", "WHT", "DQ")]
    picture = saved(*others, PIXSCALE=0.4)
    write("copy.fits", picture)
    assert fits.getval("copy.fits", "EXTNAME", 1) == "ERR"
    assert main(["restore", "a.fits", "--psf", "moffat:fwhm=3.5,beta=3", "-o", "b.fits"]) == 0
    with fits.open("b.fits", checksum=True) as units:
        assert [unit.name for unit in units[1:]] == ["ERR_INPUT", "SCI", "WHT_INPUT", "DQ"]
        np.testing.assert_array_equal(units["ERR_INPUT"].data, SIGMA)
    told = capsys.readouterr().err
    assert "renamed" in told
    assert "to 1.9" in told
    assert "pixels (1.4" in told


def test_true_camera_values_draw_no_warning():
    report = restore(exposed(LIGHT), PSF, gain=1, background=SKY).report
    assert (report.method, report.noise) == ("sky", pytest.approx(SKY**0.5, rel=0.1))


@pytest.mark.filterwarnings("ignore:the result")
@pytest.mark.parametrize("psf", [moffat(2.1), moffat(2.6), moffat(2.3, beta=9)])
def test_bright_stars_do_not_mislead_the_other_methods(psf):
    frame = exposed(starlight((1e4, 1e5, 3e6), fwhm=2.3))
    assert 0.8 < restore(frame, psf, method="wiener").report.noise / SKY**0.5 < 2.2


def test_error_maps_and_masks_are_not_offered_as_the_picture():
    CCDData(FRAME, InverseVariance(SIGMA**-2), FRAME < 0, unit="adu").write("ccd.fits")
    picture = read("ccd.fits")
    np.testing.assert_array_equal(picture.data, FRAME)
    report = restore(picture, PSF).report
    assert (report.noise, "error map" in report.notes[0]) == (pytest.approx(25), True)
    units = [fits.ImageHDU(n * SIGMA, name=name, ver=n) for n in (1, 2) for name in ("SCI", "ERR")]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("chips.fits")
    np.testing.assert_array_equal(read("chips.fits", key="sci,2").data, 2 * SIGMA)
