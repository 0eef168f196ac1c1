"""Zarr and OME-Zarr. The models of OME-Zarr's specification check what is written."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from ome_zarr_models import v04, v05

from deblur import InputError, Picture, read, write
from deblur.cli.app import main
from tests.files.samples import GREY, RGB, STACK, copied, files_in, valid_ome
from tests.files.test_tiff import SLICES, VOXEL, ome_stack


def valid(name):
    group = zarr.open_group(name, mode="r")
    (v05 if group.metadata.zarr_format == 3 else v04).Image.from_zarr(group)
    return group


def space(names):
    return [{"name": name, "type": "space", "unit": "micrometer"} for name in names]


def pyramid(name, levels, axes, version=3, **options):
    datasets = [
        {
            "path": str(k),
            "coordinateTransformations": [{"type": "scale", "scale": [2.0**k] * len(axes)}],
        }
        for k in range(len(levels))
    ]
    scales = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    if version == 3:
        scales = {"ome": scales | {"version": "0.5"}}
        options["dimension_names"] = [axis["name"] for axis in axes]
    group = zarr.create_group(name, attributes=scales, zarr_format=version)
    for k, level in enumerate(levels):
        group.create_array(str(k), data=level, **options)
    return group


def restore(text):
    return main(["restore", "--psf", "gaussian:sigma=1", "--method", "wiener", *text.split()])


@pytest.mark.parametrize("source", ["a.ome.tif", "a.ij.tif"])
def test_tiffs_become_ome_zarr_and_back(source):
    ome_stack("first.ome.tif")
    group = valid(copied(copied("first.ome.tif", source), "b.ome.zarr"))
    np.testing.assert_array_equal(group["0"][:], STACK.swapaxes(1, 2))
    scales, shown = group.attrs["ome"]["multiscales"][0], group.attrs["ome"]["omero"]["channels"]
    assert [axis["name"] for axis in scales["axes"]] == list("tczyx")
    scale = scales["datasets"][0]["coordinateTransformations"][0]["scale"]
    assert scale == pytest.approx([2.5, 1, 0.3, 0.11, 0.1])
    assert (shown[1]["label"], shown[1]["color"]) == ("<é>", "00FF00")
    assert shown[1]["window"]["end"] == STACK[:, :, 1].max()
    assert (
        valid_ome(copied("b.ome.zarr", "c.ome.tif"))["Image"]["Pixels"]["Channel"][1]["Name"]
        == "<é>"
    )
    np.testing.assert_array_equal(tifffile.imread(copied("b.ome.zarr", "c.ij.tif")), STACK)
    for name in ("b.ome.zarr", "c.ome.tif", "c.ij.tif", copied("b.ome.zarr", "c.tif")):
        assert read(name).spacing == pytest.approx(VOXEL)


def test_a_plain_store_stays_an_array_and_keeps_the_calibration_too():
    write("a.zarr", Picture(SLICES, "ZYX", spacing=VOXEL, optics={"na": 1.2}))
    np.testing.assert_array_equal(zarr.open("a.zarr")[:], SLICES)
    for name in ("a.zarr", copied("a.zarr", "b.ome.zarr"), copied("b.ome.zarr", "c.tif")):
        assert (read(name).spacing, read(name).optics) == (pytest.approx(VOXEL), {"na": 1.2})


def test_a_large_colour_picture_gets_channels_and_smaller_levels():
    write("a.ome.zarr", wide := np.tile(RGB, (1, 121, 1)))
    group = valid("a.ome.zarr")
    assert [group[k].shape for k in "012"] == [(3, 12, 2057), (3, 6, 1029), (3, 3, 515)]
    means = wide[:, :-1].reshape(6, 2, -1, 2, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(np.moveaxis(group["1"][..., :-1], 0, -1), means, atol=0.5)
    np.testing.assert_array_equal(read(copied("a.ome.zarr", "a.png")).data, wide)


@pytest.mark.parametrize(
    ("axes", "letters"),
    [
        ([{"name": "dye", "type": "channel"}, *space("YX")], "CYX"),
        ([{"name": "z", "type": "time"}, *space("yx")], "TYX"),
        (space(["depth", "row", "column"]), "ZYX"),
    ],
)
def test_axes_are_known_by_their_type_and_keep_their_names(axes, letters):
    pyramid("a.zarr", [SLICES], axes)
    assert read("a.zarr").axes == letters
    assert valid(copied("a.zarr"))["0"].metadata.dimension_names == tuple(a["name"] for a in axes)


def test_new_axes_give_a_valid_store():
    pyramid("a.zarr", [STACK[0]], [{"name": "c", "type": "channel"}, *space("zyx")], version=2)
    np.testing.assert_array_equal(
        valid(copied("a.zarr", axes="ZCYX"))["0"][:], STACK[0].swapaxes(0, 1)
    )
    assert read("copy-a.zarr").axes == "CZYX"


@pytest.mark.parametrize(
    "shapes", [[(3, 6, 9), (2, 3, 5)], [(2, 6, 8), (1, 3, 4)], [(5, 8, 11), (5, 4, 6)]]
)
def test_levels_keep_their_shapes_and_shards(shapes):
    levels = [np.full(shape, 7, np.uint16) for shape in [SLICES.shape, *shapes]]
    pyramid("a.zarr", levels, space("zyx"), chunks=(1, 4, 4), shards=(2, 8, 8))
    group = valid(copied("a.zarr"))
    for k, level in enumerate(levels):
        np.testing.assert_array_equal(group[str(k)][:], level)
        assert (group[str(k)].chunks, group[str(k)].shards) == ((1, 4, 4), (2, 8, 8))


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
@pytest.mark.parametrize("version", [2, 3])
def test_the_bioformats2raw_layout_with_labels_is_carried(version):
    ome_stack(data=SLICES, axes="ZYX")
    zarr.create_group("a.zarr", zarr_format=version, attributes={"bioformats2raw.layout": 3})
    pyramid("a.zarr/0", [SLICES, SLICES[::2, ::2, ::2]], space("zyx"), version)
    labels = {"labels": ["cells"]}
    labels = labels if version == 2 else {"ome": labels | {"version": "0.5"}}
    zarr.create_group("a.zarr/0/labels", zarr_format=version, attributes=labels)
    pyramid(
        "a.zarr/0/labels/cells",
        [SLICES // 1000, SLICES[::2, ::2, ::2] // 1000],
        space("zyx"),
        version,
    )
    zarr.create_group("a.zarr/OME", zarr_format=version)
    Path("a.zarr/OME/METADATA.ome.xml").write_text(tifffile.tiffcomment("a.ome.tif"))
    zarr.consolidate_metadata("a.zarr")
    assert restore("a.zarr -o b.zarr --depth 32") == restore("a.zarr -o b.zarr --depth 32") == 0
    assert files_in("b.zarr/0/labels") == files_in("a.zarr/0/labels")
    root = zarr.open_group("b.zarr", mode="r")
    assert (root.attrs["bioformats2raw.layout"], root["0/1"].dtype) == (3, np.float32)
    assert 'Type="float"' in Path("b.zarr/OME/METADATA.ome.xml").read_text()
    assert (read("b.zarr").axes, read("b.zarr").spacing["X"]) == ("ZYX", 1000)
    valid("b.zarr/0")


def test_a_groups_other_arrays_are_carried():
    group = zarr.create_group("a.zarr", attributes={"who": "é"})
    group.create_array("raw/image", data=GREY)
    group.create_array("mask", data=GREY > 9)
    assert restore("a.zarr --key raw/image") == 0
    assert files_in("a_restored.zarr/mask") == files_in("a.zarr/mask")
    assert zarr.open("a_restored.zarr").attrs["who"] == "é"
    np.testing.assert_array_equal(
        read("a_restored.zarr").data, zarr.open("a_restored.zarr/raw/image")
    )


@pytest.mark.parametrize(
    "kind", ["group", "labels", "edited", "attributes", "notes", "folder", "pyramid", "namesakes"]
)
def test_a_store_with_more_than_an_earlier_output_is_never_replaced(kind, capsys):
    write("a.png", GREY)
    job = "a.png -o b.zarr"
    if kind in ("group", "namesakes"):
        for name in ("a.zarr", "b.zarr"):
            for key in ("raw", "mask"):
                zarr.open_group(name).create_array(key, data=GREY)
        job = job if kind == "group" else "a.zarr --key raw -o b.zarr"
    elif kind == "pyramid":
        pyramid("b.zarr", [GREY], space("yx"))
    elif kind == "attributes":
        zarr.create_group("b.zarr", attributes={"plan": "mine"})
    elif kind == "edited":
        pyramid("a.zarr", [GREY], space("yx")).create_array("labels/0", data=GREY)
        job = "a.zarr -o b.zarr"
        assert restore(job) == restore(job) == 0
        zarr.open_array("b.zarr/labels/0")[0] = 1
    elif kind == "labels":
        pyramid("a.zarr", [GREY], space("yx"))
        job = "a.zarr -o b.zarr"
        assert restore(job) == restore(job) == 0
        zarr.open_group("b.zarr").create_array("labels/0", data=GREY)
    else:
        os.mkdir("b.zarr") if kind == "folder" else restore(job)
        Path("b.zarr/notes.txt").write_text("mine")
    before = files_in(".")
    assert restore(job) == 2
    assert files_in(".") == before


@pytest.mark.parametrize(
    "job",
    [
        "all.zarr/raw.zarr -o all.zarr",
        "all.zarr -o all.zarr/raw.zarr",
        "a.png --psf all.zarr/raw.zarr -o all.zarr",
        "link.zarr -o all.zarr",
    ],
)
def test_an_input_inside_the_output_or_the_reverse_is_refused(job, capsys):
    zarr.create_group("all.zarr").create_array("raw.zarr", data=GREY)
    os.symlink("all.zarr/raw.zarr", "link.zarr")
    write("a.png", GREY)
    before = files_in(".")
    assert restore(job) == 2
    assert "the input" in capsys.readouterr().err
    assert files_in(".") == before


def test_a_level_outside_its_store_is_refused():
    group = pyramid("a.zarr", [GREY], space("yx"))
    ome = group.attrs["ome"]
    ome["multiscales"][0]["datasets"][0]["path"] = "../b.zarr"
    group.attrs["ome"] = ome
    with pytest.raises(InputError, match="outside"):
        read("a.zarr")


def test_a_key_picks_a_level_and_a_part_of_a_store_names_the_key(capsys):
    pyramid("a.zarr", [GREY, GREY[::2, ::2]], space("yx"))
    np.testing.assert_array_equal(read("a.zarr", key="1").data, GREY[::2, ::2])
    assert restore("a.zarr/1") == 2
    assert "a.zarr with --key 1" in capsys.readouterr().err


def test_the_stages_position_outlasts_new_axes():
    group = pyramid("a.zarr", [SLICES], space("zyx"))
    ome, shift = group.attrs["ome"], {"type": "translation", "translation": [5, -100, 200]}
    ome["multiscales"][0]["datasets"][0]["coordinateTransformations"].append(shift)
    group.attrs["ome"] = ome
    first = valid(copied("a.zarr", axes="TYX")).attrs["ome"]["multiscales"][0]["datasets"][0]
    assert first["coordinateTransformations"][1]["translation"] == [0, -100, 200]


@pytest.mark.parametrize("job", ["blur --noise 1%", "compare --methods wiener"])
def test_the_other_commands_take_a_store(job):
    write("a.zarr", np.tile(GREY, (3, 3)))
    assert main([*job.split(), "a.zarr", "--psf", "gaussian:sigma=1"]) == 0
    assert len(os.listdir()) == 2
