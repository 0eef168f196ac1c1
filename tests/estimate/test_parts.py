import numpy as np
import pytest
from scipy import ndimage, signal

from deblur.estimate import kernels
from deblur.estimate.canvas import Canvas
from deblur.estimate.judges import Judges
from deblur.estimate.pyramid import STEP, Level, Pyramid
from deblur.estimate.softness import edges_of
from deblur.estimate.trails import trails_in
from deblur.psf.spec import from_spec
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
