import numpy as np
import pytest
import xarray as xr

from deblur import DeblurWarning, InputError, Picture, Restorer, estimate_psf, restore
from tests import scenes
from tests.scenes import HOOK, photographed

GREY = photographed(scenes.grey(60, 71), HOOK)[0]
FRAMES = np.stack([GREY, GREY[::-1], GREY**2])
BOX = np.random.default_rng(0).random((3, 4, 5)) + 1


def quick(image, psf=HOOK, **options):
    return restore(image, psf, method="wiener", **options)


@pytest.mark.parametrize(
    ("axes", "dims"),
    [
        ("YXT", ("y", "x", "time")),
        ("YTX", ("Y", "T", "X")),
        ("YCX", ("row", "channel", "col")),
        ("CYX", ("band", "lat", "lon")),
        ("YXS", ("y", "x", "samples")),
        ("YQX", ("y", "well", "x")),
    ],
)
def test_letters_or_an_xarrays_names_say_which_axis_is_which(axes, dims):
    other = next(i for i, letter in enumerate(axes) if letter not in "YX")
    expected = quick(
        FRAMES, channel_axis=0 if axes[other] in "CS" else None, series="T" in axes
    ).image
    image = np.moveaxis(FRAMES, 0, other)
    for result in (quick(image, axes=axes.lower()), quick(xr.DataArray(image, dims=dims))):
        np.testing.assert_allclose(np.moveaxis(result.image, other, 0), expected, atol=1e-5)
        assert result.report.settings["axes"] == axes


def test_axes_take_the_place_of_a_pictures_own_and_a_channel_axis_goes_before_both():
    image = np.moveaxis(FRAMES, 0, -1)
    assert quick(Picture(image, "YXS"), axes="YXT").report.batch == (3,)
    assert quick(xr.DataArray(image, dims=("y", "x", "c")), axes="YXT").report.batch == (3,)
    assert quick(image, axes="YXT", channel_axis=-1).report.batch == ()
    assert quick(image, axes="YXS", channel_axis=None).report.batch == (3,)


@scenes.unfitting_psf
def test_under_letters_a_psf_is_always_z_y_x():
    expected = quick(FRAMES, BOX).image
    np.testing.assert_allclose(quick(FRAMES.T, BOX, axes="XYZ").image.T, expected, atol=1e-5)


@scenes.unfitting_psf
def test_under_an_xarray_a_psf_without_names_has_the_arrays_own_order():
    """As it had before names were read."""
    for image, dims, psf in (
        (GREY, ("x", "y"), HOOK),
        (GREY, ("x", "y"), "motion:length=7,angle=20"),
        (FRAMES, ("a", "b", "c"), HOOK),
        (np.stack([GREY] * 5, axis=-1), ("x", "y", "z"), BOX),
    ):
        found = quick(xr.DataArray(image, dims=dims), psf).image
        np.testing.assert_array_equal(found, quick(image, psf).image)
    stack, model = xr.DataArray(image, dims=("y", "x", "z")), "gaussian:sigma=1,sigma_z=0.5"
    np.testing.assert_array_equal(quick(stack, model).image, quick(image, model, axes="YXZ").image)
    assert Restorer(stack, BOX).restore((0, 0, 6, 7)).image.shape == (6, 7, 5)


def test_a_channel_axis_leaves_an_xarrays_other_names_in_force():
    series = xr.DataArray(np.stack([GREY] * 5, axis=-1), dims=("y", "x", "time"))
    assert quick(series, channel_axis=None).report.batch == (5,)
    stained = series.expand_dims(stain=2)
    assert quick(stained, channel_axis=0).report.settings["axes"] == "CYXT"


def test_a_psf_or_a_mask_that_is_an_xarray_is_aligned_by_its_names():
    image, mask = GREY[:, :52], np.tri(52, k=-30, dtype=bool)
    psf, labelled_mask = (xr.DataArray(one.T, dims=("x", "y")) for one in (HOOK, mask))
    found = quick(xr.DataArray(image, dims=("y", "x")), psf, mask=labelled_mask)
    np.testing.assert_array_equal(found.image, quick(image, mask=mask).image)


@pytest.mark.parametrize("first", ["frame", "channel"])
@scenes.unfitting_psf
def test_names_that_leave_too_few_axes_for_the_psf_are_ignored_with_a_warning(first):
    with pytest.warns(DeblurWarning, match="names are ignored"):
        found = quick(xr.DataArray(FRAMES, dims=(first, "y", "x")), BOX)
    np.testing.assert_array_equal(found.image, quick(FRAMES, BOX).image)


@pytest.mark.parametrize(
    "psf", [BOX.transpose(1, 2, 0), Picture(BOX, "ZYX")], ids=["bare", "named"]
)
@scenes.unfitting_psf
def test_the_psf_of_an_xarrays_result_has_the_arrays_order(psf):
    stack = xr.DataArray(np.stack([GREY, GREY[::-1]] * 3, axis=-1), dims=("y", "x", "z"))
    np.testing.assert_allclose(quick(stack, psf).psf, BOX.transpose(1, 2, 0) / BOX.sum())


def test_the_estimate_takes_axes_too():
    blurred = photographed(scenes.grey(), scenes.bell(1.5, 5))[0]
    series = np.stack([0 * blurred, blurred, 0 * blurred], axis=1)
    assert (
        estimate_psf(series, "gaussian", axes="YTX").model
        == estimate_psf(blurred, "gaussian").model
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "YX"}, "one letter for each axis"),
        ({"axes": "YYX"}, "each once"),
        ({"axes": ["T", "Y", "X"]}, "a letter for each axis"),
        ({"axes": "TYX", "psf": BOX}, "only 2 in space"),
        ({"axes": "TYX", "channel_axis": 2}, "channel_axis is 2"),
    ],
)
def test_wrong_axes_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        quick(FRAMES, **options)
