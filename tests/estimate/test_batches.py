import dask.array as da
import numpy as np
import pytest

from deblur import DeblurWarning, Picture, Restorer, restore
from deblur.outputs.summary import summary
from tests import scenes
from tests.scenes import HOOK, aligned_gain, likeness, photographed

SCENE = scenes.grey(170, 190)


@pytest.fixture(scope="module")
def burst():
    """Another shake, the middle picture's twice, and a blank frame."""
    psfs = HOOK[::-1], HOOK, HOOK
    frames = [photographed(SCENE, psf, seed=seed)[0] for seed, psf in enumerate(psfs)]
    frames = np.array([*frames, np.full_like(frames[0], 0.4)])
    with pytest.warns(DeblurWarning, match="too little structure"):
        restorer = Restorer(Picture(frames, "TYX"), "auto")
    return frames, restorer, restorer.restore()


def test_a_picture_shares_the_kernel_only_if_that_fits(burst):
    frames, _, result = burst
    other, same, middle, blank = result.psfs
    np.testing.assert_array_equal(same, middle)
    np.testing.assert_array_equal(result.psf, middle)
    assert min(likeness(other, HOOK[::-1]), likeness(middle, HOOK)) > 0.93
    assert blank.size == 1
    truth = photographed(SCENE, HOOK)[1]
    assert min(aligned_gain(result.image[i], frames[i], truth) for i in range(3)) > 3
    np.testing.assert_array_equal(result.image[3], frames[3])


def test_each_picture_has_its_own_report(burst):
    result = burst[2]
    assert result.report.method == ["photo", "photo", "photo", "none"]
    assert [bool(one.warnings) for one in result.reports] == [False, False, False, True]
    assert result.report.warnings == result.reports[3].warnings
    assert result.report.confidence == [one.confidence for one in result.reports]
    assert "too little" in result.reports[3].estimate
    assert "shake" in result.report.estimate


def test_the_summary_tells_of_all_though_one_has_no_figures(burst):
    text = summary(burst[2].report, 0)
    assert text.startswith("found several PSFs (confidence 0% to 99%), photo and none")
    assert "nan" not in text


def test_a_window_of_it(burst):
    _, restorer, result = burst
    window = restorer.restore((40, 50, 60, 70)).image
    assert scenes.psnr(window, result.image[:, 40:100, 50:120]) > 35


def test_a_dask_array_gives_the_same(burst):
    frames, _, result = burst
    with pytest.warns(DeblurWarning, match="too little structure"):
        lazy = restore(da.from_array(frames.transpose(1, 2, 0)), "auto", axes="YXT")
    np.testing.assert_allclose(lazy.image.compute().transpose(2, 0, 1), result.image, atol=1e-3)
