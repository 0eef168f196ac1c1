import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, optimize, signal

from deblur.backend import host
from deblur.estimate import kernels, taps
from deblur.estimate.canvas import Canvas
from deblur.estimate.edges import Recipe
from deblur.estimate.frame import Frame
from deblur.estimate.judges import Judges
from deblur.estimate.posterior import Posterior
from deblur.estimate.pyramid import STEP, Level, Pyramid
from deblur.estimate.softness import edges_of
from deblur.estimate.stage import Candidate, Past, Stage
from deblur.estimate.starts import near_path, one_path
from deblur.estimate.tone import tone_under
from deblur.estimate.trails import trails_in
from deblur.psf.spec import from_spec
from deblur.sensor.source import Maps, Source
from deblur.sensor.tone import StatedTone
from deblur.windows import whole
from tests import scenes
from tests.scenes import HOOK, likeness, photographed


def level_of(image):
    light = image[None].astype(np.float32)
    return Level(light, light, 0 * light, 0 * light)


def test_ripples_know_a_kernels_size_and_only_the_phase_knows_its_mirror_image():
    judges = Judges(Canvas(level_of(photographed(scenes.grey(230, 260), HOOK)[0]), False, 24))
    right, mirrored, other = map(judges.marks, (HOOK, HOOK[::-1, ::-1], from_spec("disk:radius=3")))
    assert right.ripple == pytest.approx(mirrored.ripple)
    assert right.ripple > 0.5 > 0.2 > other.ripple
    assert right.phase > 1 > 0 > max(mirrored.phase, other.phase)
    assert judges.marks(from_spec("gaussian:sigma=1")).phase == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("wide", "narrow", "angle"), [(1.2, 1.2, 0), (2, 1, 30), (2, 1, 120)])
def test_steps_show_the_gaussian_that_blurred_them(wide, narrow, angle):
    rings = np.hypot(*np.mgrid[-400:400, -480:480]) // 100 % 2
    steps = rings.reshape(200, 4, 240, 4).mean(axis=(1, 3))
    psf = from_spec(f"gaussian:sigma={wide},sigma_y={narrow},angle={angle}")
    found = edges_of(level_of(ndimage.convolve(steps, psf)), False).ellipse()
    assert found[:2] == pytest.approx((wide, narrow), abs=0.2)
    assert wide == narrow or found[2] == pytest.approx(angle, abs=8)


def test_a_level_is_the_picture_on_larger_pixels():
    def wave(shape, pixel):
        y, x = (np.indices(shape) + 0.5) * pixel
        return np.sin(y / 9 + x / 14)

    third = Pyramid(level_of(wave((170, 230), 1))).levels[3]
    assert third.shape == (59, 80)
    np.testing.assert_allclose(
        third.stored[0, 3:-3, 3:-3], wave(third.shape, STEP**3)[3:-3, 3:-3], atol=0.02
    )


def test_parts_go_where_the_edges_are(random):
    image = np.zeros((700, 900))
    image[:200, :200], image[450:650, 650:850] = (
        random.random((2, 20, 20)).repeat(10, 1).repeat(10, 2)
    )
    parts = Pyramid(level_of(image)).parts(0, 2 * 210**2, 200).stored
    assert parts.shape == (2, 210, 210)
    assert parts.sum() == pytest.approx(image.sum(), rel=0.05)


def test_a_lamp_draws_the_kernel():
    scene = 0.1 * ndimage.gaussian_filter(scenes.grey(), 3)
    scene[50, 70] = 20
    assert likeness(trails_in(signal.fftconvolve(scene, HOOK, "valid"), 15)[0], HOOK) > 0.98


@pytest.mark.parametrize("reach", [5, 6, 30])
def test_centring_never_cuts_a_kernel_that_fits(reach):
    lopsided = np.array([[20.0, *[1] * 10]]) / 30
    found = kernels.centred(lopsided, reach)
    assert found.shape[1] <= 2 * reach + 1
    np.testing.assert_allclose(found[found > 0], lopsided[0])
    assert reach < 30 or abs(ndimage.center_of_mass(found)[1] - found.shape[1] // 2) <= 0.5


def test_straight_edges_do_not_vouch_for_a_kernel_shaped_like_a_cross(random):
    rows, columns = (random.random(n // 5).repeat(5) for n in (230, 260))
    facade = 0.4 * scenes.grey(230, 260) + 0.3 * (rows[:, None] + columns)
    cross = np.zeros((41, 41))
    cross[20], cross[:, 20], cross[20, 20] = 0.008, 0.008, 0.36
    judges = Judges(Canvas(level_of(photographed(facade, HOOK)[0]), False, 45))
    assert judges.marks(HOOK).ripple > 0.4 > 0.2 > judges.marks(cross).ripple


@pytest.mark.parametrize("fit", [Posterior(rounds=12), Recipe(rounds=12)])
def test_each_fit_finds_a_kernel_from_its_rough_shape(fit):
    canvas = Canvas(level_of(photographed(scenes.grey(230, 260), HOOK)[0]), False, 30)
    rough = ndimage.gaussian_filter(np.pad(HOOK, 4), 2.5)
    assert likeness(fit.refined(canvas, rough, 15), HOOK) > 0.93 > 0.85 > likeness(rough, HOOK)


def test_one_path_drops_a_bright_spot_and_an_echo():
    path, steps = np.zeros((25, 35)), np.arange(3, 32)
    path[np.rint(5 + (steps - 14) ** 2 / 30).astype(int), steps] = 1 / len(steps)
    stuck = path.copy()
    stuck[5, 14], stuck[20, 4:12] = 0.4, 0.015
    assert likeness(one_path(stuck), path) > 0.94 > 0.85 > likeness(stuck, path)


def test_near_path_keeps_a_paths_own_light_and_drops_a_streak():
    path, steps = np.zeros((31, 35)), np.arange(3, 32)
    path[np.rint(5 + (steps - 14) ** 2 / 30).astype(int), steps] = steps / steps.sum()
    streaked = path.copy()
    streaked[14:, 14] = 0.004
    np.testing.assert_allclose(near_path(streaked), path)


@pytest.mark.parametrize(
    ("exponent", "quality", "found"),
    [(1, None, 1), (1.6, None, 1.6), (1.6, 90, 1.6), (2.4, 90, 2.2), (1, 95, 1)],
)
def test_ripples_find_a_curve_that_the_judges_miss(exponent, quality, found):
    light, _ = photographed(scenes.grey(230, 260) ** 2.2, HOOK, 0.001)
    levels = np.rint(255 * light.clip(0, 1) ** (1 / exponent)).astype(np.uint8)
    if quality:
        Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=quality)
        levels = np.array(Image.open(file))
    source = Source(levels[None, None], Maps(), host(), np.dtype(np.float32))
    frame = Frame.of(source, whole(source.space), StatedTone("auto", None, 255))
    stage = Stage(frame, 0, False, 15, Past([hook := Candidate("shake", HOOK)]))
    assert tone_under(stage, stage.heard(hook)._replace(is_bent=False)).gamma == found


def test_taps_are_those_of_dense_nonnegative_least_squares(random):
    matrix = random.standard_normal((40, 50))
    auto = signal.correlate(matrix, matrix)[35:44, 43:56]
    places = np.argwhere(np.ones((5, 7)))
    lags = places[:, None] - places + [4, 6]
    normal, cross = auto[lags[..., 0], lags[..., 1]] + 90 * np.eye(35), random.normal(0, 99, (5, 7))
    root = np.linalg.cholesky(normal)
    expected = optimize.nnls(root.T, np.linalg.solve(root, cross.ravel()))[0]
    found = taps.nonnegative(auto, cross, 90, np.zeros((5, 7)), 200)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-5)
