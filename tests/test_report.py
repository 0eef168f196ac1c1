import json
import pickle
import warnings

import dask.array as da
import numpy as np
import pytest

from deblur import DeblurWarning, Picture, Report, restore, write
from deblur.backend import host
from deblur.methods import METHODS
from tests import scenes
from tests.scenes import HOOK, photographed

doubtful = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
GREY = photographed(scenes.grey(70, 91), HOOK)[0]
COLOUR = photographed(scenes.colour(60, 71), HOOK)[0]
SKY = scenes.counted(scenes.stars((70, 91), 8), HOOK)[0]
SERIES = np.stack([GREY, SKY, GREY[::-1]], axis=-1)


def again(image, psf, report):
    """From the settings as a file would hold them."""
    return restore(image, **{**json.loads(report.to_json())["settings"], "psf": psf})


@doubtful
@pytest.mark.parametrize(
    ("image", "options"),
    [
        *[(GREY, {"method": method}) for method in ("auto", "none", *METHODS)],
        (SKY, {}),
        (COLOUR, {"strength": 1.4, "noise": "2%", "dtype": float}),
        (GREY.clip(0, 0.7), {"saturation": np.inf}),
        (GREY, {"kp": 7, "iterations": 5}),
        (GREY, {"seed": 3, "boundary": "reflect"}),
        (SKY, {"gain": 2, "background": 10, "psf_clean": True, "tile": 50}),
        (SERIES, {"axes": "YXT"}),
        (Picture(SERIES, "XYT"), {}),
        (SERIES.T[..., :4], {"channel_axis": None}),
        (SERIES.T, {"channel_axis": 0}),
        (np.ma.masked_greater(GREY, 0.7), {}),
        (da.from_array(SERIES.T, 40), {}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_the_settings_give_the_same_picture_again(image, options):
    result = restore(image, HOOK, **options)
    np.testing.assert_array_equal(again(image, HOOK, result.report).image, result.image)


@pytest.mark.parametrize(("image", "method"), [(GREY, "photo"), (SKY, "rl")])
def test_the_method_that_auto_picked_gives_the_same_picture_by_its_name(image, method):
    result = restore(image, HOOK)
    assert result.report.method == result.report.settings["method"] == method
    np.testing.assert_array_equal(restore(image, HOOK, method=method).image, result.image)


def test_the_settings_name_the_psf_where_it_has_a_name(tmp_path):
    write(tmp_path / "psf.tif", HOOK)
    for psf in ("disk:radius=2", tmp_path / "psf.tif", ["box:size=2", "box:size=3", "box:size=4"]):
        result = restore(COLOUR, psf, method="wiener")
        found = restore(COLOUR, **json.loads(result.report.to_json())["settings"])
        np.testing.assert_array_equal(found.image, result.image)


def test_the_settings_give_the_same_tiles_when_more_memory_is_free(monkeypatch):
    image = photographed(scenes.grey(260, 300), HOOK)[0]
    with monkeypatch.context() as tight:
        tight.setattr(type(host()), "free_bytes", lambda self: 7 << 20)
        result = restore(image, HOOK, device="cpu")
    assert result.report.tiles > 1
    np.testing.assert_array_equal(again(image, HOOK, result.report).image, result.image)


def test_each_picture_of_a_batch_has_a_report_of_its_own():
    batch = np.stack([GREY, SKY, 1000 * GREY, np.where(GREY > 0.7, np.nan, GREY)])
    with pytest.warns(DeblurWarning, match="stated noise") as caught:
        result = restore(batch.reshape(2, 2, *GREY.shape), HOOK, noise=0.01)
    assert len(caught) == len(result.report.warnings) == 1
    assert result.report.method == [["photo", "rl"], ["photo", "photo"]]
    assert result.report.settings["method"] == "auto"
    assert [bool(report.warnings) for report in result.reports] == [False, True, True, False]
    for image, report in zip(batch, result.reports, strict=True):
        with warnings.catch_warnings(action="ignore", category=DeblurWarning):
            alone = restore(image, HOOK, noise=0.01).report
        for name, value in vars(alone).items():
            expected = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
            assert name == "seconds" or getattr(report, name) == expected


@pytest.mark.parametrize("method", ["auto", "wiener"])
def test_a_lazy_batch_does_not_pass_the_first_pictures_plan_off_as_anothers(method):
    first, second = restore(da.stack([GREY, SKY]), HOOK, method=method).reports
    assert first.noise == pytest.approx(restore(GREY, HOOK, method=method).report.noise)
    assert (second.method, second.noise, second.steps) == (method, None, None)


def test_a_value_that_differs_by_channel_is_a_list_in_each_pictures_report():
    result = restore(np.stack([COLOUR, 2 * COLOUR]), HOOK, method="wiener")
    assert np.shape(result.report.noise) == (2, 3)
    assert [report.noise for report in result.reports] == result.report.noise
    assert result.reports[1].settings["channel_axis"] == 2


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@pytest.mark.parametrize("dtype", ["u1", ">u2", "i2", "u4", "i8", "u8"])
def test_cast_rounds_and_clips_to_an_integer_type(dtype, wrap):
    limits, squares = np.iinfo(dtype), np.kron(np.eye(2, 3), np.ones((15, 15)))
    blurred = photographed(squares, HOOK, sigma=0.02)[0].clip(0, 1 - 1e-6).astype(float)
    image = (limits.min + blurred * (limits.max - limits.min)).astype(dtype)
    result = restore(wrap(image), HOOK, method="wiener")
    found, exact = np.asarray(result.cast()), np.asarray(result.image).astype(float)
    assert found.dtype == np.dtype(dtype).newbyteorder("=")
    assert exact.min() < limits.min < limits.max < exact.max()
    np.testing.assert_allclose(found, exact.clip(limits.min, limits.max), rtol=1e-6, atol=0.5)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
@scenes.unfitting_psf
def test_cast_clips_floats_only_if_they_lay_between_0_and_1(wrap):
    image = (2 * GREY - 0.3).clip(0, 1).astype(np.float16)
    image[3, 4], image[9, 9] = np.nan, np.inf
    inside, beyond = (restore(wrap(x), HOOK, method="wiener") for x in (image, 2 * image))
    assert np.nanmin(np.asarray(inside.image)) < 0
    expected = np.asarray(inside.image).clip(0, 1).astype("f2")
    expected[9, 9] = np.inf
    np.testing.assert_array_equal(inside.cast(), expected)
    np.testing.assert_array_equal(beyond.cast(), np.asarray(beyond.image).astype("f2"))
    assert restore(wrap(GREY > 0.5), HOOK, method="wiener").cast().dtype == bool


def test_a_result_can_be_pickled_and_so_could_the_releases():
    result = restore(GREY, HOOK, method="wiener")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).cast(), result.cast())
    older = pickle.dumps(result.report, 0).replace(b"deblur.report", b"deblur.pipeline.report")
    assert pickle.loads(older) == result.report
    assert pickle.loads(b"cdeblur.estimate.choice\nPsfEstimate\n.").__name__ == "PsfEstimate"
    assert isinstance(result.reports[0], Report)


def test_a_picture_that_was_pickled_without_optics_can_be_restored():
    older = Picture(GREY, "YX")
    del vars(older)["optics"]
    picture = pickle.loads(pickle.dumps(older))
    assert picture.optics == {}
    np.testing.assert_array_equal(restore(picture, HOOK).image, restore(GREY, HOOK).image)
