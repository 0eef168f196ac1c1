"""Fields that are found in the picture."""

import itertools
import re

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from deblur import InputError, estimate_psf, restore
from deblur.estimate.camera import POSES, CameraPath
from deblur.estimate.spots import places_in
from tests import fields, scenes
from tests.scenes import aligned_gain, likeness
from tests.sky import skies

SHAPE = (300, 380)


def rubble(shape, seed=0):
    """Sharp disks of all sizes that hide each other, so that every part has edges."""
    random, scene, (y, x) = (
        np.random.default_rng(seed),
        np.zeros(shape),
        np.ogrid[: shape[0], : shape[1]],
    )
    for radius in np.sort(3 / np.sqrt(random.uniform(0.002, 1, 2500)))[::-1]:
        down, across = random.uniform(0, shape)
        scene[(y - down) ** 2 + (x - across) ** 2 < radius**2] = random.uniform(0.1, 0.9)
    return scene


def test_a_paths_kernels_are_where_a_turned_picture_puts_a_point():
    shape, pixel, degrees = (121, 161), (20, 130), 3
    point = np.zeros(shape)
    point[pixel] = 1
    moved = ndimage.center_of_mass(
        ndimage.shift(ndimage.rotate(point, -degrees, reshape=False), (1, -2))
    )
    pose = np.radians(degrees) * np.hypot(*shape) / 2, 1, -2
    kernel = CameraPath(np.tile(pose, (POSES, 1))).kernels(places_in(shape, np.array([pixel])))[0]
    shift = np.subtract(ndimage.center_of_mass(kernel), np.array(kernel.shape) // 2)
    assert kernel.sum() == pytest.approx(1)
    np.testing.assert_allclose(pixel + shift, moved, atol=0.15)


def test_a_path_through_a_kernel_draws_that_kernel():
    kernel = CameraPath.through(scenes.HOOK[None]).kernels(np.zeros((1, 2)))[0]
    assert likeness(kernel, scenes.HOOK) > 0.98


def test_a_camera_that_turned():
    psfs = fields.turning(SHAPE, 2.5)
    blurred, truth = fields.photographed(data.astronaut()[:322, 60:462, 1] / 255, psfs)
    estimate = estimate_psf(blurred)
    assert float(re.search(r"a turn of (\S+) degrees", str(estimate))[1]) == pytest.approx(2.5, 0.3)
    for corner in np.ndindex(2, 2):
        at = tuple(-np.array(corner))
        assert likeness(estimate.field.psfs[at], psfs[at]) > 0.9
    gains = [
        aligned_gain(restore(blurred, one).image, blurred, truth) for one in estimate.candidates[:2]
    ]
    assert gains[0] > max(gains[1] + 4, 5.5)
    cropped = restore(blurred[:, 50:], estimate)
    assert (cropped.field, cropped.report.estimate) == (None, str(estimate.candidates[1]))


def test_shake_without_a_turn_gets_one_psf():
    assert (
        estimate_psf(
            scenes.photographed(data.astronaut()[:250, 100:400, 1] / 255, scenes.HOOK)[0]
        ).field
        is None
    )


def test_a_lens_with_soft_corners():
    blurred, truth = fields.photographed(rubble((318, 398)), fields.lens(SHAPE, 0.7, 2.2, 1.6))
    result = restore(blurred, "auto")
    assert "soft lens" in result.report.estimate
    assert likeness(result.field.psfs[0, 0], fields.lens(SHAPE, 0.7, 2.2, 1.6)[0, 0]) > 0.97
    assert aligned_gain(result.image, blurred, truth) > 4.5


def test_a_ground_that_is_out_of_focus_is_no_lens():
    scene = rubble(SHAPE)
    scene[:130] = ndimage.gaussian_filter(scene, 2.2)[:130]
    assert estimate_psf(scenes.photographed(scene, scenes.bell(0.7, 3))[0]).field is None


def test_stars_that_stretch_toward_the_corners():
    frame = fields.star_frame(SHAPE, along=2.6)
    estimate = estimate_psf(frame)
    truth = fields.lens(SHAPE, 1.4, 2.6, 1.5, estimate.field.psfs.shape[:2])
    alike = [likeness(estimate.field.psfs[at], truth[at]) for at in np.ndindex(truth.shape[:2])]
    assert min(alike) > 0.99
    assert likeness(estimate_psf(frame, field=False).psf, truth[0, 0]) < 0.98


def test_the_wings_of_stretched_stars_are_stretched_too(random):
    frame = np.full((360, 440), 500.0)
    for y, x in itertools.product(range(20, 340, 40), range(20, 420, 40)):
        frame[y - 19 : y + 20, x - 19 : x + 20] += 3e5 * skies.moffat(3, stretch=1 + x / 900)
    psf = estimate_psf(random.poisson(frame)).field.psfs[3, -1]
    y, x = np.array(psf.shape) // 2
    truth = skies.moffat(3, stretch=1 + 410 / 900)
    assert psf[y + 12, x] == pytest.approx(truth[19 + 12, 19], rel=0.35)


def test_a_few_wider_points_may_be_a_galaxys_knots(random):
    frame = np.full((330, 330), 500.0)
    for y, x in itertools.product(range(25, 310, 70), repeat=2):
        frame[y - 19 : y + 20, x - 19 : x + 20] += 1e5 * skies.moffat(3 + x / 250)
    frame = random.poisson(frame)
    assert estimate_psf(frame, "points").field is None
    assert estimate_psf(frame, "points", field=True).field is not None


def test_like_stars_get_a_field_only_on_request():
    frame = fields.star_frame(SHAPE, along=1.4, across=1.4)
    assert estimate_psf(frame).field is None
    assert estimate_psf(frame, field=True).field is not None


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"field": "yes"}, "'auto', True or False"),
        ({"field": True, "region": (0, 0, 50, 50)}, "whole frame"),
        ({"field": True, "kind": "trail"}, "whole frame"),
    ],
)
def test_bad_requests(options, text):
    with pytest.raises(InputError, match=text):
        estimate_psf(scenes.grey(), **options)
