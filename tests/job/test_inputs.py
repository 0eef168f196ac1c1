"""Arrays and options as people really pass them."""

import json

import numpy as np
import pytest
from scipy import ndimage

from deblur import DeblurWarning, InputError, restore
from deblur.methods import METHODS
from tests import scenes
from tests.scenes import HOOK, photographed, psnr, relative

# `sky` cannot explain a photograph, and says so. What it gains on a sky is tested with the skies.
OTHERS = ["auto", *sorted(set(METHODS) - {"sky"})]
for_photographs = pytest.mark.parametrize("method", OTHERS)
every_method = pytest.mark.parametrize(
    "method", [*OTHERS, pytest.param("sky", marks=scenes.unfitting_psf)]
)
doubtful = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
BLURRED, TRUTH = photographed(scenes.grey(70, 91), HOOK)
COLOUR, COLOUR_TRUTH = photographed(scenes.colour(60, 71), HOOK)


@every_method
@pytest.mark.parametrize("value", [np.uint8(200), np.float32(0), -3.5])
def test_a_flat_picture_stays_flat(method, value):
    image = restore(np.full((30, 41), value), HOOK, method=method).image
    np.testing.assert_allclose(image, value, atol=1e-3)


@for_photographs
def test_black_regions_and_negative_values_are_restored_like_any_others(method):
    blurred, truth = photographed(scenes.grey(70, 91) * (np.arange(91) > 55), HOOK)
    assert psnr(restore(blurred, HOOK, method=method).image, truth) > psnr(blurred, truth) + 5
    assert (
        psnr(restore(BLURRED - 5, HOOK, method=method).image + 5, TRUTH) > psnr(BLURRED, TRUTH) + 5
    )


@doubtful
@every_method
def test_a_bar_that_was_added_after_the_blur_disturbs_only_its_edge(method):
    blurred, truth = photographed(scenes.grey(70, 200), HOOK)
    image = restore(blurred * (np.arange(190) > 50), HOOK, method=method).image
    assert not image[:, :51].any()
    masked = restore(blurred, HOOK, method=method, mask=np.arange(190) <= 50).image
    assert abs(image - truth)[:, 51:].mean() < 1.02 * abs(masked - truth)[:, 51:].mean()


@every_method
def test_units_and_storage_do_not_matter(method):
    image = (250 * BLURRED.clip(0, 1)).round()
    expected = restore(image, HOOK, method=method).image
    frozen = np.asfortranarray(image.astype(">f4"))
    frozen.flags.writeable = False
    others = (
        image.astype(np.uint8),
        image.astype(np.uint16) * 256,
        frozen,
        image * 1e-6,
        image * 1e6,
    )
    for other, factor in zip(others, (1, 256, 1, 1e-6, 1e6), strict=True):
        found = restore(other, HOOK, method=method).image
        assert found.dtype == np.float32
        assert relative(found / factor, expected) < 1e-3


@doubtful
@for_photographs
@pytest.mark.parametrize(
    ("shape", "taps"),
    [
        ((1, 50), (3, 5)),
        ((1, 1), (3, 3)),
        ((2, 5), (3, 3)),
        ((40,), (5,)),
        ((3, 12, 13), (9, 5, 5)),
        ((9, 10), (9, 10)),
    ],
)
def test_odd_shapes(random, method, shape, taps):
    """So few pixels allow little gain. The scene lies within 0.2 of its mean."""
    psf = random.random(taps) + 0.5
    scene = ndimage.gaussian_filter(random.random(np.add(shape, taps) - 1), 1)
    blurred, truth = photographed(scene, psf / psf.sum(), sigma=0.002)
    found = restore(blurred.astype(float), psf, method=method).image
    assert (found.shape, found.dtype) == (shape, np.float64)
    assert np.linalg.norm(found - truth) < 1.5 * np.linalg.norm(blurred - truth)
    assert abs(found - truth).max() < 0.2


@for_photographs
def test_an_even_psf_neither_shifts_nor_mirrors(method):
    psf = HOOK[1:, 1:]
    blurred = ndimage.convolve(TRUTH, psf) + 0.002 * np.random.default_rng(0).standard_normal(
        TRUTH.shape
    )
    assert psnr(restore(blurred, psf, method=method).image, TRUTH) > psnr(blurred, TRUTH) + 5


def test_the_psfs_scale_margins_and_colour_do_not_matter():
    expected = restore(COLOUR, HOOK).image
    rgba = np.dstack([HOOK, HOOK, HOOK, np.ones_like(HOOK)])
    for psf in (7 * np.pad(HOOK, 40), rgba[..., :3], rgba, [HOOK, HOOK, HOOK]):
        assert relative(restore(COLOUR, psf).image, expected) < 1e-5
    assert restore(BLURRED, rgba).psf.shape == (7, 9)


@pytest.mark.parametrize("method", ["auto", "rl", "tsvd"])
def test_one_psf_for_each_channel(method):
    psfs = [HOOK, HOOK[::-1], np.pad(scenes.bell(1.2, 4), [(0, 0), (1, 1)])]
    scene = scenes.colour(70, 81)
    blurred = np.stack([photographed(scene[..., c], psf, seed=c)[0] for c, psf in enumerate(psfs)])
    found = restore(blurred, psfs, channel_axis=0, method=method).image
    truth = np.moveaxis(scene[4:-4, 5:-5], -1, 0)
    assert all(psnr(found[c], truth[c]) > psnr(blurred[c], truth[c]) + 1.5 for c in range(3))
    np.testing.assert_allclose(found.mean(axis=(1, 2)), truth.mean(axis=(1, 2)), rtol=0.01)


@doubtful
@for_photographs
def test_missing_pixels_are_left_as_they_were_and_counted(method):
    image = BLURRED.copy()
    image[20:23, 30:34], image[5, 5], image[40, 7] = np.nan, np.inf, -np.inf
    bad, before = ~np.isfinite(image), image.copy()
    result = restore(image, HOOK, method=method)
    np.testing.assert_array_equal(image, before)
    np.testing.assert_array_equal(result.image[bad], image[bad])
    assert result.report.missing == 14
    assert psnr(result.image[~bad], TRUTH[~bad]) > psnr(BLURRED, TRUTH) + 4
    assert np.isnan(restore(image * np.nan, HOOK, method=method).image).all()


def test_masked_pixels_are_ignored_and_filled_in():
    mask = np.zeros(COLOUR.shape[:2], bool)
    mask[20:24, 10:30] = True
    results = [
        restore(np.where(mask[..., None], junk, COLOUR), HOOK, mask=mask).image for junk in (0, 9)
    ]
    np.testing.assert_array_equal(*results)
    assert psnr(results[0], COLOUR_TRUTH) > psnr(COLOUR, COLOUR_TRUTH) + 5


@doubtful
@every_method
def test_a_batch_of_unlike_pictures_equals_its_members(method):
    sky = scenes.counted(scenes.stars((70, 91), 8), HOOK)[0]
    batch = np.stack([BLURRED, 50 * BLURRED[::-1], sky, 0 * sky, BLURRED.clip(0, 0.7)]).astype(
        float
    )
    result = restore(batch, HOOK, method=method)
    for found, image in zip(result.image, batch, strict=True):
        np.testing.assert_allclose(
            found, restore(image, HOOK, method=method).image, atol=1e-5 * image.max()
        )
    assert len(result.report.noise) == 5


def test_a_measured_psf_gets_a_warning_and_psf_clean_mends_it(random):
    psf = scenes.bell(1.5, 6)
    blurred, truth = photographed(scenes.grey(), psf)
    measured = np.pad(psf, [(6, 20), (17, 9)]) + 0.002 + 1e-4 * random.standard_normal((39, 39))
    with pytest.warns(DeblurWarning, match="--psf-clean|too wide") as caught:
        restore(blurred, measured)
    assert "--psf-clean" in str(caught[0].message)
    cleaned = restore(blurred, measured, psf_clean=True).image
    assert psnr(cleaned, truth) > psnr(restore(blurred, psf).image, truth) - 0.3


@pytest.mark.parametrize(
    ("image", "psf", "options", "message"),
    [
        (HOOK, BLURRED, {}, "swapped"),
        (BLURRED, HOOK.max() - HOOK, {}, "black on white"),
        (255 * BLURRED, HOOK, {"noise": 0.004}, "own units"),
    ],
)
def test_doubts_are_warned_of_and_reported(image, psf, options, message):
    with pytest.warns(DeblurWarning) as caught:
        report = restore(image, psf, **options).report
    assert message in " ".join(report.warnings)
    assert [str(warning.message) for warning in caught] == list(report.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"image": BLURRED + 0j}, "image"),
        ({"image": BLURRED.astype(object)}, "image"),
        ({"image": BLURRED[:0]}, "image"),
        ({"psf": np.zeros((3, 3))}, "all zeros"),
        ({"psf": np.full((3, 3), np.nan)}, "NaN"),
        ({"psf": np.ones((5, 5, 5))}, "psf has 3 axes"),
        ({"psf": [HOOK, HOOK]}, "2 channels"),
        ({"noise": -1}, "noise"),
        ({"noise": "loud"}, "noise"),
        ({"iterations": 0}, "iterations"),
        ({"strength": 0}, "strength"),
        ({"mask": np.ones((3, 3))}, "mask"),
        ({"dtype": "int8"}, "dtype"),
        ({"device": "tpu"}, "device"),
        ({"channel_axis": 5}, "channel_axis"),
        ({"method": "tv", "precond": "M1"}, "precond is of no use"),
        ({"precond": "C1", "kp": 5}, "kp is of no use"),
        ({"precond": "M1", "gain": 2}, "gain is of no use"),
        ({"method": "tv", "noise": "poisson"}, "for sky, stack, rl"),
        ({"method": "lsqr", "precond": "M2"}, "cannot use M2"),
        ({"method": "lsqr", "kp": 4}, "kp is of no use to method lsqr"),
        ({"mask": True}, "mask must be an array"),
        ({"progress": 3}, "progress must be a function"),
        ({"boundary": "zero"}, "boundary zero"),
        ({"denoiser": lambda image, sigma: image[1:]}, "denoiser"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        restore(**{"image": BLURRED, "psf": HOOK} | change)


@doubtful
@pytest.mark.parametrize(
    ("options", "method", "precond"),
    [
        ({"precond": "c2"}, "tsvd", "C2"),
        ({"kp": 9}, "tsvd", "M1"),
        ({"denoiser": lambda image, sigma: image}, "photo", None),
        ({"gain": 0.001}, "rl", None),
        ({"noise": "poisson"}, "rl", None),
        ({"method": "gmres"}, "gmres", "C1"),
        ({"method": "lsqr"}, "lsqr", "none"),
    ],
)
def test_an_option_selects_its_method(options, method, precond):
    report = json.loads(restore(**{"image": BLURRED, "psf": HOOK} | options).report.to_json())
    assert (report["schema"], report["method"], report["precond"]) == (1, method, precond)


def test_a_share_of_noise_is_relative_to_the_picture():
    expected = 0.02 * np.sqrt(np.mean(BLURRED**2))
    assert restore(BLURRED, HOOK, noise="2%").report.noise == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("method", ["tv", "rl"])
@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
def test_a_named_boundary_is_taken_literally(random, method, boundary, mode):
    blurred = ndimage.convolve(TRUTH, HOOK, mode=mode) + 0.002 * random.standard_normal(TRUTH.shape)
    named, free = (
        restore(blurred, HOOK, method=method, boundary=b).image for b in (boundary, "auto")
    )
    assert psnr(named, TRUTH) > psnr(free, TRUTH)


@every_method
def test_progress_rises_to_its_total(method):
    calls = []
    restore(COLOUR, HOOK, method=method, progress=lambda *call: calls.append(call))
    assert len(calls) > 5
    assert calls == sorted(calls)
    assert calls[-1][0] == calls[-1][1]
