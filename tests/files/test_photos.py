"""Photographs: how they look, what they announce, and the formats of cameras."""

import json
import os
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, IptcImagePlugin, PngImagePlugin

from deblur import DeblurWarning, InputError, read, write
from deblur.cli.app import main
from tests import scenes
from tests.files import samples
from tests.files.samples import DEEP, GREY, PROFILE, RGB, copied

SMOOTH = np.dstack([scenes.grey(48, 64) * share for share in (0.9, 0.6, 0.3)]).clip(0, 1)
BYTES = np.rint(255 * SMOOTH).astype(np.uint8)


def packet(attributes="", inside=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="r">'
        f'<rdf:Description xmlns:dc="d" {attributes}><dc:title>Été</dc:title>{inside}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def with_tiff_xmp(name, xmp, *tags):
    tifffile.imwrite(name, RGB, extratags=[(700, "B", len(xmp), xmp, True), *tags])


def shown(name):
    return np.asarray(ImageOps.exif_transpose(Image.open(name)).convert("RGB"), float)


@pytest.mark.parametrize("target", ["out.png", "out.webp", "out.tif"])
@pytest.mark.parametrize("also_exif", [False, True])
@pytest.mark.parametrize(
    "xmp", [packet('tiff:Orientation="6"'), packet(inside="<tiff:Orientation>6</tiff:Orientation>")]
)
def test_a_picture_is_turned_once_whoever_states_its_orientation(xmp, also_exif, target):
    exif = Image.Exif()
    exif.update({274: 6} if also_exif else {})
    Image.fromarray(RGB).save("a.webp", xmp=xmp, exif=exif, lossless=True)
    with_tiff_xmp("a.tif", xmp, *[(274, "H", 1, 6)] * also_exif)
    for source in ("a.webp", "a.tif"):
        np.testing.assert_array_equal(shown(copied(source, target)), np.rot90(RGB, -1))
        np.testing.assert_array_equal(read(target).data, np.rot90(RGB, -1))
        assert "Été".encode() in Path(target).read_bytes()


def test_imagemagicks_exif_in_a_png_is_applied_once():
    exif, texts = Image.Exif(), PngImagePlugin.PngInfo()
    exif[274] = 8
    texts.add_text("Raw profile type exif", f"\nexif\n  32\n{exif.tobytes().hex()}\n", zip=True)
    Image.fromarray(RGB).save("a.png", pnginfo=texts)
    np.testing.assert_array_equal(read("a.png").data, shown("a.png"))
    np.testing.assert_array_equal(shown(copied("a.png")), np.rot90(RGB))


def test_turning_moves_no_byte_of_a_makers_notes_and_swaps_the_size():
    exif = Image.Exif()
    exif[274] = 6
    exif.get_ifd(0x8769).update({37500: b"notes by offset", 40962: 17, 40963: 12})
    Image.fromarray(RGB).save("a.jpg", exif=exif, dpi=(100, 200))
    before, after = Image.open("a.jpg"), Image.open(copied("a.jpg"))
    assert after.info["exif"].index(b"notes") == before.info["exif"].index(b"notes")
    details = after.getexif().get_ifd(0x8769)
    assert (details[40962], details[40963]) == after.size == (12, 17)
    assert after.info["dpi"] == (200, 100)


def test_exif_passes_through_a_tiff():
    exif = Image.Exif()
    exif[272] = "Model 5"
    exif.get_ifd(0x8769).update({34855: 400, 33434: 1 / 8, 36867: "2020:01:02 03:04:05"})
    exif.get_ifd(0x8769)[37510] = b"UNICODE\0" + "Été".encode("utf-16-be")
    exif.get_ifd(0x8825).update({1: "N", 2: (48.0, 51.0, 30.5)})
    Image.fromarray(RGB).save("a.jpg", exif=exif)
    with tifffile.TiffFile(copied("a.jpg", "b.tif")) as file:
        assert file.pages[0].tags["ExifTag"].value["ISOSpeedRatings"] == 400
        np.testing.assert_array_equal(file.asarray(), read("a.jpg").data)
    back = Image.open(copied(copied("b.tif"), "c.jpg")).getexif()
    assert (back[272], back.get_ifd(0x8769)[33434]) == ("Model 5", 1 / 8)
    assert back.get_ifd(0x8769)[37510][8:].decode("utf-16-le") == "Été"
    assert back.get_ifd(0x8825)[2] == (48, 51, 30.5)


def test_nothing_announces_a_gain_map_or_a_video_that_was_dropped():
    xmp = packet(
        'xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0" '
        'GCamera:MotionPhoto="1" xmpNote:HasExtendedXMP="0A" xmp:Rating="4"',
        '<Container:Directory><rdf:li Item:Semantic="GainMap"/></Container:Directory>',
    )
    gain_map = [Image.fromarray(GREY)]
    Image.fromarray(RGB).save("a.jpg", "MPO", xmp=xmp, save_all=True, append_images=gain_map)
    raw = Path(copied("a.jpg")).read_bytes()
    assert not any(word in raw for word in (b"gain", b"Gain", b"Motion", b"Extended", b"MPF"))
    assert b'xmp:Rating="4"' in raw
    assert "Été".encode() in raw


def test_long_xmp_stays_whole_in_a_png_and_loses_only_its_bulk_in_a_jpeg():
    xmp = packet(inside=f"<ps:Ancestors>{'<rdf:li>a document</rdf:li>' * 50000}</ps:Ancestors>")
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", xmp.decode(), zip=True)
    Image.fromarray(RGB).save("a.png", pnginfo=texts)
    assert xmp in Path(copied("a.png")).read_bytes()
    with pytest.warns(DeblurWarning, match="left out: ps:Ancestors"):
        assert Image.open(copied("a.png", "a.jpg")).info["xmp"] == packet().replace(b" >", b">")


@pytest.mark.parametrize("target", ["a.jpg", "a.png", "a.bmp"])
@pytest.mark.parametrize("dots", [254_000, 10**9])
def test_a_resolution_never_wraps(target, dots):
    tifffile.imwrite("a.tif", GREY, resolution=(dots, dots))
    found = Image.open(copied("a.tif", target)).info.get("dpi", [dots])[0]
    assert found == pytest.approx(dots, rel=1e-4) or (target, round(found)) == ("a.bmp", 96)


def test_premultiplied_alpha_is_undone_only_where_the_format_needs_it():
    alpha = DEEP[..., 3:] // 2 + 32768
    stored = np.dstack([np.rint(DEEP[..., :3] * (alpha / 65535)), alpha]).astype(np.uint16)
    tifffile.imwrite("a.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    np.testing.assert_allclose(
        imagecodecs.imread(copied("a.tif", "a.png"))[..., :3], DEEP[..., :3], atol=1.5
    )
    picture = read("a.tif")
    write("b.tif", picture.data + 1e5, like=picture)
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].extrasamples == (1,)
        np.testing.assert_array_equal(file.asarray(), np.tile(alpha, 4))


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", [".gif", ".tga", ".pnm", ".jp2"])
def test_the_plain_formats_look_as_they_do_in_pillow(mode, suffix):
    if mode in {".pnm": ("P", "RGBA"), ".jp2": ("1", "P")}.get(suffix, ()):
        mode = "RGB"
    Image.fromarray((DEEP >> 8).astype(np.uint8)).convert(mode).save(f"a{suffix}")
    found, expected = (Image.open(name) for name in (copied(f"a{suffix}", "b.png"), f"a{suffix}"))
    np.testing.assert_array_equal(found.convert("RGBA"), expected.convert("RGBA"))


def test_deep_pnm_and_jpeg_2000_keep_their_bits():
    colour = DEEP[..., :3].copy()
    Path("a.ppm").write_bytes(b"P6 # from dcraw\n17 12\n65535\n" + colour.astype(">u2").tobytes())
    Path("b.pgm").write_text("P2\n2 1\n1000\n200 1000\n")
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(colour, level=0))
    Path("b.j2k").write_bytes(imagecodecs.jpeg2k_encode(colour >> 4, level=0, bitspersample=12))
    for name in ("a.ppm", "a.jp2"):
        np.testing.assert_array_equal(read(copied(name)).data, colour)
    assert read("b.pgm").data.tolist() == [[13107, 65535]]
    np.testing.assert_allclose(read("b.j2k").data, colour, atol=16)


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "a.avif"])
def test_an_animation_is_refused(name):
    Image.fromarray(RGB).save(name, save_all=True, append_images=[Image.fromarray(~RGB)])
    with pytest.raises(InputError, match="animation"):
        read(name)


@pytest.mark.parametrize("name", ["a.heic", "a.avif"])
@pytest.mark.parametrize("orientation", [1, 2, 6])
def test_heic_and_avif_are_turned_once_and_keep_their_metadata(name, orientation):
    exif = Image.Exif()
    exif[274], exif[271] = orientation, "Maker"
    options = {"exif": exif.tobytes(), "icc_profile": PROFILE}
    if name == "a.heic":
        samples.write_heic(name, BYTES, **options)
    else:
        Image.fromarray(BYTES).save(name, quality=100, subsampling="4:4:4", **options)
    expected = {1: BYTES, 2: BYTES[:, ::-1], 6: np.rot90(BYTES, -1)}[orientation]
    for target in ("out.png", "out.avif"):
        assert np.abs(shown(copied(name, target)) - expected).mean() < 2
        out = Image.open(target)
        assert (out.getexif()[271], out.info["icc_profile"]) == ("Maker", PROFILE)


def test_ten_bits_are_read_and_the_default_output_says_what_it_loses(capsys):
    deep = np.rint(65535 * SMOOTH).astype(np.uint16)
    samples.write_heic("a.heic", deep)
    Path("b.avif").write_bytes(imagecodecs.avif_encode(deep >> 6, level=100, bitspersample=10))
    for name, output in (("a.heic", "a_restored.jpg"), ("b.avif", "b_restored.avif")):
        assert np.abs(read(name).data - 1.0 * deep).mean() < 64
        assert main(["restore", name, "--psf", "box:size=1", "--method", "wiener"]) == 0
        assert "written with 8" in capsys.readouterr().err
        assert np.abs(shown(output) - BYTES).mean() < 2


def test_hdr_colours_reach_a_png_and_other_formats_warn():
    curve = {"color_primaries": 9, "transfer_characteristics": 16, "matrix_coefficients": 9}
    samples.write_heic("a.heic", BYTES, **curve)
    assert b"cICP\x09\x10\x00\x01" in Path(copied("a.heic", "a.png")).read_bytes()
    with pytest.warns(DeblurWarning, match="HDR"):
        copied("a.heic", "a.jpg")


def test_raw_is_developed_to_linear_light_with_the_cameras_white_balance(capsys):
    light = np.empty((48, 64, 3))
    light[:, :32], light[:, 32:] = (0.2, 0.2, 0.2), (0.4, 0.1, 0.05)
    samples.write_dng("a.dng", light, orientation=6)
    picture = read("a.dng")
    assert (picture.data.shape, picture.data.dtype) == ((64, 48, 3), np.uint16)
    np.testing.assert_allclose(picture.data[[16, 48], 24] / 65535, light[0, [0, -1]], atol=0.003)
    assert main(["restore", "a.dng", "--psf", "gaussian:sigma=0.5", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "camera RAW can only be read, so it is written as TIFF" in err
    assert "written as TIFF" in json.loads(out)["notes"][-1]
    # A viewer that follows the profile, and one that is given 8 bits, both show sRGB's 20% grey.
    with tifffile.TiffFile("a_restored.tif") as file:
        page, srgb = file.pages[0], imagecodecs.cms_profile("srgb")
        seen = imagecodecs.cms_transform(
            page.asarray(), page.iccprofile, srgb, colorspace="rgb", outdtype="u1"
        )
        assert page.tags["Make"].value == "Maker"
    np.testing.assert_allclose(seen[16, 24], 124, atol=1)
    np.testing.assert_allclose(shown(copied("a.dng", "a.png", depth=8))[16, 24], 124, atol=1)


@pytest.mark.parametrize("name", ["a.heic", "a.dng", "a.gif", "a.nd2"])
def test_a_format_that_can_only_be_read_names_one_to_write(name):
    with pytest.raises(InputError, match=r"can only be read; write a \."):
        write(name, RGB)
    assert os.listdir() == []


@pytest.mark.parametrize(
    ("module", "name", "start", "extra"),
    [
        ("pi_heif", "a.heic", b"\0\0\0\x18ftypheic", "camera"),
        ("rawpy", "a.nef", b"MM", "camera"),
        ("nd2", "a.nd2", b"\xda\xce\xbe\x0a", "microscopy"),
        ("czifile", "a.czi", b"ZISRAW", "microscopy"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, name, start, extra):
    monkeypatch.setitem(sys.modules, module, None)
    Path(name).write_bytes(start)
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        read(name)


@pytest.mark.parametrize("order", ["<", ">"])
def test_a_name_with_accents_keywords_and_a_caption_survive_each_container(order):
    name, iptc = "© Zoë".encode(), b"\x1c\x02\x19\x00\x03sea"
    tags = [(315, "s", 0, name), (274, "H", 1, 1), (18246, "H", 1, 4), (33723, 7, len(iptc), iptc)]
    tifffile.imwrite("a.tif", RGB, byteorder=order, extratags=tags)
    jpeg = Image.open(copied("a.tif", "b.jpg"))
    assert IptcImagePlugin.getiptcinfo(jpeg) == {(2, 25): b"sea"}
    exif = Image.Exif()
    exif.update({270: "A caption", 274: 1, 315: name, 18246: 4})
    Image.fromarray(RGB).save("c.jpg", exif=exif)
    for source in ("b.jpg", "c.jpg"):
        for target in ("d.tif", "d.avif"):
            found = Image.open(copied(source, target)).getexif()
            assert (found[315].encode("latin-1"), found[18246]) == (name, 4)
    assert Image.open(copied("d.tif", "e.jpg")).getexif()[270] == "A caption"
    assert iptc in Path(copied("b.jpg", "e.tif")).read_bytes()


def test_alpha_comes_back_from_floats():
    Image.fromarray(np.dstack([RGB, GREY])).save("a.png")
    back = copied(copied("a.png", "b.tif", depth=32), "c.png", depth=8)
    np.testing.assert_array_equal(Image.open(back), Image.open("a.png"))


def test_a_format_without_profiles_warns_unless_it_is_srgb():
    Image.fromarray(RGB).save("plain.png", icc_profile=PROFILE)
    Image.fromarray(RGB).save("wide.png", icc_profile=imagecodecs.cms_profile("adobergb"))
    copied("plain.png", "a.bmp")
    with pytest.warns(DeblurWarning, match="colour profile"):
        copied("wide.png", "a.bmp")


def test_a_heic_with_alpha_becomes_a_png():
    samples.write_heic("a.heic", np.dstack([BYTES, BYTES[..., 0]]))
    assert main(["blur", "a.heic", "--psf", "box:size=1"]) == 0
    np.testing.assert_allclose(read("a_blurred.png").alpha.astype(int), BYTES[..., 0], atol=1)
