import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
from scipy import signal

from deblur import DeblurWarning, restore
from tests import scenes
from tests.scenes import HOOK, bell, photographed, relative

SCENE = scenes.grey(150, 190)
BLURRED = photographed(SCENE, HOOK)[0]
WIDE = np.kron(HOOK, np.ones((3, 3)))


@pytest.mark.parametrize("options", [{}, {"method": "wiener"}, {"tile": 80}], ids=str)
def test_a_psf_that_is_too_wide_is_named(options):
    with pytest.warns(DeblurWarning, match="too wide|halo"):
        report = restore(BLURRED, WIDE, **options).report
    assert "too wide" in report.warnings[-1]
    right = restore(BLURRED, HOOK, **options).report
    assert not right.warnings
    assert report.check["overshoot"] > 3 * right.check["overshoot"]
    assert report.check["ringing"] > 2 * right.check["ringing"]


def test_the_rims_of_clipped_lamps_in_a_jpeg_are_no_misfit():
    scene = scenes.colour(160, 200)
    lamps = 8 * (scene.mean(axis=2, keepdims=True) > 0.7)
    light = photographed(scene**2.2 * (1 + lamps), HOOK, sigma=0.002)[0]
    stored = np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype("u1")
    picture = iio.imread(iio.imwrite("<bytes>", stored, extension=".jpg", quality=85))
    assert restore(picture, HOOK, gamma=2.2).report.check["residual"] < 0.015
    with pytest.warns(DeblurWarning, match="too wide"):
        restore(picture, WIDE, gamma=2.2)


def test_a_lazy_result_warns_as_it_is_computed():
    result = restore(da.from_array(BLURRED), WIDE)
    assert result.report.check is None
    with pytest.warns(DeblurWarning, match="too wide"):
        result.image.compute()


def test_the_residual_is_that_of_the_result_blurred_again():
    result = restore(BLURRED, HOOK)
    residual = signal.convolve2d(result.image, HOOK, "valid") - BLURRED[4:-4, 5:-5]
    contrast = np.ptp(np.percentile(BLURRED, [0.1, 99.9]))
    assert result.report.check["residual"] == pytest.approx(residual.std() / contrast, rel=0.05)


@pytest.mark.parametrize(("name", "shape"), [("columns", (1, -1)), ("rows", (-1, 1))])
def test_lines_with_offsets_of_their_own_are_named(random, name, shape):
    offsets = 0.01 * random.standard_normal(BLURRED.shape[shape.index(-1)]).reshape(shape)
    with pytest.warns(DeblurWarning, match=name):
        restore(BLURRED + offsets, HOOK)


def test_a_psf_in_fft_order_is_named_and_psf_clean_mends_it():
    psf = bell(1.5, 6) * np.linspace(0.8, 1.2, 13)
    blurred = photographed(SCENE, psf / psf.sum())[0]
    wrapped = np.fft.ifftshift(np.pad(psf, [(10, 9), (14, 13)]))
    with pytest.warns(DeblurWarning) as caught:
        restore(blurred, wrapped)
    assert "FFT order" in str(caught[0].message)
    found = restore(blurred, wrapped, psf_clean=True).image
    assert relative(found, restore(blurred, psf).image) < 1e-3


def test_haze_from_beyond_a_stack_is_no_misfit(random):
    """The PSF is deeper than the stack, and most of the light comes from slices outside it."""
    z, y, x = np.ogrid[-10:11, -8:9, -8:9]
    width = 1 + abs(z) / 3
    psf = np.exp(-(x * x + y * y) / (2 * width**2)) / width**2
    scene = 1 + 3000 * (random.random((28, 64, 70)) < 0.002)
    stack = random.poisson(20 * signal.fftconvolve(scene, psf / psf.sum(), "valid"))
    assert not restore(stack, psf, iterations=30).report.warnings
