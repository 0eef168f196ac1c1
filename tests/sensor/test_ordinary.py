"""Kinds of ordinary pictures, in grey levels of 8 bits. Each is judged against its true scene."""

import dask.array as da
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from scipy import ndimage, signal
from skimage import data

from deblur import InputError, Picture, Restorer, make_psf, read, restore
from deblur.cli.app import main
from tests import generated, scenes
from tests.scenes import HOOK, bell, relative

SHAPE = (150, 190)
Y, X = np.indices(SHAPE)
SCENE, COLOUR = 255 * scenes.grey(*SHAPE), 255 * scenes.colour(*SHAPE)
DISK = (3.5 - np.hypot(*np.mgrid[-3:4, -3:4])).clip(0, 1)
DISK /= DISK.sum()
FITS = ("auto", "wiener", "rl", "tsvd")


def exposed(scene, psf, noise=1.0):
    blurred = ndimage.convolve(scene, psf.reshape(psf.shape + (1,) * (scene.ndim - 2)))
    return blurred + noise * np.random.default_rng(3).standard_normal(scene.shape)


def shot(scene, psf, noise=1.0):
    return exposed(scene, psf, noise).round().clip(0, 255).astype(np.uint8)


def gain(truth, image, psf, where=..., **options):
    """In dB, within the range of 8 bits."""
    found, truth = restore(image, psf, **options).image.clip(0, 255), truth.clip(0, 255)
    before, after = (np.mean((a - truth)[where] ** 2) for a in (np.asarray(image), found))
    return 10 * np.log10(before / after)


@pytest.mark.parametrize("method", ["auto", "rl"])
def test_a_few_dark_things_on_a_bright_field(method):
    scene = np.full((300, 380), 210.0)
    scene[50:62, 80:100] = scene[200:206, 300:306] = 30
    assert gain(scene, shot(scene, DISK), DISK, method=method) > (8 if method == "auto" else 2)


def test_a_subject_on_black_is_no_sky():
    scene = np.pad(SCENE[:90, :100], [(100, 110), (150, 130)], constant_values=6)
    assert restore(shot(scene, DISK, 2), DISK).report.method == "photo"


@pytest.mark.parametrize(("lines", "noise"), [(1, 0), (99, 0), (99, 2)])
def test_white_paper_is_no_clipped_light(lines, noise):
    page = 255 * generated.text(None, SHAPE, size=15, lines=lines)
    assert restore(shot(page, HOOK, noise), HOOK).report.clipped == 0
    assert gain(page, shot(page, HOOK, noise), HOOK) > 8


@pytest.mark.parametrize("psf", [np.ones((1, 1)), bell(0.35, 1), bell(0.5, 2)])
def test_texture_is_not_noise(psf):
    scene = data.gravel()[:150, :190].astype(float)
    assert gain(scene, shot(scene, psf), psf) > -0.3


@pytest.mark.parametrize("method", ["auto", "wiener", "tsvd"])
def test_a_ramp_gets_no_stripes(method):
    scene, psf = 30 + 0.7 * X + 0.3 * Y, np.ones((1, 15)) / 15
    image = scene + 0.2 * np.random.default_rng(0).standard_normal(SHAPE)  # as its blur is
    assert gain(scene, image, psf, method=method) > 0


def test_a_photograph_far_out_of_focus_is_no_ramp():
    scene, psf = data.camera()[40:360, 100:480].astype(float), make_psf("disk:radius=18")
    image = signal.fftconvolve(scene, psf, "valid")
    image += 0.5 * np.random.default_rng(0).standard_normal(image.shape)
    reach = len(psf) // 2
    assert gain(scene[reach:-reach, reach:-reach], image, psf) > 9.5
    smooth = Restorer(image, "disk:radius=2")  # under which it is one
    np.testing.assert_array_equal(smooth.with_psf(psf).restore().image, restore(image, psf).image)


def test_noise_that_neighbours_share():
    noise = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(SHAPE), 1.2)
    assert gain(SCENE, exposed(SCENE, bell(2, 7), 0.3) + 3 * noise / noise.std(), bell(2, 7)) > 1


def test_noise_that_follows_the_brightness():
    scene = 255 * scenes.grey(256, 256) ** 2
    counts = np.random.default_rng(0).poisson(exposed(scene, DISK, 0)).astype(float)
    even = restore(counts, DISK, method="photo").report.noise
    assert gain(scene, counts, DISK, method="photo") > gain(scene, counts, DISK, noise=even) + 0.3


@pytest.mark.parametrize("method", ["auto", "wiener", "tsvd"])
def test_a_map_of_the_noise_weighs_each_pixel(method):
    sigma = np.where(Y % 30 < 3, 25.0, 1)
    image = exposed(SCENE, DISK, sigma)
    weighed = gain(SCENE, image, DISK, method=method, noise=sigma)
    assert weighed > gain(SCENE, image, DISK, method=method, noise=8, despike=False) + 1


@pytest.mark.parametrize("method", FITS)
def test_a_map_of_the_background_is_set_aside(method):
    image, ground = exposed(SCENE, DISK), 40.0 * (X // 10 % 2)
    found = restore(image + ground, DISK, method=method, background=ground).image
    plain = restore(image, DISK, method=method, background=0 if method == "rl" else None)
    if method != "auto":  # which takes rl
        assert relative(found - ground, plain.image) < 1e-3
    assert np.std(found - ground - SCENE) < np.std(image - SCENE)


def test_maps_go_through_tiles_and_dask():
    image, sigma = exposed(SCENE, DISK), 1 + X / 50
    options = {"method": "wiener", "noise": sigma, "background": 0.1 * Y, "tile": 80}
    result = restore(image, DISK, **options)
    assert relative(restore(da.from_array(image, 64), DISK, **options).image, result.image) < 1e-6
    with pytest.raises(InputError, match="the array itself"):
        restore(image, **result.report.settings | {"psf": DISK})


def test_an_extension_serves_as_a_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image, sigma = exposed(SCENE, DISK), 1 + X / 50
    units = fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI"), fits.ImageHDU(sigma, name="ERR")
    fits.HDUList(list(units)).writeto("a.fits")
    np.save("psf.npy", DISK)
    words = ["restore", "a.fits", "--psf", "psf.npy", "-o", "b.fits", "--noise"]
    assert main([*words, "ERR"]) == 0
    assert relative(read("b.fits").data, restore(image, DISK, noise=sigma).image) < 1e-6
    assert main([*words, "WHT"]) == main([*words, "gone.tif"]) == 2


@pytest.mark.parametrize("method", ["auto", "rl"])
def test_crushed_blacks_are_an_upper_bound(method):
    assert gain(SCENE - 70, shot(SCENE - 70, DISK), DISK, method=method) > 1


def test_lights_that_clipped_before_a_flat_field():
    scene, flat = 0.4 * SCENE, 1 - 0.08 * X / 190
    scene[20:140:35, 25:180:45] = 40000
    image = shot(scene * flat, DISK) / flat
    assert gain(scene, image, DISK, ndimage.maximum_filter(scene, 5) < 255) > 8


@pytest.mark.parametrize("psf", [DISK, bell(1.5, 6)])
def test_a_sun_leaves_the_rest_as_without_it(psf):
    sun, far = 3e5 * (np.hypot(Y - 30, X - 150) < 3), np.hypot(Y - 30, X - 150) > 25
    alone = gain(SCENE, exposed(SCENE, psf), psf, far)
    assert gain(SCENE + sun, exposed(SCENE + sun, psf), psf, far) > alone - 1


def test_a_sun_under_a_disk_has_no_rings():
    sun, distance = 2e5 * (np.hypot(Y - 60, X - 120) < 6), np.hypot(Y - 60, X - 120)
    found = restore(exposed(SCENE + sun, DISK), DISK).image
    assert abs(found - SCENE)[(distance > 11) & (distance < 30)].max() < 150


def test_each_channel_clips_at_its_own_level():
    image = shot(1.3 * COLOUR, DISK) * [1.7, 1, 1.3]
    assert restore(image, DISK).report.clipped >= (image == image.max(axis=(0, 1))).sum() * 0.99


@pytest.mark.parametrize("axes", ["YXC", "YXS"])
def test_a_dye_is_restored_as_if_it_were_alone(axes):
    dyes = [40 * exposed(SCENE, DISK), exposed(SCENE[::-1], DISK), exposed(SCENE[:, ::-1], DISK)]
    found = restore(Picture(np.dstack(dyes), axes), DISK).image
    assert relative(found[..., 1], restore(dyes[1], DISK).image) < 1e-6


def test_colours_gain_from_each_other():
    image = shot(COLOUR, DISK, 4)
    assert gain(COLOUR, image, DISK) > gain(COLOUR, image, DISK, axes="YXC") + 0.3


def mosaic(colour):
    return np.take_along_axis(colour, (Y % 2 + X % 2)[..., None], 2)[1:, :-1, 0]


@pytest.mark.parametrize("options", [*({"method": m} for m in FITS), {"tile": 75}], ids=str)
def test_a_mosaic_is_restored_as_one(options):
    assert gain(mosaic(COLOUR), mosaic(shot(COLOUR, bell(2, 7))), bell(2, 7), **options) > 1.5


def test_a_bar_beside_a_mosaic_is_a_fill_on_every_site():
    image = mosaic(shot(COLOUR, bell(2, 7)))
    image[:, :21] = 0
    assert not restore(image, bell(2, 7)).image[:, :21].any()


def test_a_window_of_a_mosaic_may_begin_on_any_site():
    restorer = Restorer(mosaic(shot(COLOUR, DISK)), DISK)
    found = restorer.restore((61, 72, 31, 40)).image
    assert relative(found, restorer.restore().image[61:92, 72:112]) < 0.01


def test_a_header_says_that_a_grey_picture_is_a_mosaic(tmp_path):
    fits.writeto(tmp_path / "a.fits", shot(SCENE, DISK), fits.Header({"BAYERPAT": "GRBG"}))
    assert "mosaic" in restore(read(tmp_path / "a.fits"), DISK).report.notes[0]
    assert "mosaic" not in "".join(restore(shot(SCENE, DISK), DISK).report.notes)


FILLS = {
    "bars": ((X < 20) | (X > 172), 0),
    "wedge": (Y > 100 + 0.3 * X, 0),
    "frame": ((abs(Y - 75) > 66) | (abs(X - 95) > 88), 255),
    "scale bar": ((abs(Y - 120) < 4) & (abs(X - 60) < 40), 255),
    "thin black bar": ((abs(Y - 120) < 3) & (abs(X - 60) < 40), 0),
}


@pytest.mark.parametrize("method", ["auto", "tsvd"])
@pytest.mark.parametrize("name", FILLS)
def test_a_fill_is_left_out_and_comes_back(name, method):
    (fill, value), scene = FILLS[name], 50 + 0.6 * SCENE
    image = np.where(fill, value, shot(scene, DISK))
    result = restore(image, DISK, method=method)
    assert (result.image[fill] == value).all()
    masked = restore(image, DISK, method=method, mask=fill).image
    assert relative(result.image[~fill], masked[~fill]) < 0.005


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
def test_despike_false_believes_every_pixel():
    image = shot(SCENE, DISK) * (X > 20)
    image[40, 50:90] = image[80, 80] = 255
    assert restore(image, DISK).report.outliers > 21 * 150
    assert restore(image, DISK, despike=False).report.outliers == 0


def test_transparent_pixels_count_as_a_fill():
    opaque, junk = (
        np.hypot(Y - 75, X - 95) < 65,
        np.random.default_rng(0).integers(0, 255, (150, 190, 3)),
    )
    image = np.where(opaque[..., None], shot(COLOUR, DISK), junk)
    found = restore(Picture(image, "YXS", alpha=255 * opaque), DISK).image
    np.testing.assert_array_equal(found[~opaque], junk[~opaque])
    np.testing.assert_array_equal(found[opaque], restore(image, DISK, mask=~opaque).image[opaque])


TRACKS = {
    "dark runs": ((Y % 20 == 7) & (X % 25 < 5), lambda image: 0.2 * image),
    "dead lines": ((Y == 33) | (X == 140), lambda image: 0 * image),
    "rays": ((abs(Y - 0.6 * X - 10) < 1) & (X % 60 < 25), lambda image: image + 150),
}


@pytest.mark.parametrize("psf", [DISK, bell(2, 7)])
@pytest.mark.parametrize("name", TRACKS)
def test_tracks_count_as_masked(name, psf):
    (bad, spoil), scene = TRACKS[name], 60 + 0.7 * SCENE
    image = np.where(bad, spoil(exposed(scene, psf)), exposed(scene, psf))
    assert gain(scene, image, psf, ~bad) > gain(scene, image, psf, ~bad, mask=bad) - 0.7


@pytest.mark.parametrize("psf", [HOOK, bell(0.7, 3)])
@pytest.mark.parametrize("bad", [Y == 33, abs(X - 140.5) < 1], ids=["row", "two columns"])
def test_whole_lines_are_found_where_the_psf_stops_little(bad, psf):
    scene = 60 + 0.7 * SCENE
    image = exposed(scene, psf) * ~bad
    assert gain(scene, image, psf, ~bad) > gain(scene, image, psf, ~bad, mask=bad) - 0.7


@pytest.mark.parametrize("psf", [HOOK, bell(0.7, 3), DISK, np.ones((1, 7)) / 7])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_wire_across_the_scene_is_no_bad_row(width, psf):
    scene = (60 + 0.7 * SCENE) * ((Y < 33) | (33 + width <= Y))
    assert restore(exposed(scene, psf), psf).report.outliers < 5


@pytest.mark.parametrize("psf", [DISK, HOOK, scenes.LINE])
def test_a_clean_picture_has_no_defects(psf):
    assert restore(shot(SCENE, psf), psf).report.outliers < 5


@pytest.mark.parametrize(
    "wrap",
    [
        lambda image, mask: CCDData(image, unit="adu", mask=mask),
        lambda image, mask: NDData(image, mask=mask),
        lambda image, mask: da.from_array(np.ma.masked_array(image, mask), asarray=False),
    ],
)
def test_a_frames_own_mask_counts_as_well(wrap):
    own, other = np.hypot(Y - 40, X - 60) < 6, X == 100
    image = np.where(own, np.sin(X) * 999, exposed(SCENE, DISK))
    found = restore(wrap(image, own), DISK, method="wiener", mask=other).image
    assert relative(found, restore(image, DISK, method="wiener", mask=own | other).image) < 1e-6


def test_a_last_axis_of_one_is_a_channel():
    image = shot(SCENE, HOOK)
    found = restore(image[..., None], HOOK).image
    np.testing.assert_array_equal(found, restore(image, HOOK).image[..., None])
    assert restore(image[..., None], HOOK[..., None], iterations=2).report.method == "stack"


@pytest.mark.parametrize(
    "options",
    [
        *({name: 1e200} for name in ("noise", "gain", "background", "saturation", "damping")),
        *({name: 10**12} for name in ("iterations", "kp")),
        {"noise": "1e200"},
        {"noise": -np.ones(SHAPE)},
        {"background": np.ones((3, 3))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_absurd_numbers_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        restore(SCENE, DISK, **options)


@pytest.mark.parametrize("name", ["noise", "background"])
def test_a_map_is_held_to_the_working_precision(name):
    with pytest.raises(InputError, match=name):
        restore(shot(SCENE, DISK), DISK, **{name: np.full(SHAPE, 1e38, np.float32)})
