"""Small generated cases that guard what a user sees."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from deblur import restore
from deblur.methods import METHODS
from tests import scenes
from tests.scenes import HOOK, photographed, psnr


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"sky"}))
def test_every_method_gains_on_an_asymmetric_psf(method):
    blurred, truth = photographed(scenes.grey(), HOOK)
    assert psnr(restore(blurred, HOOK, method=method).image, truth) > psnr(blurred, truth) + 5


def test_the_default_beats_tv_and_wiener():
    blurred, truth = photographed(scenes.colour(), HOOK, sigma=0.01)
    scores = [psnr(restore(blurred, HOOK, method=m).image, truth) for m in ("wiener", "tv", "auto")]
    assert scores[2] > max(scores[:2]) + 1


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_strength_goes_from_sharper_to_smoother(method):
    blurred, _ = photographed(scenes.grey(), HOOK, sigma=0.01)
    results = [restore(blurred, HOOK, method=method, strength=s).image for s in (0.7, 1, 2)]
    roughness = [abs(ndimage.laplace(image)).mean() for image in results]
    assert roughness[0] > roughness[1] > roughness[2]


def test_clipped_lights_do_not_ring():
    scene = 0.8 * scenes.grey(150, 180) + 0.1
    scene[30:32, 40:42] = scene[100:102, 120:122] = 40
    blurred, truth = photographed(scene, HOOK)
    result = restore(blurred.clip(0, 1), HOOK)
    away = ndimage.distance_transform_edt(truth < 1)
    assert result.report.saturation == pytest.approx(1, abs=0.01)
    assert (result.image - truth)[(away > 3) & (away < 20)].std() < 0.04


def test_hot_pixels_are_kept_out(random):
    blurred, truth = photographed(scenes.grey(), HOOK)
    hot = random.random(blurred.shape) < 0.005
    result = restore(np.where(hot, 3, blurred), HOOK)
    assert result.report.outliers == pytest.approx(hot.sum(), abs=3)
    assert psnr(result.image, truth) > psnr(restore(blurred, HOOK).image, truth) - 0.3


def test_jpeg_and_a_wrong_psf_are_not_amplified():
    blurred, truth = photographed(scenes.colour(200, 220), HOOK, sigma=0.001)
    file = io.BytesIO()
    Image.fromarray((255 * blurred.clip(0, 1)).round().astype(np.uint8)).save(
        file, "JPEG", quality=70
    )
    image = np.asarray(Image.open(file)) / 255
    assert psnr(restore(image, HOOK**1.3).image, truth) > psnr(image, truth) + 3


def test_richardson_lucy_keeps_the_flux_and_the_stars():
    psf = scenes.bell(2, 7)
    counts, truth = scenes.counted(scenes.stars(), psf)
    result = restore(counts, psf, method="rl")
    assert result.report.stop == "validation"
    assert result.image.min() >= 0
    assert result.image.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert 2 * counts.max() < result.image.max() < 1.5 * truth.max()
    runs = (restore(counts, psf, method="rl", iterations=n) for n in (5, 20, 80))
    errors = [scenes.relative(run.image, truth) for run in runs]
    assert scenes.relative(result.image, truth) < 1.25 * min(errors)


def test_a_hollow_bead_comes_out_hollow():
    radius = np.linalg.norm(np.indices((37, 41, 45)).T - (18, 20, 22), axis=-1).T
    psf = scenes.bell(2.2, 6, ndim=3)
    counts, _ = scenes.counted(3000 * np.exp(-((radius - 3.5) ** 2)) + 5, psf)
    before, after = (stack[12, 14] for stack in (counts, restore(counts, psf).image))
    assert before[16] > 0.9 * before.max()
    assert 0 <= after[16] < 0.5 * after.max()


def test_a_users_denoiser_takes_the_place_of_the_polishs():
    blurred, truth = photographed(scenes.colour(), HOOK, sigma=0.01)
    seen = []

    def denoiser(image, sigma):
        seen.append((image.shape[-1], sigma))
        return ndimage.gaussian_filter(image, (0.7, 0.7, 0))

    image = restore(blurred, HOOK, denoiser=denoiser).image
    assert psnr(blurred, truth) + 4 < psnr(image, truth) < psnr(restore(blurred, HOOK).image, truth)
    assert seen == sorted(seen, reverse=True)
    assert seen[0][0] == 3
