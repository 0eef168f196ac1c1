import logging
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from deblur import DeblurWarning, InputError, Restorer, restore
from deblur.methods import METHODS
from deblur.sensor import inspection, patches
from deblur.variational import rl
from tests import scenes
from tests.scenes import HOOK, LINE, photographed, psnr, relative

LARGE, TRUTH = photographed(data.camera()[:430] / 255, HOOK, sigma=0.01)
SMALL = LARGE[90:170, 170:270]


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or function(*a, **k))
    return calls


@pytest.mark.parametrize("method", ["auto", "tv", "wiener", "rl"])
def test_a_window_is_as_good_as_that_part_of_the_whole(method):
    restorer = Restorer(LARGE, HOOK, method=method)
    whole = restorer.restore()
    for top, left, height, width in ((90, 120, 256, 256), (0, 0, 256, 256), (166, 246, 256, 256)):
        part = np.s_[top : top + height, left : left + width]
        window = restorer.restore((top, left, height, width))
        assert psnr(window.image, TRUTH[part]) == pytest.approx(
            psnr(whole.image[part], TRUTH[part]), abs=0.15
        )
        assert relative(window.image, whole.image[part]) < 0.01
        assert window.report.window == (top, left, height, width)
        for decision in ("method", "noise", "steps", "parameter", "background", "saturation"):
            assert getattr(window.report, decision) == getattr(whole.report, decision)


@pytest.mark.parametrize(
    ("method", "boundary", "mode"),
    [("photo", "reflect", "reflect"), ("rl", "reflect", "reflect"), ("tsvd", "zero", "constant")],
)
def test_a_boundary_rule_holds_only_at_the_pictures_own_edges(random, method, boundary, mode):
    sharp, part = data.camera()[:300, 100:440] / 255, np.s_[100:200, 110:230]
    image = ndimage.convolve(sharp, LINE, mode=mode) + random.normal(0, 0.004, sharp.shape)
    options = {"method": method, "boundary": boundary}
    restorer = Restorer(image, LINE, **options)
    whole, tiled = restorer.restore().image, restore(image, LINE, tile=170, **options).image
    assert psnr(restorer.restore(part).image, sharp[part]) > psnr(whole[part], sharp[part]) - 0.5
    assert psnr(tiled, sharp) > psnr(whole, sharp) - 0.5


@pytest.mark.parametrize("method", ["photo", "wiener", "rl", "tsvd", "lsqr"])
def test_a_window_deep_inside_a_mask_gets_the_pictures_mean_and_no_warning(method):
    mask = np.zeros(LARGE.shape, bool)
    mask[100:300, 100:300] = True
    window = Restorer(LARGE, HOOK, mask=mask, method=method).restore((190, 190, 20, 20))
    np.testing.assert_allclose(window.image, LARGE[~mask].mean(), atol=0.05)
    assert window.report.warnings == ()


def test_a_window_of_empty_sky_keeps_the_method_of_the_whole_picture():
    sky = scenes.counted(scenes.stars(), HOOK)[0]
    assert Restorer(sky, HOOK).restore((0, 0, 5, 5)).report.method == "rl"


def test_a_window_cuts_y_and_x_and_keeps_every_other_axis():
    colour = photographed(scenes.colour(), HOOK)[0]
    image = np.stack([colour, colour**2], axis=-1).transpose(1, 2, 0, 3)
    image[40, 1, 50, 0] = image[0, 0, 0, 0] = np.nan
    restorer = Restorer(image, HOOK, axes="XCYT", method="wiener", noise=0.01)
    window = restorer.restore(np.s_[45:60, 30:-20])
    assert window.report.shape == window.image.shape == (70, 3, 15, 2)
    assert window.report.missing == [1, 0]
    np.testing.assert_allclose(window.image, restorer.restore().image[30:-20, :, 45:60], atol=0.02)
    stack = Restorer(np.ones((6, 20, 30)), scenes.bell(1, 1, ndim=3))
    assert stack.restore((2, 3, 4, 5)).image.shape == (6, 4, 5)


@scenes.unfitting_psf
def test_a_window_of_a_periodic_or_an_unchanged_picture_is_exactly_that_part():
    for options in ({"boundary": "periodic"}, {"method": "none"}):
        restorer = Restorer(LARGE[:200, :220], HOOK, **options)
        expected = restorer.restore().image[5:25, 7:17]
        np.testing.assert_array_equal(restorer.restore((5, 7, 20, 10)).image, expected)


@pytest.mark.parametrize("tile", [None, 90])
def test_a_window_of_a_dask_array_is_lazy_and_equals_that_of_the_array(tile):
    window, options = (100, 30, 170, 150), {"method": "wiener", "tile": tile}
    lazy = Restorer(da.from_array(LARGE, 64), HOOK, **options).restore(window, 1.4).image
    assert lazy.chunks == ((28, 64, 64, 14), (34, 64, 52))
    expected = Restorer(LARGE, HOOK, **options).restore(window, 1.4)
    np.testing.assert_allclose(lazy.compute(), expected.image, atol=1e-5)
    assert expected.report.tiles == (4 if tile else 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"window": (70, 0, 20, 20)}, "inside the picture"),
        ({"window": (0, 0, 0, 20)}, "not be empty"),
        ({"window": (-1, 0, 5, 5)}, "at least 0"),
        ({"window": (0, 0, 5.5, 5)}, "whole number"),
        ({"window": (0, 0, 5)}, "top, left, height, width"),
        ({"window": np.s_[::2, :]}, "top, left, height, width"),
        ({"window": np.s_[0.0:5.0, :]}, "whole numbers"),
        ({"strength": 0}, "strength"),
        ({"strength": 1e30}, "strength must be at most"),
        ({"progress": "bar"}, "progress"),
    ],
)
def test_a_bad_argument_names_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Restorer(SMALL, HOOK).restore(**arguments)


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_strength_for_one_call_equals_the_option(method):
    restorer = Restorer(SMALL, HOOK, method=method, strength=0.8)
    for strength, option in ((1.6, 1.6), (None, 0.8)):
        found = restorer.restore(strength=strength)
        expected = restore(SMALL, HOOK, method=method, strength=option)
        np.testing.assert_array_equal(found.image, expected.image)
        assert found.report.settings["strength"] == option


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_it_measures_once_and_keeps_what_holds_for_another_psf(monkeypatch, wrap):
    expected = [restore(SMALL, psf, method="rl").image for psf in (HOOK, LINE)]
    levels = count_calls(monkeypatch, inspection, "measure_levels")
    spectra = count_calls(monkeypatch, patches.Power, "of")
    trials = count_calls(monkeypatch, rl, "best_steps")
    first = Restorer(wrap(SMALL), HOOK, method="rl")
    np.asarray(first.restore((0, 0, 9, 9), strength=2).image)
    assert (len(levels), len(spectra), len(trials)) == (1, 1, 1)
    first.with_psf(HOOK[::-1])
    assert (len(levels), len(spectra), len(trials)) == (1, 1, 2)
    second = first.with_psf(LINE)
    np.testing.assert_equal([np.asarray(one.restore().image) for one in (first, second)], expected)


def test_another_psf_may_have_other_axes_or_be_estimated():
    stack = scenes.counted(scenes.stars((40, 44, 48)), scenes.bell(1, 2, 3))[0]
    psf, planes = scenes.bell(1, 2, 3), Restorer(stack, scenes.bell(1, 2), iterations=3)
    expected = restore(stack, psf, iterations=3).image
    np.testing.assert_array_equal(planes.with_psf(psf).restore().image, expected)
    sharp = Restorer(data.astronaut()[:250, 100:380], HOOK).with_psf("auto").restore((0, 0, 4, 6))
    assert (sharp.report.method, sharp.image.shape) == ("none", (4, 6, 3))


def test_changing_a_result_does_not_change_the_next():
    restorer = Restorer(SMALL, HOOK, method="wiener")
    first = restorer.restore()
    expected = first.image.copy()
    first.image[:], first.psf[0], first.report.settings["strength"] = 0, 1, 5
    np.testing.assert_array_equal(restorer.restore().image, expected)


@scenes.unfitting_psf
def test_threads_share_one_restorer():
    restorer = Restorer(np.stack([SMALL, SMALL[::-1], SMALL**2]), HOOK, max_memory="1.5MB")
    calls = [((i, 2 * i, 30, 40), 1 + i / 10) for i in range(6)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda call: restorer.restore(*call).image, calls))
    np.testing.assert_equal(together, [restorer.restore(*call).image for call in calls])


@pytest.mark.parametrize("method", ["photo", "rl", "tsvd"])
def test_an_exception_from_progress_cancels_a_run_and_spoils_nothing(method):
    def cancel(done, total):
        if done > total / 3:
            raise TimeoutError

    restorer, told = Restorer(SMALL, HOOK, method=method, progress=cancel), []
    with pytest.raises(TimeoutError):
        restorer.restore()
    image = restorer.restore(progress=lambda done, total: told.append(done / total)).image
    np.testing.assert_array_equal(image, restore(SMALL, HOOK, method=method).image)
    assert told[-1] == 1


@scenes.unfitting_psf
def test_a_doubt_about_the_psf_is_issued_once_at_the_callers_line_and_stays_in_each_report():
    with pytest.warns(DeblurWarning, match="black on white") as caught:
        restorer = Restorer(SMALL, HOOK.max() - HOOK)
    assert [warning.filename for warning in caught] == [__file__]
    assert "black on white" in restorer.restore().report.warnings[0]


def test_each_decision_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "deblur"):
        report = restore(LARGE, HOOK, tile=300).report
    lines = dict(record.getMessage().split(": ", 1) for record in caplog.records)
    assert set(lines) >= {"device", "axes", "psf", "levels", "noise", "method", "prepared", "tiles"}
    assert report.reason in lines["method"]
    assert lines["tiles"].startswith("4 ")
