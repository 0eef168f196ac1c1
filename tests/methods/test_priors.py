"""The priors of `photo`: which one serves, and what the learned one must cope with."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from deblur import InputError, Picture, PsfEstimate, restore
from tests import scenes
from tests.scenes import HOOK, photographed, psnr

GREY, COLOUR = scenes.grey(190, 230), scenes.colour(170, 200)
BLURRED = photographed(GREY[:60, :70], HOOK)[0]


def path_of(length):
    """A long and crooked shake."""
    t, psf = np.linspace(0, 1, 900), np.zeros((length + 2, length + 2))
    places = 1 + (length - 1) * np.stack([t, 0.5 + 0.5 * np.sin(7 * t) * t])
    np.add.at(psf, tuple(np.rint(places).astype(int)), 1 + t)
    return psf / psf.sum()


def compressed(image, quality):
    levels, file = np.rint(255 * image.clip(0, 1)).astype("u1"), io.BytesIO()
    Image.fromarray(levels).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), "f4") / 255


def page():
    sheet, font = Image.new("L", (230, 190), 235), ImageFont.load_default(17)
    for row in range(9):
        ImageDraw.Draw(sheet).text(
            (-7 * row, 21 * row), "Quartz jugs, 4096 vexing waves " * 2, 30, font
        )
    return np.asarray(sheet) / 255


def case(kind):
    """The picture, its PSF as it is given, the truth, and options."""
    rng = np.random.default_rng(0)
    scene = {
        "colour": COLOUR,
        "JPEG": COLOUR,
        "text": page(),
        "a long PSF": data.camera()[:400] / 255,
    }
    psf = path_of(99) if kind == "a long PSF" else HOOK
    image, truth = photographed(scene.get(kind, GREY), psf, 0.002 if kind == "JPEG" else 0.01)
    options = {}
    if kind == "JPEG":
        image = compressed(image, 80)
    elif kind == "a mask":
        options["mask"] = ndimage.maximum_filter(rng.random(image.shape) < 0.004, 4)
        image[options["mask"]] = 9
    elif kind == "hot pixels":
        image[rng.random(image.shape) < 0.003] = 1
    elif kind == "shared noise":
        image += 0.05 * ndimage.gaussian_filter(rng.standard_normal(image.shape, "f4"), 0.8)
    elif kind == "lights":
        lit = GREY + 12 * ndimage.maximum_filter(rng.random(GREY.shape) < 3e-4, 3)
        image, truth = photographed(lit, psf, 0.01)
        image = image.clip(max=1)
    elif kind == "a PSF that is a little wrong":
        wrong = ndimage.gaussian_filter(HOOK * rng.uniform(0.6, 1.4, HOOK.shape), 0.45)
        psf = PsfEstimate(wrong / wrong.sum(), "shake")
    return image, psf, truth, options


KINDS = ["grey", "colour", "JPEG", "text", "a long PSF", "a mask", "hot pixels", "shared noise"]


@pytest.mark.parametrize("kind", [*KINDS, "lights", "a PSF that is a little wrong"])
def test_the_network_is_the_default_and_beats_the_dct(kind):
    image, psf, truth, options = case(kind)
    found, other = restore(image, psf, **options), restore(image, psf, prior="dct", **options)
    assert (found.report.prior, other.report.prior) == ("learned", "dct")
    assert psnr(found.image, truth) > psnr(other.image, truth)


def test_it_is_no_worse_along_the_border():
    image, truth = photographed(data.camera()[100:400, 150:480] / 255, path_of(25), 0.005)
    rim = np.pad(np.zeros(np.subtract(image.shape, 24), bool), 12, constant_values=True)
    found, other = (restore(image, path_of(25), prior=p).image[rim] for p in ("learned", "dct"))
    assert psnr(found, truth[rim]) > psnr(other, truth[rim])


@pytest.mark.parametrize("scene", [GREY, COLOUR], ids=["grey", "colour"])
def test_strength_goes_from_sharper_to_smoother(scene):
    image = photographed(scene, HOOK, 0.01)[0]
    results = (restore(image, HOOK, strength=s).image for s in (0.3, 0.7, 1, 1.5, 3, 10))
    roughness = [np.std(np.diff(one, 2, axis=1)) for one in results]
    assert (np.diff(np.log(roughness)) < -0.02).all()


@pytest.mark.parametrize("shape", [(120, 150), (120, 150, 3)])
def test_it_finds_nothing_in_a_blank(random, shape):
    image = 0.5 + 0.02 * random.standard_normal(shape, "f4")
    found, other = (restore(image, HOOK, prior=p).image for p in ("learned", "dct"))
    assert found.std() < min(other.std(), 0.15 * image.std())


def test_grey_in_three_channels_gains_no_colour():
    image = photographed(GREY, HOOK, 0.01)[0][..., None].repeat(3, axis=2)
    assert np.ptp(restore(image, HOOK).image, axis=2).max() < 1e-6


@pytest.mark.parametrize(("boundary", "mode"), [("periodic", "wrap"), ("reflect", "reflect")])
def test_under_a_named_boundary_the_default_takes_the_better_prior(random, boundary, mode):
    scene = GREY[:101, :115]
    image = ndimage.convolve(scene, HOOK, mode=mode) + 0.01 * random.standard_normal(scene.shape)
    default, *both = (
        psnr(restore(image, HOOK, boundary=boundary, prior=p).image, scene)
        for p in ("auto", "learned", "dct")
    )
    assert default == max(both)
    assert min(both) > default - 1


def marks():
    scene = np.full((110, 130), 0.9)
    scene[30:50, 40:60], scene[70, 90], scene[80:83, 20:23] = 0.1, 0, 0.4
    return scene


@pytest.mark.parametrize(
    ("scene", "noise"), [(marks(), 0.005), (data.coffee()[50:250, 200:430, 1] / 255, 0.0006)]
)
def test_the_dct_serves_where_it_is_far_better(scene, noise):
    image, truth = photographed(scene, HOOK, noise)
    found, other = restore(image, HOOK), restore(image, HOOK, prior="learned")
    assert found.report.prior == "dct"
    assert psnr(found.image, truth) > psnr(other.image, truth) + 1


def test_the_dct_serves_under_a_wider_psf_than_the_network_knows():
    for radius, prior in ((22, "learned"), (27, "dct")):
        psf = np.hypot(*np.ogrid[-27:28, -27:28]) <= radius
        image = photographed(data.camera()[:250, :300] / 255, psf / psf.sum(), 0.002)[0]
        assert restore(image, psf).report.prior == prior


def test_each_member_of_a_batch_gets_its_own_prior_and_steps():
    pairs = (GREY[:110, :130], 0.02), (marks(), 0.005), (GREY[:110, :130], 0.003)
    images = np.stack([photographed(scene, HOOK, noise)[0] for scene, noise in pairs])
    together = restore(images, HOOK, channel_axis=None)
    assert together.report.prior == ["learned", "dct", "learned"]
    for image, found in zip(images, together.image, strict=True):
        np.testing.assert_allclose(found, restore(image, HOOK).image, atol=1e-3)


@pytest.mark.parametrize("scene", [GREY, COLOUR], ids=["grey", "colour"])
def test_it_believes_a_curve_that_a_soft_psf_hides(scene):
    psf = scenes.bell(2, 7)
    light, truth = photographed(scene**2.2, psf, 0)
    image = light ** (1 / 2.2) + 0.004 * np.random.default_rng(0).standard_normal(light.shape)
    found, other = (restore(image, psf, gamma=2.2, prior=p).image for p in ("learned", "dct"))
    assert psnr(found, truth ** (1 / 2.2)) > psnr(other, truth ** (1 / 2.2))


def test_fine_texture_under_a_psf_of_nearly_one_point_is_kept():
    psf = scenes.bell(0.4, 2)
    image, truth = photographed(data.grass()[:200, :230] / 255, psf, 0.004)
    assert psnr(restore(image, psf).image, truth) > psnr(image, truth) - 0.5


UNFIT = {
    "a stack": (np.stack([BLURRED] * 8), np.stack([HOOK] * 3), {}),
    "2 channels": (np.dstack([BLURRED] * 2), HOOK, {"channel_axis": -1}),
    "PSFs of their own": (np.dstack([BLURRED] * 3), [HOOK, HOOK, HOOK**1.1], {}),
}


@pytest.mark.parametrize("kind", UNFIT)
def test_the_dct_serves_where_the_network_cannot(kind):
    image, psf, options = UNFIT[kind]
    assert restore(image, psf, method="photo", **options).report.prior == "dct"
    with pytest.raises(InputError, match=f"prior learned is not for .*{kind}"):
        restore(image, psf, prior="learned", **options)


def test_dyes_are_grey_pictures():
    dyes = Picture(np.stack([BLURRED, 50 * BLURRED[::-1, ::-1]]), "CYX")
    result = restore(dyes, [HOOK, HOOK[::-1, ::-1]])
    assert result.report.prior == "learned"
    np.testing.assert_allclose(result.image[0], restore(BLURRED, HOOK).image, atol=1e-3)


def test_a_denoiser_takes_the_place_of_the_dct():
    def smooth(image, sigma):
        return ndimage.gaussian_filter(image, 0.5)

    results = [
        restore(BLURRED, HOOK, denoiser=smooth, **o)
        for o in ({}, {"prior": "dct"}, {"method": "tv"})
    ]
    assert {one.report.prior for one in results} == {"custom"}
    np.testing.assert_array_equal(results[0].image, results[2].image)
    with pytest.raises(InputError, match="denoiser is of no use to prior learned"):
        restore(BLURRED, HOOK, denoiser=smooth, prior="learned")


def test_only_photo_has_a_prior():
    assert restore(BLURRED, HOOK, method="wiener").report.prior is None
    with pytest.raises(InputError, match="prior is of no use to method wiener; it is for photo"):
        restore(BLURRED, HOOK, method="wiener", prior="dct")


def test_the_dct_serves_where_only_it_fits_in_memory():
    image = photographed(GREY, HOOK)[0]
    assert restore(image, HOOK, max_memory="3.5MB").report.prior == "dct"
    assert restore(image, HOOK, max_memory="8MB").report.prior == "learned"
    with pytest.raises(InputError, match="allow more memory"):
        restore(image, HOOK, max_memory="1MB", prior="learned")
