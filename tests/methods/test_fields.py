"""`restore` with a PSF that varies over the picture."""

import io
import json
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from skimage import data

from deblur import DeblurWarning, InputError, PsfField, Restorer, restore
from deblur.methods import method_named
from deblur.variational import varying
from tests import fields, scenes
from tests.scenes import psnr, relative

SHAPE = (170, 200)
PSFS = fields.turning(SHAPE, 6)
FIELD = PsfField(PSFS)
BLURRED, TRUTH = fields.photographed(scenes.grey(192, 222), PSFS)
COLOUR, COLOUR_TRUTH = fields.photographed(scenes.colour(192, 222), PSFS)


def gain(image, blurred=BLURRED, truth=TRUTH):
    return psnr(image, truth) - psnr(blurred, truth)


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({}, 12),
        ({"prior": "dct"}, 12),
        ({"method": "tv"}, 10),
        ({"method": "wiener"}, 7.5),
        ({"method": "rl"}, 7.5),
        *[({"method": name}, 7) for name in ("gmres", "rrgmres", "tikhonov", "tsvd", "lsqr")],
        *[({"precond": name}, 7.5) for name in ("C2", "C3", "adjoint")],
        ({"method": "tv", "boundary": "reflect"}, 5.5),
        ({"method": "gmres", "boundary": "reflect"}, 5.5),
    ],
    ids=str,
)
def test_every_method_for_planes(options, least):
    assert gain(restore(BLURRED, FIELD, **options).image) > least


@pytest.mark.parametrize("name", ["M1", "M2", "M3", "M4"])
def test_the_papers_preconditioners_say_that_they_needed_the_adjoint(name):
    with pytest.warns(DeblurWarning) as caught:
        assert gain(restore(BLURRED, FIELD, precond=name).image) > 6
    assert "times its adjoint" in str(caught[0].message)


@scenes.unfitting_psf
def test_the_middle_psf_alone_is_far_worse_and_the_result_names_both():
    result = restore(BLURRED, FIELD)
    assert gain(result.image) > gain(restore(BLURRED, PSFS[2, 2]).image) + 5
    assert result.field.psfs.shape[:2] == (5, 5)
    np.testing.assert_array_equal(result.psf, result.field.psfs[2, 2])
    np.testing.assert_allclose(restore(BLURRED, result.field).image, result.image, atol=1e-4)
    assert json.loads(result.report.to_json())["method"] == "photo"


def test_equal_cells_give_the_result_of_one_psf():
    blurred, _ = scenes.photographed(scenes.grey(), scenes.HOOK)
    result = restore(blurred, PsfField(np.tile(7 * scenes.HOOK, (2, 3, 1, 1))))
    np.testing.assert_allclose(result.image, restore(blurred, scenes.HOOK).image, atol=1e-4)
    assert result.field.psfs.shape[:2] == (2, 3)


def test_a_lens_that_is_sharp_in_the_middle_leaves_the_noise_measurable():
    psfs = fields.lens(SHAPE, middle=0.3)
    blurred, truth = fields.photographed(scenes.grey(188, 218), psfs, sigma=0.01)
    result = restore(blurred, PsfField(psfs))
    assert result.report.noise == pytest.approx(0.01, rel=0.25)
    assert gain(result.image, blurred, truth) > 2


def test_a_jpegs_errors_are_not_amplified_in_soft_corners():
    psfs = fields.lens((382, 494), middle=0.3, along=2.4, across=2.4)
    blurred, truth = fields.photographed(data.coffee()[:, :512] / 255, psfs)
    levels = np.rint(255 * blurred.clip(0, 1)).astype(np.uint8)
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=85)
    jpeg = np.array(Image.open(file))
    assert gain(restore(jpeg, PsfField(psfs)).image / 255, jpeg / 255, truth) > 1.5


def test_what_one_typical_psf_leaves_unexplained_is_no_noise():
    psfs = fields.turning((382, 494), 1.5, reach=9)
    blurred, truth = fields.photographed(data.coffee()[:, :512, 1] / 255, psfs)
    stated = restore(blurred, PsfField(psfs), noise=0.003).image
    assert gain(restore(blurred, PsfField(psfs)).image, stated, truth) > -1.5


def test_colours_share_a_field_or_have_their_own():
    assert gain(restore(COLOUR, FIELD).image, COLOUR, COLOUR_TRUTH) > 7
    mixed, other = COLOUR.copy(), PSFS[::-1]
    mixed[..., 1] = fields.photographed(scenes.colour(192, 222)[..., 1], other)[0]
    mixed[..., 2] = scenes.photographed(scenes.colour(192, 222)[..., 2], PSFS[0, 0])[0]
    result = restore(mixed, [FIELD, PsfField(other), PSFS[0, 0]], method="tv")
    assert gain(result.image, mixed, COLOUR_TRUTH) > 6
    assert len(result.field) == len(result.psf) == 3


def test_a_batch_is_its_pictures():
    batch = np.stack([BLURRED, COLOUR[..., 1]])
    together = restore(batch, FIELD, method="wiener").image
    assert relative(together[1], restore(batch[1], FIELD, method="wiener").image) < 1e-4


def test_a_mosaic():
    y, x = np.indices(SHAPE)
    blurred, truth = (one * (1 + y % 2 + x % 2) / 3 for one in (BLURRED, TRUTH))
    assert gain(restore(blurred, FIELD).image, blurred, truth) > 2


def test_a_sky_ends_with_round_stars_of_one_width():
    frame = fields.star_frame((250, 310), along=3)
    result = restore(frame, PsfField(fields.lens(frame.shape, 1.4, 3, 1.5, cells=(7, 9))))
    assert result.report.method == "sky"
    before = fields.star_axes(frame, 20, 20)
    after = np.array(
        [fields.star_axes(result.image, *at) for at in [(20, 20), (230, 290), (110, 140)]]
    )
    assert before[1] > 1.5 * before[0]
    assert after.max() < 1.2 * after.min() < 1.2 * before[0]
    assert (result.image - 300).sum() == pytest.approx((frame - 300).sum(), rel=0.01)


@pytest.mark.parametrize("method", ["photo", "wiener", "rl", "tsvd"])
def test_tiles_and_windows_keep_their_place_in_the_field(method):
    restorer = Restorer(BLURRED, FIELD, method=method)
    whole, tiled = restorer.restore().image, restore(BLURRED, FIELD, method=method, tile=110)
    assert tiled.report.tiles == 4
    assert gain(tiled.image) > gain(whole) - 0.3
    jumps = abs(np.diff(tiled.image - whole, axis=1)).mean(axis=0)
    assert jumps[95:105].max() <= 1.5 * np.delete(jumps, slice(95, 105)).max()
    part = np.s_[110:170, 130:190]
    assert psnr(restorer.restore(part).image, TRUTH[part]) > psnr(whole[part], TRUTH[part]) - 1


def test_dask_equals_tiles():
    options = {"tile": 110, "method": "wiener"}
    lazy = restore(da.from_array(BLURRED, (64, 90)), FIELD, **options).image
    np.testing.assert_allclose(lazy.compute(), restore(BLURRED, FIELD, **options).image, atol=1e-5)


def test_no_seam_shows_between_cells_or_patches():
    """On a smooth scene, a seam would be a line of steps that the lines beside it lack."""
    y, x = np.indices((192, 222))
    blurred, truth = fields.photographed(0.5 + 0.3 * np.sin(y / 9) * np.cos(x / 11), PSFS, 0.001)
    error = (restore(blurred, FIELD, method="wiener").image - truth)[12:-12, 12:-12]
    for axis in (0, 1):
        steps = abs(np.diff(error, axis=axis)).mean(axis=1 - axis)
        assert steps.max() < 1.6 * np.median(steps)


@pytest.mark.parametrize(
    ("image", "method"),
    [(BLURRED, "wiener"), (BLURRED, "gmres"), (COLOUR, "tv"), (COLOUR, "photo")],
)
def test_the_memory_formula_bounds_the_peak(image, method):
    restorer = Restorer(image, FIELD, method=method, iterations=8, device="cpu")
    taps, channels = restorer.restore().psf.shape, image.size // BLURRED.size
    tracemalloc.start()
    restorer.restore()
    peak = tracemalloc.get_traced_memory()[1] - image.nbytes
    tracemalloc.stop()
    own = method_named(method)(iterations=8).memory(SHAPE, taps, channels)
    formula = 4 * (own + varying.memory(SHAPE, taps, channels))
    assert 0.4 * formula < peak <= formula


@pytest.mark.parametrize(
    ("image", "psf", "options", "text"),
    [
        (np.ones((9, 40, 40)), FIELD, {"method": "stack"}, "field"),
        (np.ones(40), FIELD, {}, "axes"),
        (np.ones((4, 40)), FIELD, {}, "5 x 5 cells"),
        (COLOUR, [FIELD, FIELD, PsfField(PSFS[:3])], {}, "the same cells"),
        (COLOUR, [FIELD, FIELD], {}, "channels"),
        (
            BLURRED,
            PsfField(PSFS * np.where(np.eye(5), -1, 1)[..., None, None]),
            {},
            r"cell \[0, 0\]",
        ),
        (BLURRED, PSFS, {}, "PsfField"),
    ],
)
def test_a_field_that_does_not_suit(image, psf, options, text):
    with pytest.raises(InputError, match=text):
        restore(image, psf, **options)
