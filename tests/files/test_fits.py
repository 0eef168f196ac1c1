import gzip
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from deblur import InputError, Picture, read, restore, write
from deblur.cli.app import main
from deblur.files.appearance import ROWS_NOTE
from tests import scenes
from tests.files.samples import DEEP, GREY, RGB, copied

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
DEGREES = 0.5 / 3600


def test_colours_come_first_and_other_cubes_are_no_colours():
    write("a.png", RGB)
    np.testing.assert_array_equal(fits.getdata(copied("a.png", "a.fits")), np.moveaxis(RGB, -1, 0))
    fits.writeto("b.fits", np.moveaxis(RGB, -1, 0))
    fits.writeto("last.fits", RGB)
    for name in ("a.fits", "b.fits", "last.fits"):
        np.testing.assert_array_equal(read(copied(name, "b.png")).data, RGB)
    np.testing.assert_array_equal(read("last.fits").data, RGB)
    fits.writeto("cube.fits", RGB.T, fits.Header({"CTYPE3": "FREQ"}))
    write("stack.fits", Picture(RGB.T, "ZYX"))
    assert (read("cube.fits").axes, read("stack.fits").axes) == ("QYX", "ZYX")


@pytest.mark.parametrize("data", [DEEP[..., 0], np.where(GREY > 9, GREY / 7, np.nan)])
@pytest.mark.parametrize("source", ["a.fits", "a.fits.fz", "a.fits.gz"])
@pytest.mark.parametrize("target", ["b.fits", "b.fits.fz", "b.fits.gz"])
def test_compressed_files_lose_nothing(source, target, data):
    header = fits.Header({"OBJECT": "M 31"})
    units = [fits.PrimaryHDU(data, header)]
    if source.endswith(".fz"):
        packed = fits.CompImageHDU(data, header, compression_type="GZIP_1", quantize_level=0)
        units = [fits.PrimaryHDU(), packed]
    stars = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])], name="STARS")
    fits.HDUList([*units, stars]).writeto(source)
    with fits.open(copied(source, target)) as out:
        out.verify("exception")
        np.testing.assert_array_equal(out[-2].data, data)
        assert (out[-2].header["OBJECT"], out["STARS"].data["flux"].tolist()) == ("M 31", [1, 2])
        assert isinstance(out[-2], fits.CompImageHDU) == target.endswith(".fz")
    assert not target.endswith(".gz") or gzip.decompress(Path(target).read_bytes())


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (SKY | {"CDELT1": -DEGREES, "CDELT2": DEGREES}, 0.5),
        (
            SKY
            | {
                "CD1_1": 0.6 * DEGREES,
                "CD1_2": 0.8 * DEGREES,
                "CD2_1": 0.8 * DEGREES,
                "CD2_2": -0.6 * DEGREES,
            },
            0.5,
        ),
        (SKY | {"PC1_1": -DEGREES, "PC2_2": DEGREES, "CDELT1": 1, "CDELT2": 1}, 0.5),
        ({"CDELT1": 500, "CDELT2": 500, "CUNIT1": "mas"}, 0.5),
        ({"PIXSCALE": 0.5}, 0.5),
        ({"XPIXSZ": 2.424, "FOCALLEN": 1000}, 0.5),
        ({"CDELT1": 1.0, "CDELT2": 1.0, "CTYPE1": "PIXEL", "PIXSCALE": "unknown"}, None),
    ],
)
def test_the_pixel_scale(cards, expected):
    fits.writeto("a.fits", GREY, fits.Header(cards))
    assert read("a.fits").arcseconds == (expected and pytest.approx(expected, rel=1e-4))


def test_a_psf_sampled_finer_than_its_sky_is_resampled():
    fits.writeto("sky.fits", scenes.grey(), fits.Header({"PIXSCALE": 0.04}))
    fits.writeto("psf.fits", scenes.bell(4, 16), fits.Header({"PIXELSCL": 0.02}))
    used = restore(read("sky.fits"), "psf.fits", method="wiener").psf
    assert scenes.relative(used, scenes.bell(2, 8)) < 0.02


def test_a_psf_of_three_planes_is_a_volume_for_a_stack():
    fits.writeto("psf.fits", np.stack([scenes.bell(1, 3) * share for share in (1, 2, 1)]))
    stack = np.stack([scenes.grey(24, 30)] * 6)
    assert restore(stack, "psf.fits", method="wiener").psf.ndim == 3


@pytest.mark.parametrize(
    ("job", "told"),
    [
        ("a.fits --psf motion:length=5,angle=30", True),
        ("a.fits --psf psf.png", True),
        ("a.png --psf psf.fits", True),
        ("a.fits --psf disk:radius=2 -o b.png", True),
        ("a.png --psf disk:radius=2 -o b.fits", True),
        ("a.fits --psf motion:length=5,angle=0", False),
        ("a.fits --psf psf.fits", False),
        ("a.png --psf psf.png", False),
        ("down.fits --psf psf.png -o b.png", False),
    ],
)
def test_a_note_says_where_rows_run_in_opposite_ways(job, told, capsys):
    for suffix in (".png", ".fits"):
        write(f"a{suffix}", scenes.grey(), depth=8)
        write(f"psf{suffix}", scenes.HOOK / scenes.HOOK.max(), depth=16)
    fits.writeto("down.fits", read("a.png").data, fits.Header({"ROWORDER": "TOP-DOWN"}))
    assert main(["restore", "--method", "wiener", *job.split()]) == 0
    assert capsys.readouterr().err.count(ROWS_NOTE) == told


@scenes.unfitting_psf
def test_three_planes_are_a_stack_under_a_volume_or_when_named_so():
    fits.writeto("a.fits", cube := np.stack([scenes.grey(24, 30) * k for k in (1, 3, 2)]))
    volume = np.stack([scenes.bell(1, 3) * share for share in (1, 4, 1)])
    found, expected = (
        restore(one, volume, method="wiener").image for one in (read("a.fits"), cube)
    )
    np.testing.assert_array_equal(found, expected)
    assert read(copied("a.fits", axes="TYX")).axes == "TYX"


def test_extensions_of_one_name_are_listed_with_it():
    units = [fits.ImageHDU(GREY, name=name) for name in ("SCI", "ERR") * 2]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("a.fits")
    with pytest.raises(InputError, match=r"several arrays 'SCI'.* 3 'SCI' \(12, 17\), 4 'ERR'"):
        read("a.fits", key="SCI")
