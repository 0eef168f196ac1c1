from dataclasses import replace

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from deblur import DeblurWarning, InputError, PsfEstimate, estimate_psf, restore
from deblur.estimate.frame import Frame
from deblur.estimate.points import from_points, is_field_of_points
from deblur.psf.measured import resampled
from deblur.psf.spec import from_spec
from deblur.windows import shape_of
from tests import scenes
from tests.scenes import HOOK, aligned_gain, likeness, photographed, snapshot

SCENE = scenes.grey(230, 260)


def field(shape, sigmas, count, random):
    """Points at random fractions of a pixel, with photon noise, a pair, a hot pixel and a clip."""
    cells = np.argwhere(np.ones(np.array(shape) // 28, bool))
    centres = (
        28 * random.permutation(cells)[:count] + 14 + random.uniform(-2, 2, (count, len(shape)))
    )
    centres, heights = [*centres, centres[0] + 2.5], [*random.uniform(300, 2000, count), 900]
    heights[1], sky = 50000, np.full(shape, 100.0)
    for centre, height in zip(centres, heights, strict=True):
        axes = (
            np.exp(-(((np.arange(n) - c) / s) ** 2) / 2)
            for n, c, s in zip(shape, centre, sigmas, strict=True)
        )
        sky += height * np.einsum("i,j,k"[: 2 * len(shape) - 1], *axes)
    counts = random.poisson(sky).clip(0, 9000)
    counts[(27,) * len(shape)] = 8000
    return counts


def test_shake_is_found_and_always_the_same():
    blurred, truth = photographed(SCENE, HOOK)
    result = restore(blurred, "auto")
    assert "shake" in result.report.estimate
    assert likeness(result.psf, HOOK) > 0.95
    np.testing.assert_allclose(estimate_psf(blurred, threads=1).psf, result.psf)
    assert aligned_gain(result.image, blurred, truth) > 5
    assert result.report.confidence > 0.9


@pytest.mark.filterwarnings("ignore:the estimated PSF is only a guess")
@pytest.mark.parametrize("kind", ["shake", "disk", "motion"])
def test_size_is_a_bound(kind):
    blurred, _ = photographed(SCENE[:120, :150], HOOK)
    assert max(estimate_psf(blurred, kind, size=7).psf.shape) <= 7


def test_a_cameras_jpeg_gives_its_kernel_and_its_curve():
    blurred, truth = snapshot(scenes.colour(230, 260), HOOK)
    result = restore(blurred, "auto")
    assert result.report.gamma == 2.2
    assert likeness(result.psf, HOOK) > 0.93
    assert aligned_gain(result.image, blurred, truth) > 3


def test_a_kernel_may_be_longer_than_127_pixels():
    psf = np.kron(HOOK, np.ones((15, 15)))
    scene = ndimage.zoom(data.camera() / 255, 1.8, order=1)
    found = estimate_psf(photographed(scene, psf / psf.sum())[0], "shake")
    assert max(found.psf.shape) > 127
    assert likeness(found.psf, psf) > 0.8


def test_an_enlarged_picture_gives_the_same_blur(random):
    small = photographed(SCENE, HOOK)[0]
    large = ndimage.zoom(small, 4, order=3, grid_mode=True, mode="reflect")
    found = estimate_psf(large + 0.008 * random.standard_normal(large.shape)).psf
    assert likeness(resampled(found, [0.25, 0.25]), HOOK) > 0.9


def test_masked_pixels_do_not_mislead_it():
    blurred, _ = photographed(SCENE, from_spec("disk:radius=4"))
    junk = np.indices(blurred.shape)[0] % 30 < 6
    found = estimate_psf(np.where(junk, 1, blurred), mask=junk)
    assert found.kind == "disk"
    assert likeness(found.psf, from_spec("disk:radius=4")) > 0.99


def test_a_soft_page_is_sharpened_though_its_lines_make_ripples():
    paper = Image.new("L", (280, 240), 230)
    for top in range(15, 215, 17):
        words = f"Row {top} holds the same few letters"
        ImageDraw.Draw(paper).text((14, top), words, 25, ImageFont.load_default(14))
    blurred, truth = snapshot(np.array(paper) / 255, from_spec("gaussian:sigma=1.4"))
    with pytest.warns(DeblurWarning, match="only a guess"):
        result = restore(blurred, "auto")
    assert aligned_gain(result.image, blurred, truth) > 1.5


def test_a_shaken_night_is_no_sky():
    scene = 0.03 * SCENE + 0.9 * ndimage.maximum_filter(scenes.stars(SCENE.shape) > 1500, 2)
    blurred, _ = snapshot(scene, HOOK)
    methods = [
        restore(blurred, PsfEstimate(HOOK, "shake", gamma=gamma)).report.method
        for gamma in (1, 2.2)
    ]
    assert methods == ["rl", "photo"]


def test_a_snapshot_keeps_its_grain(random):
    scene = np.kron(random.uniform(0.2, 0.8, (2, 3)), np.ones((60, 60)))
    blurred = photographed(scene**2.2, HOOK, 0)[0] ** (1 / 2.2)
    grain = 0.005 * random.standard_normal(blurred.shape)
    results = (
        restore(blurred + grain, PsfEstimate(HOOK, kind, gamma=2.2)) for kind in ("shake", "motion")
    )
    kept, wiped = (np.cov(one.image[9:40, 9:40].flat, grain[9:40, 9:40].flat) for one in results)
    assert kept[0, 1] > 0.5 * 0.005**2 > 2 * wiped[0, 1]


def test_a_kernel_that_fits_only_roughly_says_so_and_is_applied_gently():
    blurred, _ = snapshot(SCENE, HOOK)
    fitting = PsfEstimate(HOOK, "shake", gamma=2.2)
    with pytest.warns(DeblurWarning, match="fits only roughly.*applied gently.*--psf-kind trail"):
        gentle = restore(blurred, replace(fitting, _may_ring=True, _misfit=1)).image
    bold = restore(blurred, fitting).image
    assert np.median(abs(gentle - blurred)) < 0.85 * np.median(abs(bold - blurred))


def test_a_region_round_one_light_gives_its_trail():
    scene = 0.3 * SCENE**2
    scene[40:90, 50:110], scene[65, 80] = 0.01, 25
    found = estimate_psf(photographed(scene, HOOK, 0.002)[0], "trail", region=(45, 60, 30, 30))
    assert found.kind == "trail"
    assert likeness(found.psf, HOOK) > 0.97


def test_a_guess_says_so_and_is_applied_gently():
    with pytest.warns(DeblurWarning, match="only a guess.*--psf-kind"):
        assert estimate_psf(SCENE[:130, :140], "motion").confidence < 0.5
    blurred, _ = photographed(SCENE, HOOK, 0.002)
    sure = restore(blurred, PsfEstimate(HOOK, "shake"))
    with pytest.warns(DeblurWarning, match="applied gently"):
        unsure = restore(blurred, PsfEstimate(HOOK, "shake", confidence=0.3))
    assert np.diff(unsure.image).std() < 0.95 * np.diff(sure.image).std()


def test_a_sharp_subject_before_a_blurred_ground_is_left_alone():
    sharp = data.camera()[60:340, 120:420] / 255
    y, x = np.indices(sharp.shape)
    ground = ndimage.convolve(sharp, from_spec("disk:radius=6"))
    image = np.where(np.hypot(y - 110, x - 150) < 70, sharp, ground)
    np.testing.assert_array_equal(restore(image, "auto").image, image)


@pytest.mark.filterwarnings("ignore:parts of the picture are sharp")
def test_so_is_one_whose_ground_is_only_a_little_soft():
    sharp = data.camera()[40:400, 100:500] / 255
    ground = ndimage.gaussian_filter(sharp, 1)
    image = np.where(abs(np.arange(400) - 170) < 55, sharp, ground)
    np.testing.assert_array_equal(restore(image, "auto").image, image)


def test_progress_covers_the_estimate():
    told = []
    restore(photographed(SCENE[:120, :150], HOOK)[0], "auto", progress=lambda n, _: told.append(n))
    assert told == sorted(set(told))
    assert sum(n < 800 for n in told) >= 3
    assert told[-1] == 1000


@pytest.mark.parametrize(
    ("model", "tolerances"),
    [
        ("gaussian:sigma=2.2", [0.08 * 2.2]),
        ("disk:radius=4.5", [0.05 * 4.5]),
        ("motion:length=15,angle=25", [0.75, 2]),
    ],
)
@pytest.mark.parametrize("told", [True, False])
def test_a_models_parameters_are_found(model, tolerances, told):
    def numbers(text):
        return np.array([float(item.split("=")[1]) for item in text.split(",")])

    kind = model.partition(":")[0]
    found = estimate_psf(photographed(SCENE, from_spec(model))[0], kind if told else "auto")
    assert found.kind == kind
    assert (abs(numbers(found.model) - numbers(model)) < tolerances).all()


@pytest.mark.parametrize("kind", ["points", "auto"])
@pytest.mark.parametrize(
    ("shape", "sigmas"), [((200, 230), (1.6, 2.1)), ((56, 112, 140), (2.5, 1.4, 1.4))]
)
def test_the_mean_of_stars_or_beads(random, shape, sigmas, kind):
    found = estimate_psf(field(shape, sigmas, 32, random), kind)
    offsets = np.indices(found.psf.shape).T - np.array(found.psf.shape) // 2
    expected = np.exp(-((offsets / sigmas) ** 2).sum(axis=-1) / 2).T
    assert scenes.relative(found.psf, expected / expected.sum()) < 0.05
    assert 24 <= found.points <= 30
    assert found.fwhm == pytest.approx(2.355 * np.array(sigmas), rel=0.05)


def test_a_sharp_picture_is_left_alone():
    result = restore(image := data.astronaut()[:250, 100:380], "auto")
    assert "already sharp" in result.report.reason
    np.testing.assert_array_equal(result.image, image)


@pytest.mark.filterwarnings("ignore:the picture is nearly sharp")
@pytest.mark.parametrize("image", [data.page(), data.chelsea()[..., 1]], ids=["print", "fur"])
def test_a_sharp_scenes_own_pattern_is_no_blur(image):
    np.testing.assert_array_equal(restore(image, "auto").image, image)


def test_craters_are_no_stars():
    blurred = np.rint(ndimage.convolve(data.moon() / 1, from_spec("disk:radius=4"))) / 170
    assert from_points(blurred, None).points >= 4
    assert not is_field_of_points(blurred, None)


def test_no_detail_is_invented(random):
    for image in (
        np.full((90, 80), 0.3),
        random.random((150, 170)),
        random.random((9, 9)),
        np.ones((1, 1)),
    ):
        with pytest.warns(DeblurWarning, match="too little structure"):
            np.testing.assert_array_equal(restore(image, "auto").image, image)


def test_a_large_photo_is_judged_where_it_has_edges(random):
    image = np.full((1500, 1900), 0.5) + 0.004 * random.standard_normal((1500, 1900))
    blurred = photographed(data.camera() / 255, from_spec("disk:radius=4"))[0]
    image[950 : 950 + len(blurred), 1350 : 1350 + len(blurred)] = blurred
    assert 3.9 <= float(estimate_psf(image, "disk").model.removeprefix("disk:radius=")) < 4.2
    with pytest.warns(DeblurWarning, match="too little"):
        estimate_psf(image, "disk", region=(0, 0, 200, 300))
    with pytest.raises(InputError, match="inside the picture"):
        estimate_psf(image, region=(1400, 0, 200, 300))


def test_max_memory_bounds_the_part_that_is_searched(monkeypatch):
    shapes, of = [], Frame.of
    monkeypatch.setattr(Frame, "of", lambda *a: shapes.append(shape_of(a[1])) or of(*a))
    with pytest.warns(DeblurWarning, match="too little"):
        restore(np.zeros((1500, 1900), np.uint8), "auto", max_memory="64MiB")
    assert shapes == [(1024, 1024)]
