"""Tone curves: as functions, as pictures show them, as files state them, and under each method."""

import io
import json

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin
from scipy import ndimage
from skimage import data

import deblur
from deblur import InputError, Picture, Restorer, restore
from deblur.cli.app import main
from deblur.methods import METHODS
from deblur.sensor.curve import Curve
from tests import scenes
from tests.scenes import HOOK, photographed, psnr

SHAKE = ndimage.zoom(HOOK, 2, order=1)[1:, 1:]
SHAKE /= SHAKE.sum()
GREY, COLOUR = data.camera()[60:330, 130:440] / 255, data.astronaut()[20:280, 90:390] / 255


def srgb_light(values):
    return np.where(values <= 0.04045, values / 12.92, ((abs(values) + 0.055) / 1.055) ** 2.4)


def shot(scene, psf, gamma, quality=None, photons=None):
    """In 8 bits, with the blur in light and the noise in stored values. `photons` are at white."""
    light, truth = photographed(scene**gamma, psf, sigma=0)
    random = np.random.default_rng(0)
    noise = 0.003 * random.standard_normal(light.shape)
    if photons:
        light = random.poisson(photons * light.clip(0)) / photons
    picture = np.rint(255 * (light.clip(0) ** (1 / gamma) + noise).clip(0, 1)).astype("u1")
    if quality:
        Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
        picture = np.asarray(Image.open(file))
    return picture, truth ** (1 / gamma)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("gamma", ["srgb", 0.9, 1.8, 2.2, 4])
def test_a_curve_is_its_definition_up_to_scale_and_shift(random, gamma, dtype):
    black, contrast = np.array([[0.0, 20], [40, 0]]), np.array([[255.0, 200], [100, 80]])
    curve = Curve.of(gamma, black, contrast, 255)
    stored = random.uniform(0 if gamma == "srgb" else 6, 600, (2, 2, 5, 33))
    stored[..., 0, :2] = np.stack([black, black + contrast], axis=-1)
    light = srgb_light(stored / 255) if gamma == "srgb" else stored**gamma
    ends = light[..., :1, :2]
    expected = (light - ends[..., :1]) / (ends[..., 1:] - ends[..., :1])
    values = ((stored - black[..., None, None]) / contrast[..., None, None]).astype(dtype)
    knee = 0.004 if gamma == 0.9 else 0.001
    np.testing.assert_allclose(curve.light(values), expected, rtol=knee, atol=knee)
    values -= 1  # also below zero
    np.testing.assert_allclose(
        curve.stored(curve.light(values)), values, atol=0.003 if gamma == 4 else 1e-4
    )


def test_the_fast_power_is_as_exact_as_float32(random):
    values = np.exp(random.uniform(-3.5, 12, (1, 1, 40, 100))).astype("f4")
    curve = Curve.of(2.3, np.zeros((1, 1)), np.ones((1, 1)))
    np.testing.assert_allclose(curve.light(values), curve.light(values.astype(float)), rtol=1e-5)


@pytest.mark.parametrize("prior", ["learned", "dct"])
@pytest.mark.parametrize(
    ("scene", "gamma", "quality"), [(GREY, 2.2, None), (COLOUR, 2.4, 92), (COLOUR, 1.8, None)]
)
def test_a_curve_is_found_and_undone(scene, gamma, quality, prior):
    picture, truth = shot(scene, SHAKE, gamma, quality)
    found, plain = (restore(picture, SHAKE, prior=prior, gamma=g) for g in ("auto", 1))
    assert found.report.gamma == pytest.approx(gamma, abs=0.41)
    assert "the blur in the picture" in found.report.gamma_reason
    assert psnr(found.image / 255, truth) > psnr(plain.image / 255, truth) + 1
    assert found.report.check["residual"] < 0.012


@pytest.mark.parametrize("stated", [None, "srgb", 2.2])
@pytest.mark.parametrize(("scene", "quality"), [(GREY, None), (COLOUR, 90)])
def test_a_linear_picture_is_linear_whatever_its_file_says(scene, quality, stated):
    picture = Picture(shot(scene, SHAKE, 1, quality)[0], gamma=stated)
    report = restore(picture, SHAKE).report
    assert report.gamma == 1
    assert any("--gamma insists" in note for note in report.notes) == bool(stated)


@pytest.mark.parametrize(("gamma", "expected"), [(2.2, "srgb"), (1, 1)])
@pytest.mark.parametrize("backdrop", [0.2, 0.9])
def test_a_plain_backdrop_does_not_sway_the_curve(backdrop, gamma, expected):
    scene, subject = np.full((400, 400, 3), backdrop), COLOUR[:200, 40:240]
    inside = np.hypot(*np.ogrid[-100:100, -100:100]) < 60
    scene[100:300, 100:300][inside] = subject[inside]
    picture = Picture(shot(scene, SHAKE, gamma, 90, photons=600)[0], gamma="srgb")
    assert Restorer(picture, SHAKE).restore((0, 0, 32, 32)).report.gamma == expected


def test_the_dct_leaves_no_black_specks_in_noisy_shadows():
    picture, truth = shot(GREY, SHAKE, 2.2, photons=1500)
    found = restore(picture, SHAKE, gamma=2.2, prior="dct").image / 255
    assert np.mean(found[truth > 0.08] < 0.02) < 0.003


@pytest.mark.parametrize("stated", [None, "srgb", 1.8])
def test_the_file_decides_where_the_psf_has_no_zeros(stated):
    psf = scenes.bell(1.2, 5)
    report = restore(Picture(shot(GREY, psf, 2.2)[0], gamma=stated), psf).report
    assert report.gamma == (stated or 1)
    assert "file" in report.gamma_reason


def test_the_file_names_the_curve_where_the_picture_agrees():
    assert restore(Picture(shot(GREY, SHAKE, 2.2)[0], gamma="srgb"), SHAKE).report.gamma == "srgb"


def test_each_picture_of_a_batch_has_its_own_curve():
    batch = np.stack([shot(GREY, SHAKE, gamma)[0] for gamma in (1, 2.2, 2.2, 1)])
    together = restore(batch, SHAKE)
    assert together.report.gamma == [1, 2.2, 2.2, 1]
    for one, image in zip(batch[:2], together.image, strict=False):
        np.testing.assert_allclose(image, restore(one, SHAKE).image, atol=0.5)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"photo", "sky"}))
def test_other_methods_undo_a_curve_only_if_asked(method):
    picture, truth = shot(0.15 + 0.85 * GREY[:140, :170], HOOK, 2.2)
    plain, bent = (
        restore(Picture(picture, gamma="srgb"), HOOK, method=method, gamma=g) for g in ("auto", 2.2)
    )
    assert (plain.report.gamma, bent.report.gamma) == (1, 2.2)
    assert psnr(bent.image / 255, truth) > psnr(plain.image / 255, truth)


def test_levels_stay_in_the_picture_s_encoding():
    picture = shot(0.2 + 0.8 * GREY, HOOK, 2.2)[0].clip(max=220)
    result = restore(picture, HOOK, method="rl", gamma=2.2, background=40, saturation=220)
    assert (result.report.background, result.report.saturation) == (40, 220)
    assert 40 <= result.image.min() < 60
    assert np.median(result.image) == pytest.approx(np.median(picture), abs=5)


def test_the_type_does_not_change_the_curve():
    picture = shot(GREY[:100, :120], HOOK, 2.2)[0]
    expected = restore(picture, HOOK, gamma="srgb").image
    for other, scale in (
        (257 * picture.astype("u2"), 257),
        (picture / 255, 1 / 255),
        (1.0 * picture, 1),
    ):
        np.testing.assert_allclose(
            restore(other, HOOK, gamma="srgb").image / scale, expected, atol=0.6
        )


@pytest.mark.parametrize("prior", ["learned", "dct"])
def test_tiles_windows_and_dask_follow_the_curve(prior):
    da = pytest.importorskip("dask.array")
    picture, truth = shot(COLOUR, HOOK, 2.2)
    restorer = Restorer(picture, HOOK, prior=prior)
    whole = restorer.restore()
    assert whole.report.gamma > 1.5
    tiled = restore(picture, HOOK, prior=prior, tile=130).image
    lazy = restore(
        da.from_array(picture, (130, 150, 3)), HOOK, prior=prior, tile=130
    ).image.compute()
    for image in (tiled, lazy):
        assert psnr(image / 255, truth) > psnr(whole.image / 255, truth) - 0.15
    window = restorer.restore((61, 83, 90, 100)).image
    assert (
        psnr(window / 255, whole.image[61:151, 83:183] / 255) > psnr(whole.image / 255, truth) + 8
    )


@pytest.mark.parametrize("gamma", [0, -1, 0.45, 22, np.nan, "rec709", True, None, [2.2]], ids=str)
def test_a_gamma_that_is_none_is_refused(gamma):
    with pytest.raises(InputError, match="gamma must be auto, srgb, or an exponent"):
        restore(GREY, HOOK, gamma=gamma)


def png_with(**chunks):
    info = PngImagePlugin.PngInfo()
    for kind, body in chunks.items():
        info.add(kind.encode(), body)
    return {"pnginfo": info}


def from_camera():
    exif = Image.Exif()
    exif[0x010F] = "Maker"
    return {"exif": exif}


GAMA = (45455).to_bytes(4)
FILES = {
    "nothing": ("a.png", {}, None),
    "gAMA": ("a.png", png_with(gAMA=GAMA), 2.2),
    "a linear gAMA": ("a.png", png_with(gAMA=(100000).to_bytes(4)), 1),
    "a gAMA of zero": ("a.png", png_with(gAMA=bytes(4)), None),
    "sRGB before gAMA": ("a.png", png_with(gAMA=GAMA, sRGB=b"\0"), "srgb"),
    "cICP": ("a.png", png_with(cICP=bytes([1, 8, 0, 1]), sRGB=b"\0"), 1),
    "HDR": ("a.png", png_with(cICP=bytes([9, 16, 0, 1])), None),
    "a profile": ("a.tif", {"icc_profile": imagecodecs.cms_profile("srgb")}, "srgb"),
    "Adobe RGB": (
        "a.jpg",
        {"icc_profile": imagecodecs.cms_profile("adobergb"), **from_camera()},
        2.2,
    ),
    "a cut profile": ("a.jpg", {"icc_profile": imagecodecs.cms_profile("srgb")[:150]}, None),
    "a camera's JPEG": ("a.jpg", from_camera(), "srgb"),
    "another JPEG": ("a.jpg", {}, None),
    "a camera's TIFF": ("a.tif", from_camera(), None),
}


@pytest.mark.parametrize("kind", FILES)
def test_what_a_file_states(tmp_path, kind):
    name, options, expected = FILES[kind]
    Image.new("RGB", (9, 7)).save(tmp_path / name, **options)
    assert deblur.read(tmp_path / name).gamma == expected


def test_a_grey_profile(tmp_path):
    profile = imagecodecs.cms_profile("gray", whitepoint=(0.3127, 0.329), gamma=1.8)
    Image.new("L", (9, 7)).save(tmp_path / "a.png", icc_profile=profile)
    assert deblur.read(tmp_path / "a.png").gamma == 1.8


def test_the_commands_blur_and_restore_in_light(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sharp = np.rint(255 * GREY).astype("u1")
    deblur.write("sharp.png", sharp)
    np.save("psf.npy", SHAKE)
    assert (
        main(["blur", "sharp.png", "--psf", "psf.npy", "--gamma", "srgb", "-o", "blurred.png"]) == 0
    )
    light = ndimage.convolve(srgb_light(sharp / 255), SHAKE, mode="reflect")
    expected = np.interp(light, srgb_light(np.linspace(0, 1, 2000)), np.linspace(0, 255, 2000))
    assert abs(deblur.read("blurred.png").data - expected).max() < 0.55
    assert "restore with --gamma srgb" in capsys.readouterr().err

    command = ["restore", "blurred.png", "--psf", "psf.npy", "--json"]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["gamma"] == 2.2
    assert "prior dct, gamma 2.2" in printed.err  # as it has no noise
    assert main([*command, "--gamma", "1.9", "-o", "b.png"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["gamma"], report["settings"]["gamma"]) == (1.9, 1.9)


def test_files_with_other_curves_are_not_restored_as_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    picture = Image.fromarray(shot(GREY[:70, :80], scenes.bell(1, 4), 2.2)[0])
    picture.save("a.png", **png_with(gAMA=GAMA))
    picture.save("b.png")
    assert main(["restore", "a.png", "b.png", "--psf", "gaussian:sigma=1", "--json"]) == 0
    assert [json.loads(line)["gamma"] for line in capsys.readouterr().out.splitlines()] == [2.2, 1]
