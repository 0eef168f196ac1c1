"""What counts as a sky, and what counts as a star."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from deblur import InputError, Picture, Restorer, estimate_psf, make_psf
from tests.sky import skies
from tests.sky.skies import PSF, RADII, cell, exposed, moffat, starlight


def method_for(image, **options):
    return Restorer(image, PSF, **options).restore((0, 0, 2, 2)).report.method


@pytest.mark.parametrize(("radius", "method"), [(12, "rl"), (70, "photo")])
def test_a_planet_or_the_moon_is_no_sky(radius, method):
    disk = np.hypot(*(np.indices((160, 170)) - 80)) < radius
    frame = exposed(ndimage.convolve(100.0 * data.moon()[100:260, 200:370] * disk, PSF), sky=20)
    assert method_for(Picture(frame, arcseconds=0.2)) == method
    assert method_for(frame, gain=1) == "rl"


def test_a_galaxy_without_stars_is_a_sky_if_its_file_says_so():
    frame = exposed(3000 * np.exp(-np.hypot(*(np.indices((90, 100)) - 45)) / 25))
    assert method_for(Picture(frame, arcseconds=1)) == "sky"


def light_within(psf, radius):
    return psf[np.hypot(*(np.indices(psf.shape).T - np.array(psf.shape) // 2).T) <= radius].sum()


def test_the_psf_ignores_galaxies_cosmic_rays_and_saturated_stars(random):
    light = np.vstack([starlight((3e4, 6e4, 3e6), rows=3), np.zeros((200, 160))])
    for row, column in np.ndindex(5, 4):
        galaxy = np.exp(-RADII / random.uniform(0.7, 2))
        cell(light, 3 + row, column)[:] = ndimage.convolve(1e5 * galaxy / galaxy.sum(), PSF)
    frame = exposed(light).clip(0, 20000)
    for y in range(5, 115, 10):
        frame[y, 130 : 133 + y % 3] += 6000
    found = estimate_psf(frame)
    assert (found.kind, found.fwhm) == ("points", pytest.approx((3.5, 3.5), rel=0.04))


@pytest.mark.parametrize("beta", [2.2, 5])
def test_the_psf_of_a_crowded_field_keeps_its_wings(random, beta):
    scene, psf = np.zeros((240, 300)), moffat(3, beta)
    scene[random.integers(0, 240, 1200), random.integers(0, 300, 1200)] = (
        500 * random.random(1200) ** -1.1
    )
    light = signal.fftconvolve(scene, psf, "same").clip(0) + 100 * skies.clouds(scene.shape)[1]
    found = estimate_psf(exposed(light))
    assert found.kind == "points"
    for radius in (2, 5, 10):
        assert light_within(found.psf, radius) == pytest.approx(light_within(psf, radius), abs=0.03)


def test_stars_on_a_steep_gradient_are_a_sky():
    assert method_for(exposed(starlight((1e4, 3e4))) + 100 * np.arange(120)) == "sky"


def test_many_fat_cosmic_rays_are_no_stars(random):
    hits = np.zeros((160, 200))
    for y, x, turn in random.uniform((10, 10, 0), (150, 190, 7), (50, 3)):
        along = np.arange(random.integers(2, 8))
        hits[(y + along * np.sin(turn)).astype(int), (x + along * np.cos(turn)).astype(int)] += 2000
    frame = exposed(starlight(rows=4)) + ndimage.gaussian_filter(hits, 0.6)
    assert estimate_psf(frame, "points").fwhm == pytest.approx((3.5, 3.5), rel=0.04)


@pytest.mark.filterwarnings("ignore:the result rings")
def test_a_photograph_with_clipped_lamps_is_no_sky(random):
    scene, disk = 0.4 * data.camera()[60:316, 140:396], make_psf("disk:radius=4")
    for y, x in random.integers(15, 240, (14, 2)):
        scene[y : y + 3, x : x + 3] = 6000
    flat = 1 - np.arange(256) / 5000  # which hides that they are clipped
    image = (ndimage.convolve(scene, disk) + random.standard_normal(scene.shape)).clip(
        0, 255 / flat
    )
    assert Restorer(image, disk).restore((0, 0, 2, 2)).report.method == "photo"


def test_a_photograph_is_not_refused_for_the_memory_that_a_sky_would_need():
    image, options = np.tile(data.camera()[:300], 2), {"max_memory": "3MiB"}
    with pytest.raises(InputError, match="needs"):
        Restorer(image, "gaussian:sigma=3", method="sky", **options)
    restorer = Restorer(ndimage.gaussian_filter(image, 3), "gaussian:sigma=3", **options)
    assert restorer.restore((0, 0, 2, 2)).report.method == "photo"
