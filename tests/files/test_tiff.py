"""ImageJ's and OME's TIFFs. OME's schema checks what is written."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from deblur import DeblurWarning, InputError, Picture, read, write
from deblur.cli.app import main
from tests.files.samples import GREY, RGB, STACK, copied, valid_ome

SLICES = STACK[0, :, 0]
VOXEL = {"Z": 300, "Y": 110, "X": 100}
OME = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '


def imagej(entries, data=SLICES, **options):
    text = f"ImageJ=1.54f\nimages={len(data) if data.ndim > 2 else 1}\n" + entries.replace(
        " ", "\n"
    )
    options = {"resolution": (5, 4), "resolutionunit": "NONE", "metadata": None} | options
    tifffile.imwrite("a.tif", data, description=text.encode(), **options)


def ome_stack(name="a.ome.tif", data=STACK, axes="TZCYX", **more):
    said = {f"PhysicalSize{axis}": size / 1000 for axis, size in VOXEL.items()}
    channels = {"Name": ["a", "<é>", "c"], "Color": [-16776961, 16711935, 65535]}
    said |= {"axes": axes, "TimeIncrement": 2.5} | ({"Channel": channels} if "C" in axes else {})
    tifffile.imwrite(name, data, ome=True, photometric="minisblack", metadata=said | more)


@pytest.mark.parametrize(
    ("entries", "options", "expected"),
    [
        ("unit=um", {}, (1000, 250, 200)),
        ("unit=\\u00B5m spacing=-0.3", {}, (300, 250, 200)),
        ("unit=µm yunit=nm zunit=mm spacing=2", {}, (2e6, 0.25, 200)),
        ("unit=\\u00C5 Größe=𝒳", {}, (0.1, 0.025, 0.02)),
        ("unit=um spacing=0.5", {"resolution": (5e4, 4e4), "resolutionunit": 3}, (500, 250, 200)),
        ("unit=micron spacing=0", {}, (None, 250, 200)),
        ("unit=pixel", {}, (None, None, None)),
    ],
)
def test_imagejs_voxel_size(entries, options, expected):
    imagej(entries, **options)
    expected = {axis: size for axis, size in zip("ZYX", expected, strict=True) if size}
    for name in (
        "a.tif",
        copied("a.tif"),
        copied("a.tif", "b.ome.tif"),
        copied("a.tif", depth=64, target="c.tif"),
    ):
        assert (read(name).axes, read(name).spacing) == ("ZYX", pytest.approx(expected))
    assert read(copied("b.ome.tif", "d.ij.tif")).spacing == pytest.approx(expected)


@pytest.mark.parametrize(("unit", "size"), [("Å", 0.2), ("cm", 2e7), ("m", 2e9), ("pixel", None)])
def test_omes_units(unit, size):
    ome_stack(PhysicalSizeX=2, PhysicalSizeXUnit=unit)
    assert read("a.ome.tif").spacing.get("X") == pytest.approx(size)


@pytest.mark.parametrize("axes", ["TZCYX", "CZTYX"])
def test_ome_becomes_imagej_and_back(axes):
    order = ["TZCYX".index(letter) for letter in axes]
    ome_stack(data=STACK.transpose(order), axes=axes)
    with tifffile.TiffFile(copied("a.ome.tif", "b.ij.tif")) as file:
        said = file.imagej_metadata
        assert (said["spacing"], said["unit"], said["finterval"]) == (0.3, "um", 2.5)
        assert [table[:, 255].tolist() for table in said["LUTs"]] == (255 * np.eye(3)).tolist()
        assert file.pages[0].resolution == pytest.approx((10, 1 / 0.11))
        np.testing.assert_array_equal(file.asarray(), STACK)
    pixels = valid_ome(copied("b.ij.tif", "c.ome.tif"))["Image"]["Pixels"]
    assert [(one["Name"], one["Color"]) for one in pixels["Channel"]][1] == ("<é>", 16711935)
    assert (read("c.ome.tif").spacing, pixels["TimeIncrement"]) == (pytest.approx(VOXEL), 2.5)
    np.testing.assert_array_equal(tifffile.imread("c.ome.tif"), STACK)


@pytest.mark.parametrize("target", ["b.ome.tif", "b.tif"])
def test_new_axes_are_written_with_the_step_that_the_file_stated(target):
    ome_stack(data=STACK[:, :, 0], axes="ZTYX", Name="cells", Plane={"DeltaT": [1.0] * 10})
    ome = valid_ome(copied("a.ome.tif", target, axes="CZYX"))["Image"]
    assert (ome["Name"], len(ome["Pixels"]["Channel"])) == ("cells", 2)
    assert (read(target).axes, read(target).spacing) == ("CZYX", pytest.approx(VOXEL))
    imagej("frames=5 unit=um spacing=0.3")
    assert read(copied("a.tif", target, axes="ZYX")).spacing["Z"] == 300


@pytest.mark.parametrize(
    ("image", "axes"),
    [
        (GREY, "YX"),
        (RGB, "YXS"),
        (SLICES, "ZYX"),
        (Picture(RGB.T, "SXY"), "YXS"),
        (Picture(GREY, "YX", GREY), "YX"),
    ],
)
def test_the_name_ome_tif_always_gives_an_ome_tiff(image, axes):
    write("a.ome.tif", image)
    valid_ome("a.ome.tif")
    assert read("a.ome.tif").axes.startswith(axes)


@pytest.mark.parametrize(("name", "dtype"), [("a.ome.tif", "int64"), ("a.ij.tif", "float64")])
def test_a_type_that_the_kind_of_tiff_lacks_is_refused(name, dtype):
    with pytest.raises(InputError, match=f"cannot hold {dtype}"):
        write(name, GREY.astype(dtype))


def write_in_parts(companion):
    """Two images of five slices, with a file for each slice."""
    os.mkdir("in")
    names = {(i, z): f"p{i}z{z}.ome.tif" for i in range(2) for z in range(5)}
    ids = {place: f"urn:uuid:{place[0]:08}-0000-0000-0000-{place[1]:012}" for place in names}
    images = "".join(
        f'<Image ID="Image:{i}"><Pixels ID="Pixels:{i}" DimensionOrder="XYZCT" Type="uint16" '
        'SizeX="17" SizeY="12" SizeZ="5" SizeC="1" SizeT="1" PhysicalSizeZ="0.3">'
        + "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="{names[i, z]}">{ids[i, z]}</UUID></TiffData>'
            for z in range(5)
        )
        + "</Pixels></Image>"
        for i in range(2)
    )
    if companion:
        Path("in/all.companion.ome").write_text(f"{OME}>{images}</OME>")
        images = '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:9"/>'
    for (i, z), name in names.items():
        xml = f'{OME}UUID="{ids[i, z]}">{images}</OME>'
        tifffile.imwrite(f"in/{name}", STACK[i, z, 0], description=xml, metadata=None, ome=False)


@pytest.mark.parametrize("companion", [False, True])
def test_an_ome_tiff_in_several_files_is_restored_once(companion):
    write_in_parts(companion)
    np.testing.assert_array_equal(read("in/p1z3.ome.tif").data, STACK[1, :, 0])
    job = ["restore", "in", "--psf", "gaussian:sigma=1", "--method", "wiener", "-o", "out"]
    assert main(job) == main([*job, "--skip-existing"]) == 0
    assert sorted(os.listdir("out")) == ["p0z0.ome.tif", "p1z0.ome.tif"]
    assert "z1" not in str(valid_ome("out/p1z0.ome.tif"))
    assert (read("out/p1z0.ome.tif").data.shape, read("out/p1z0.ome.tif").spacing) == (
        SLICES.shape,
        {"Z": 300},
    )
    assert main(["restore", "in/p0z0.ome.tif", *job[2:-1], "in/p0z4.ome.tif"]) == 2
    os.remove("in/p1z2.ome.tif")
    with pytest.raises(InputError, match=r"p1z2\.ome\.tif, which is missing"):
        read("in/p1z0.ome.tif")


def test_without_its_companion_a_file_is_read_as_plain_and_points_nowhere():
    write_in_parts(companion=True)
    os.remove("in/all.companion.ome")
    with pytest.warns(DeblurWarning, match="all.companion.ome, which is missing"):
        copied("in/p0z0.ome.tif", "a.ome.tif")
    assert "companion" not in str(valid_ome("a.ome.tif"))


@pytest.mark.parametrize("ome", [False, True])
def test_the_other_pictures_of_a_tiff_follow_the_restored_one(ome):
    with tifffile.TiffWriter("a.tif", ome=ome) as file:
        file.write(RGB, photometric="rgb")
        file.write(SLICES, metadata={"axes": "ZYX"})
    picture = read("a.tif", key="1")
    write("b.tif", picture.data + 0.5, like=picture, depth=32)
    np.testing.assert_array_equal(read("b.tif").data, SLICES + 0.5)
    np.testing.assert_array_equal(tifffile.imread("b.tif", series=1), RGB)
    assert not ome or len(valid_ome("b.tif")["Image"]) == 2


@pytest.mark.parametrize("options", [{}, {"metadata": None}, {"compression": "zlib"}])
@pytest.mark.parametrize("pages", [SLICES, np.stack([RGB, ~RGB])])
def test_a_tiff_written_page_by_page_is_a_stack(pages, options):
    for page in pages:
        tifffile.imwrite("a.tif", page, append=True, **options)
    np.testing.assert_array_equal(tifffile.imread(copied("a.tif")), pages)


@pytest.mark.parametrize("target", ["b.tif", "b.png", "b.ome.tif"])
@pytest.mark.parametrize("kind", ["fire", "inverted", "indexed", "few colours"])
def test_an_imagej_picture_looks_as_it_did(kind, target):
    if kind == "fire":
        table = (np.arange(256) * 3 - [[0], [255], [510]]).clip(0, 255).astype(np.uint16)
        imagej("", GREY, photometric="palette", colormap=256 * table)
    elif kind == "inverted":
        imagej("", GREY, photometric="miniswhite")
    else:
        indexed = Image.fromarray(RGB).quantize(200 if kind == "indexed" else 4)
        indexed.save("a.tif", description="ImageJ=1.54f\n")
    before, after = (Image.open(name).convert("RGB") for name in ("a.tif", copied("a.tif", target)))
    np.testing.assert_array_equal(after, before)
    measured = kind in ("fire", "inverted")
    np.testing.assert_array_equal(read("a.tif").data, GREY if measured else before)


def test_a_lookup_table_outlasts_a_change_of_depth():
    green = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)
    imagej("", GREY, photometric="palette", colormap=green)
    with tifffile.TiffFile(copied("a.tif", depth=32)) as file:
        np.testing.assert_array_equal(file.pages[0].colormap, green)
        np.testing.assert_array_equal(file.asarray(), GREY)
    assert (
        valid_ome(copied("a.tif", "b.ome.tif"))["Image"]["Pixels"]["Channel"]["Color"] == 0xFF00FF
    )


@pytest.mark.parametrize("orientation", [1, 3, 6])
@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_ycbcr_has_the_right_colours(compression, orientation):
    Image.fromarray(RGB).convert("YCbCr").save(
        "a.tif", compression=compression, tiffinfo={274: orientation}
    )
    expected = np.rot90(RGB, {1: 0, 3: 2, 6: -1}[orientation])
    np.testing.assert_allclose(tifffile.imread(copied("a.tif")).astype(int), expected, atol=3)


def test_a_unit_of_resolution_that_tiff_does_not_know():
    tifffile.imwrite("a.tif", GREY, resolution=(72, 72))
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags["ResolutionUnit"].overwrite(0)
    np.testing.assert_array_equal(tifffile.imread(copied("a.tif")), GREY)


def test_no_command_overwrites_a_part_of_its_input():
    write_in_parts(companion=False)
    for job in ("blur -o", "restore -o a.tif --save-psf"):
        command, *flags = job.split()
        words = [command, "in/p0z0.ome.tif", "--psf", "box:size=3", *flags, "in/p0z1.ome.tif"]
        assert main(words) == 2


@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif"])
def test_frames_that_become_slices_get_no_step_that_was_never_stated(target):
    imagej("frames=5 unit=um")
    assert set(read(copied("a.tif", target, axes="ZYX")).spacing) == {"X", "Y"}


def test_a_smaller_page_and_the_tags_of_other_fields_are_carried():
    scale = (33550, "d", 3, (30.0, 30.0, 0.0))
    with tifffile.TiffWriter("a.tif", byteorder=">") as file:
        file.write(np.tile(GREY, (2, 2)), extratags=[scale], metadata={"exposure": 2})
        file.write(GREY / np.float32(3), description="psf", metadata=None)
    with tifffile.TiffFile(copied("a.tif")) as file:
        assert file.pages[0].tags[33550].value == scale[3]
        assert (file.shaped_metadata[0]["exposure"], file.pages[1].description) == (2, "psf")
        np.testing.assert_array_equal(file.pages[1].asarray(), GREY / np.float32(3))


def test_a_series_goes_by_its_name_and_is_missed_in_another_format(capsys):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for name, plane in (("left", GREY), ("right", ~GREY)):
            file.write(plane, metadata={"Name": name})
    with pytest.raises(InputError, match="1 'right'"):
        read("a.ome.tif")
    assert main(["blur", "a.ome.tif", "--key", "right", "--psf", "box:size=1", "-o", "b.png"]) == 0
    assert "carried only to another of its kind" in capsys.readouterr().err
    np.testing.assert_array_equal(read("b.png").data, ~GREY)


def test_three_dyes_take_their_colours_in_a_png():
    ome_stack(
        data=RGB.transpose(2, 0, 1), axes="CYX", Channel={"Color": [65535, 16711935, -16776961]}
    )
    np.testing.assert_array_equal(Image.open(copied("a.ome.tif", "b.png")), RGB[..., ::-1])


def test_a_saved_psf_states_the_pictures_voxel():
    ome_stack(data=SLICES, axes="ZYX")
    job = "restore a.ome.tif --psf gaussian:sigma=1 --method wiener --save-psf psf.tif"
    assert main(job.split()) == 0
    assert read("psf.tif").spacing == pytest.approx({"Y": 110, "X": 100})
