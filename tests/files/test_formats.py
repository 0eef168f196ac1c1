"""Files that other libraries wrote go in, and those libraries check what comes out."""

import os
import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageOps
from scipy import io

from deblur import InputError, read, restore, write
from tests import scenes
from tests.files.samples import DEEP, PROFILE, RANDOM, RGB, WRITTEN, copied


@pytest.mark.parametrize("suffix", [s for s in WRITTEN if s not in (".jpg", ".avif")])
def test_every_lossless_format_gives_back_the_values(suffix):
    image = RGB if suffix == ".webp" else RGB[..., 0]
    write(f"Été [1]{suffix.upper()}", image, note="<&é\n")
    np.testing.assert_array_equal(read(f"Été [1]{suffix.upper()}").data, image)


def test_png_keeps_16_bits_and_alpha():
    imagecodecs.imwrite("in.png", DEEP)
    picture = read("in.png")
    np.testing.assert_array_equal(picture.data, DEEP[..., :3])
    np.testing.assert_array_equal(imagecodecs.imread(copied("in.png")), DEEP)
    np.testing.assert_array_equal(
        np.asarray(Image.open(copied("in.png", depth=8))), np.rint(DEEP / 257)
    )


@pytest.mark.parametrize("mode", ["1", "P", "LA"])
def test_png_kinds(mode):
    image = Image.fromarray(RGB).convert(mode)
    image.save("in.png", **({"transparency": 0} if mode == "P" else {}))
    found, expected = (
        np.asarray(Image.open(name).convert("RGBA")) for name in (copied("in.png"), "in.png")
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_come_upright_with_their_metadata(suffix, orientation):
    exif = Image.Exif()
    exif[274], exif[271] = orientation, "Maker"
    exif.get_ifd(0x8769)[0x8827] = 400
    Image.fromarray(RGB).save(
        name := f"in.{suffix}", exif=exif, icc_profile=PROFILE, dpi=(300, 300)
    )
    np.testing.assert_array_equal(read(name).data, ImageOps.exif_transpose(Image.open(name)))
    for target in ("out.jpg", "out.png"):
        out = Image.open(copied(name, target))
        assert (out.getexif().get(274), out.getexif()[271]) == (1, "Maker")
        assert (out.getexif().get_ifd(0x8769)[0x8827], out.info["icc_profile"]) == (400, PROFILE)
        assert suffix == "webp" or out.info["dpi"] == pytest.approx((300, 300), abs=0.01)


@pytest.mark.parametrize("name", ["in.jpg", "in.tif"])
def test_cmyk_has_the_right_colours(name):
    Image.new("RGB", (16, 16), (200, 30, 90)).convert("CMYK").save(name)
    np.testing.assert_allclose(read(name).data[8, 8], (200, 30, 90), atol=3)


@pytest.mark.parametrize(
    ("data", "options", "axes"),
    [
        (RGB, {"compression": "lzw", "tile": (16, 16)}, "YXS"),
        (np.moveaxis(RGB, -1, 0), {"planarconfig": "separate", "photometric": "rgb"}, "SYX"),
        (np.moveaxis(RGB, -1, 0), {"photometric": "minisblack", "metadata": None}, "QYX"),
        (DEEP, {"photometric": "rgb", "extrasamples": ["unspecified"]}, "YXS"),
        (DEEP[..., 0], {"byteorder": ">"}, "YX"),
        (DEEP[..., 0] >> 4, {"bitspersample": 12}, "YX"),
        (RGB / np.float32(7), {"photometric": "rgb"}, "YXS"),
    ],
)
def test_tiff_kinds(data, options, axes):
    tifffile.imwrite("in.tif", data, **options)
    assert (read("in.tif").axes, read(copied("in.tif")).axes, read("in.tif").alpha) == (
        axes,
        axes,
        None,
    )
    np.testing.assert_array_equal(tifffile.imread("copy-in.tif"), data)


def test_tiff_palettes_inversion_and_thumbnails():
    colours = RANDOM.integers(0, 256, (3, 256)).astype(np.uint16)
    for factor in (1, 256, 257):  # writers widen 8-bit colours in each of these ways
        tifffile.imwrite("palette.tif", RGB[..., 0], colormap=factor * colours)
        np.testing.assert_array_equal(read("palette.tif").data, colours.T[RGB[..., 0]])
    tifffile.imwrite("two.tif", RGB[::4, ::4, 0], subfiletype=1)
    tifffile.imwrite("two.tif", RGB[..., 0], photometric="miniswhite", append=True)
    np.testing.assert_array_equal(read("two.tif").data, 255 - RGB[..., 0])


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("axes", ["TZCYX", "CTZYX", "ZCTYX"])
def test_stacks_keep_their_axes_and_calibration(axes):
    sizes = {"T": 2, "Z": 5, "C": 3, "Y": 12, "X": 14}
    data = RANDOM.poisson(200, [sizes[a] for a in axes]).astype(np.uint16)
    if axes == "TZCYX":
        said = {"spacing": 0.3, "unit": "um", "Info": "µ <b>", "finterval": 2}
        tifffile.imwrite(
            "in.tif", data, imagej=True, resolution=(8, 8), metadata={"axes": axes} | said
        )
    else:
        said = {
            "PhysicalSizeZ": 0.3,
            "PhysicalSizeY": 0.125,
            "PhysicalSizeX": 0.125,
            "Channel": {"Name": ["a", "<é&>", "c"]},
        }
        tifffile.imwrite(
            "in.tif", data, ome=True, photometric="minisblack", metadata={"axes": axes} | said
        )
    picture, model = read("in.tif"), "widefield:na=1.2,wavelength=500,index=1.33,size=7,depth=3"
    result = restore(picture, model, iterations=2)
    write("out.tif", result.image, like=picture, depth=32, note="</OME>")
    out = read("out.tif")
    assert (out.axes, out.spacing) == (axes, pytest.approx({"Z": 300, "Y": 125, "X": 125}))
    order = [axes.index(a) for a in "TCZYX"]
    alone = restore(data.transpose(order)[1, 2], model + ",pixel=125,step=300", iterations=2).image
    assert scenes.relative(tifffile.imread("out.tif").transpose(order)[1, 2], alone) < 0.01
    with tifffile.TiffFile("out.tif") as file:
        kept = (
            file.imagej_metadata or tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        )
    assert kept["Info"] == "µ <b>" if axes == "TZCYX" else kept["Channel"][1]["Name"] == "<é&>"


def test_a_psf_of_another_pixel_size_is_resampled():
    for name, data, per_micron in (
        ("in.tif", scenes.grey(), 5),
        ("psf.tif", scenes.bell(4, 16), 10),
    ):
        tifffile.imwrite(
            name,
            data.astype("f4"),
            imagej=True,
            resolution=(per_micron,) * 2,
            metadata={"unit": "um"},
        )
    assert (
        scenes.relative(restore(read("in.tif"), "psf.tif", method="wiener").psf, scenes.bell(2, 8))
        < 0.02
    )


def test_fits_finds_its_extension_and_keeps_everything_else():
    unit = fits.ImageHDU(DEEP[..., 0] / 8.0, fits.Header({"OBJECT": "M 31"}), name="FRAME")
    unit.scale("int16", bscale=0.25, bzero=4000)
    stars = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"SITE": "here"})), unit, stars]).writeto(
        "in.fits", checksum=True
    )
    with fits.open(copied("in.fits", note="é\n" * 60), checksum=True) as out:
        out.verify("exception")
        np.testing.assert_allclose(out["FRAME"].data, DEEP[..., 0] / 8, atol=0.13)
        assert (out[0].header["SITE"], out[1].header["OBJECT"]) == ("here", "M 31")
        assert out[2].data["flux"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("name", "save", "load"),
    [("in.mat", io.savemat, io.loadmat), ("in.npz", lambda n, d: np.savez(n, **d), np.load)],
)
def test_archives_list_their_choices_and_keep_the_other_arrays(name, save, load):
    save(name, {"b": RGB[..., 0] / 2, "PSF": scenes.HOOK, "exposure": np.array([3.0])})
    with pytest.raises(InputError, match=r"b \(12, 17\), PSF \(9, 11\).*--key"):
        read(name)
    picture = read(name, key="b")
    write(f"out-{name}", 2 * picture.data, like=picture)
    np.testing.assert_array_equal(load(f"out-{name}")["b"], RGB[..., 0])
    assert load(f"out-{name}")["exposure"].item() == 3
    assert restore(picture, name, method="wiener").psf.shape == (7, 9)


def test_overshoot_is_rounded_and_clipped_but_floats_keep_it():
    write("in.png", np.zeros((1, 4), np.uint8))
    values, like = np.array([[-3, 0.6, 254.4, 300]]), read("in.png")
    assert write("out.png", values, like=like) == 2
    assert read("out.png").data.tolist() == [[0, 1, 254, 255]]
    assert write("out.tif", values, like=like, depth="float64") == 0
    assert read("out.tif").data.tolist() == values.tolist()


@pytest.mark.parametrize(
    ("name", "image", "message"),
    [
        ("out.jpg", DEEP[..., 0], "--depth 8"),
        ("out.png", np.zeros((5, 6, 7), np.uint8), "shape"),
        ("nowhere/out.png", RGB, "does not exist"),
        ("out.xyz", RGB, "unknown file type"),
    ],
)
def test_what_cannot_be_written(name, image, message):
    with pytest.raises(InputError, match=message):
        write(name, image)
    assert os.listdir() == []


def test_a_huge_claim_a_pickle_and_a_wrong_name_are_refused():
    png = bytearray(imagecodecs.png_encode(RGB))
    png[16:24] = struct.pack(">II", 60000, 60000)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    np.save("objects.npy", np.array([{}], object))
    for name, raw, message in (
        ("huge.png", png, "--max-pixels"),
        ("png.jpg", png, "looks like PNG"),
        ("objects.npy", b"", "unpickled"),
    ):
        with open(name, "ab") as file:
            file.write(raw)
        with pytest.raises(InputError, match=message):
            read(name)
