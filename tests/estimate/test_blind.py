import json

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

from deblur import DeblurWarning, InputError, estimate_psf, read, restore, write
from deblur.cli.app import main
from deblur.psf.spec import from_spec
from tests import scenes
from tests.scenes import HOOK, photographed, psnr

SCENE = scenes.grey(230, 260)


def likeness(found, psf):
    found, psf = (ndimage.gaussian_filter(np.pad(k, 3), 0.7) for k in (found, psf))
    return signal.correlate(found, psf).max() / np.linalg.norm(found) / np.linalg.norm(psf)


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
    np.testing.assert_allclose(estimate_psf(blurred).psf, result.psf)
    shifted = (np.roll(result.image, np.subtract(shift, 2), (0, 1)) for shift in np.ndindex(5, 5))
    assert (
        max(psnr(image[9:-9, 9:-9], truth[9:-9, 9:-9]) for image in shifted)
        > psnr(blurred, truth) + 5
    )
    assert max(estimate_psf(blurred, "shake", size=7).psf.shape) <= 7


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


def test_no_detail_is_invented(random):
    for image in (np.full((90, 80), 0.3), random.random((150, 170)), random.random((9, 9))):
        with pytest.warns(DeblurWarning, match="too little structure"):
            np.testing.assert_array_equal(restore(image, "auto").image, image)


def test_a_large_photo_is_judged_where_it_has_edges(random):
    image = np.full((1500, 1900), 0.5) + 0.004 * random.standard_normal((1500, 1900))
    blurred = photographed(data.camera() / 255, from_spec("disk:radius=4"))[0]
    image[950 : 950 + len(blurred), 1350 : 1350 + len(blurred)] = blurred
    assert estimate_psf(image, "disk").model.startswith(
        ("disk:radius=3.9", "disk:radius=4.0", "disk:radius=4.1")
    )
    with pytest.warns(DeblurWarning, match="too little"):
        estimate_psf(image, "disk", region=(0, 0, 200, 300))
    with pytest.raises(InputError, match="inside the picture"):
        estimate_psf(image, region=(1400, 0, 200, 300))


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("in.png", photographed(SCENE, from_spec("disk:radius=3"))[0], depth=8)
    assert main(["estimate", "in.png", "--kind", "disk", "-o", "psf.fits"]) == 0
    np.testing.assert_allclose(from_spec(capsys.readouterr().out), read("psf.fits").data)
    assert (
        main(
            [
                "restore",
                "in.png",
                "--psf",
                "auto",
                "--region",
                "0,0,150,180",
                "--save-psf",
                "k.tif",
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["estimate"].startswith("disk")
    assert likeness(read("k.tif").data, from_spec("disk:radius=3")) > 0.99
