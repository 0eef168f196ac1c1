"""What `sky` does to stars, to the sky, and to what lies between them."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from deblur import DeblurWarning, InputError, Restorer, make_psf, restore
from deblur.sky.filters import highest, lowest
from tests.scenes import relative, unfitting_psf
from tests.sky import skies
from tests.sky.skies import PSF, RADII, SKY, cell, empty, exposed, moffat, moments, rings, starlight

FLUXES = 1e4, 3e4, 1e5, 5e5
FRAME = exposed(starlight(FLUXES))
NOISE = SKY**0.5


@pytest.fixture(scope="module")
def sharp():
    return restore(FRAME, PSF)


def test_flux_centre_and_width(sharp):
    assert (sharp.report.method, sharp.report.notes[:-1]) == ("sky", ())
    assert (sharp.report.fwhm, sharp.report.target) == pytest.approx((3.5, 1.925), rel=0.01)
    for row, column in np.ndindex(3, 4):
        cut = cell(sharp.image, row, column) - SKY
        assert cut[RADII <= 7].sum() == pytest.approx(FLUXES[column], rel=0.01, abs=900)
        if column >= 2:
            centre, widths = moments(cut)
            np.testing.assert_allclose(centre, skies.offset(row, column), atol=0.04)
            np.testing.assert_allclose(widths, sharp.report.target, rtol=0.05)
    assert (sharp.image - FRAME).sum() == pytest.approx(0, abs=1e-3 * 3 * sum(FLUXES))


def test_empty_sky_stays_as_it_is(sharp):
    assert np.std(empty(sharp.image - FRAME)) < 0.1 * NOISE
    assert sharp.report.noise == pytest.approx(NOISE, rel=0.1)


@pytest.mark.parametrize("stars", ["many", "one"])
@pytest.mark.parametrize(
    "psf",
    [moffat(3.9), moffat(3.2), moffat(beta=2.2), moffat(stretch=1.08)],
    ids=["wide", "narrow", "wings", "oval"],
)
def test_a_psf_that_is_a_little_off_leaves_no_ring(psf, stars):
    frame, column = (FRAME, 3) if stars == "many" else (FRAME[:40, 120:], 0)
    result = restore(frame, psf)
    assert ("own stars" in result.report.notes[0]) == (stars == "many")
    cut = cell(result.image, 0, column) - SKY
    assert abs(rings(cut)[1:]).max() < 0.8 * NOISE
    short, long = moments(cut)[1]
    assert long < min(1.06 * short, 0.65 * 3.5)


def test_a_psf_far_too_wide_draws_a_warning():
    with pytest.warns(DeblurWarning, match=r"1\.7 times as wide as the picture's stars"):
        restore(FRAME, moffat(6), method="sky")


def test_a_nebula_gains_and_its_stars_have_no_moats():
    scene, blurred = skies.clouds(FRAME.shape)
    frame, truth = exposed(starlight() + 2000 * blurred), 2000 * ndimage.gaussian_filter(scene, 0.8)
    result = restore(frame, PSF)
    assert result.report.method == "sky"
    before, after = (np.std(empty(one - truth)) for one in (frame, result.image))
    assert after < 0.75 * before
    for row in range(3):
        assert (rings(cell(result.image - SKY, row, 3)) > 0.8 * rings(cell(truth, row, 3))).all()


def test_a_pair_comes_apart_and_a_galaxy_stays_wide():
    light = starlight()
    cell(light, 0, 4)[:] = 1e5 * (moffat(at=(0, -2)) + moffat(at=(0, 2)))
    galaxy = np.exp(-RADII / 2.5)
    cell(light, 2, 4)[:] = ndimage.convolve(2e5 * galaxy / galaxy.sum(), PSF)
    image = restore(exposed(light), PSF).image - SKY
    assert cell(light, 0, 4)[19, 19] > 0.75 * cell(light, 0, 4).max()
    assert cell(image, 0, 4)[19, 19] < 0.4 * cell(image, 0, 4).max()
    truth = ndimage.gaussian_filter(2e5 * galaxy / galaxy.sum(), 0.8)
    assert relative(cell(image, 2, 4), truth) < 0.4 * relative(cell(light, 2, 4), truth)


def test_saturated_stars_do_not_ring():
    result = restore(FRAME.clip(0, 4500), PSF)
    assert "far into saturation" in result.report.notes[0]
    slightly, far = (cell(result.image, 1, column) - SKY for column in (2, 3))
    assert slightly[RADII <= 7].sum() == pytest.approx(1e5, rel=0.06)
    assert np.diff(rings(far)).max() < 0.3 * NOISE
    assert min(rings(slightly).min(), rings(far).min()) > -0.5 * NOISE


def test_stars_keep_their_colour_under_psfs_of_their_own():
    colours = (3.8, 1), (3.5, 0.6), (3.2, 0.3)
    frame = np.dstack([exposed(k * starlight(fwhm=w), seed=c) for c, (w, k) in enumerate(colours)])
    image = restore(frame, [moffat(width) for width, _ in colours]).image - SKY
    core = cell(image, 1, 3)[19, 18:21]
    np.testing.assert_allclose(core / core[:, :1], np.tile([1, 0.6, 0.3], (3, 1)), rtol=0.04)


def test_a_gradient_edges_and_cosmic_rays_neither_spread_nor_hold_stars_back(sharp):
    frame = np.pad(FRAME, [(0, 30), (0, 0)], "reflect") + 4 * np.arange(200, dtype=np.float32)
    frame[-30:] = exposed(0 * frame[-30:], sky=300) + 4 * np.arange(200)
    frame[-8:] = 0
    frame[range(20, 26), range(180, 186)] += 3000
    frame[80, 170:175] += 400
    result = restore(frame, PSF)
    assert (result.report.method, result.report.outliers >= 8 * 200 + 11) == ("sky", True)
    change = result.image - frame
    assert abs(change[118:]).max() < NOISE
    assert abs(change[:100, 165:192]).max() < 2 * NOISE
    expected = (sharp.image - FRAME)[:, :160]
    assert relative(change[:120, :160], expected) < 0.03


@pytest.mark.parametrize("level", [0.3, 3])
def test_flux_is_kept_with_few_photons(level):
    light = starlight((500, 800), rows=2) + level * skies.clouds((80, 120))[1]
    frame = exposed(light, sky=0).astype(np.uint16)
    result = restore(frame, PSF, noise="poisson")
    assert result.report.method == "sky"
    assert result.image.sum() == pytest.approx(frame.sum(), rel=0.01)
    assert cell(result.image, 1, 1)[RADII < 1.5].sum() > 2 * cell(frame, 1, 1)[RADII < 1.5].sum()


def test_noise_that_neighbours_share_is_not_taken_for_a_nebula():
    frame, psf = (ndimage.gaussian_filter(one, 0.8) for one in (FRAME, PSF))
    assert empty(restore(frame, psf).image).std() < 1.1 * empty(frame).std()


def test_the_target_and_the_strength():
    restorer = Restorer(FRAME, PSF, target=2.6)
    for strength, expected in ((1, 2.6), (2, (2.6 * 3.5) ** 0.5)):
        image = restorer.restore(strength=strength).image
        np.testing.assert_allclose(moments(cell(image, 0, 3) - SKY, 6)[1], expected, rtol=0.03)
    narrowest = restore(FRAME[:40], PSF, target=0.5).report
    assert (narrowest.target, "widened" in narrowest.notes[0]) == (1.3, True)
    with pytest.raises(InputError, match=r"less than the PSF's FWHM of 3\.5"):
        restore(FRAME, PSF, target=5)
    with pytest.raises(InputError, match="two axes"):
        restore(np.ones((9, 9, 9)), np.ones((3, 3, 3)), method="sky")


def test_tiles_dask_and_batches_agree(sharp):
    tiled = restore(da.from_array(FRAME, 64), PSF, tile=120).image.compute()
    assert relative(tiled - SKY, sharp.image - SKY) < 0.02
    batch = restore(np.stack([FRAME[::-1], FRAME]), PSF).image
    assert relative(batch[1], sharp.image) < 1e-5


def test_an_even_lopsided_psf_neither_shifts_nor_mirrors():
    psf = (PSF + 0.5 * moffat(at=(1, 2)))[:-1, :-1] / 1.5
    scene = np.zeros((60, 90))
    scene[20, 60] = 3e5
    frame = exposed(ndimage.convolve(scene, psf))
    frame[40:44, 10:20] = np.nan
    image = restore(frame, psf).image
    np.testing.assert_array_equal(np.isnan(image), np.isnan(frame))
    np.testing.assert_allclose(moments(cell(image, 0, 1) - SKY)[0], 0, atol=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (17, 9)])
@pytest.mark.filterwarnings("ignore:the PSF is larger")
def test_a_tiny_sky(shape):
    frame = exposed(np.zeros(shape))
    np.testing.assert_allclose(restore(frame, PSF, method="sky").image, frame, atol=2 * NOISE)


@pytest.mark.parametrize("reach", [1, 2, 6, 20])
def test_local_extremes_are_scipys(random, reach):
    x = random.random((2, 1, 13, 17))
    side = (1, 1, 2 * reach + 1, 2 * reach + 1)
    np.testing.assert_array_equal(highest(x, reach), ndimage.maximum_filter(x, side))
    np.testing.assert_array_equal(lowest(x, reach), ndimage.minimum_filter(x, side))


def test_diffraction_rings_are_no_cosmic_rays():
    psf, scene = make_psf("airy:fwhm=2.5"), np.zeros((80, 120))
    scene[20::40, 20::40] = 1e6
    result = restore(exposed(ndimage.convolve(scene, psf)), psf)
    assert not [note for note in result.report.notes if "own stars" in note]
    assert result.image.min() > SKY - 6 * NOISE
    assert (cell(result.image, 1, 1) - SKY)[RADII <= 3].sum() == pytest.approx(1e6, rel=0.02)


def test_a_ragged_empty_corner_makes_no_stars():
    y, x = np.indices(FRAME.shape)
    frame = FRAME * ((y > 0.1 * x + 20 + 3 * (x // 9 % 2)) & (x + 0.05 * y < 190))
    image = restore(frame, PSF, method="sky").image
    assert abs(empty(image - frame)).max() < NOISE


def test_a_saturated_neighbour_does_not_raise_a_stars_ground():
    light = starlight((1e6, 0), rows=2)
    light += 1e6 * np.exp(-(np.hypot(*(np.indices(light.shape).T - (45, 58)).T) ** 2) / 40)
    image = restore(exposed(light).clip(0, 65535), PSF, method="sky").image
    assert abs(rings(cell(image, 0, 0) - SKY)[1:]).max() < NOISE


@unfitting_psf
def test_stars_that_saturate_softly_or_wrap_around_get_no_moats():
    light = starlight((1e5, 2e6), rows=2)
    plate = 9000 * np.tanh(light / 9000)
    for frame in (exposed(plate), exposed(light) % 65536):
        image = restore(frame, PSF, method="sky").image
        assert ndimage.uniform_filter(image, 3).min() > SKY - 2 * NOISE
