"""The makers' formats. No library writes ND2, so a stand-in takes its reader's place."""

import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace as Record

import numpy as np
import pytest
import tifffile

from deblur import InputError, read
from deblur.cli.app import main
from tests.files import samples
from tests.files.samples import GREY, RGB, STACK, copied, valid_ome


def pretend_nd2(monkeypatch, data, axes, calibrated=(True, True, True)):
    lens = Record(objectiveNumericalAperture=1.4, immersionRefractiveIndex=1.515)
    volume = Record(axesCalibration=(0.1, 0.11, 0.3), axesCalibrated=calibrated)
    dyes = [
        Record(name=name, color=(*colour, 1.0), emissionLambdaNm=out, excitationLambdaNm=None)
        for name, colour, out in [
            ("a", (0, 0, 255), 460),
            ("<é>", (0, 255, 0), 520),
            ("c", (9, 9, 9), None),
        ]
    ]
    file = Record(
        sizes=dict(zip(axes, data.shape, strict=True)),
        dtype=data.dtype,
        asarray=lambda at: data if at is None else data.take([at], axes.index("P")),
        metadata=Record(channels=[Record(channel=d, microscope=lens, volume=volume) for d in dyes]),
        experiment=[Record(type="TimeLoop", parameters=Record(periodMs=2500))],
    )
    monkeypatch.setitem(sys.modules, "nd2", Record(ND2File=lambda _: nullcontext(file)))
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")


def test_an_nd2_becomes_an_ome_tiff_with_all_that_it_states(monkeypatch, capsys):
    pretend_nd2(monkeypatch, STACK, "TZCYX")
    assert main(["restore", "a.nd2", "--psf", "gaussian:sigma=1", "--method", "wiener"]) == 0
    assert "ND2 can only be read, so it is written as OME-TIFF" in capsys.readouterr().err
    ome = valid_ome("a_restored.ome.tif")
    pixels = ome["Image"]["Pixels"]
    assert [pixels[f"PhysicalSize{a}"] for a in "XYZ"] == pytest.approx([0.1, 0.11, 0.3])
    assert (pixels["DimensionOrder"], pixels["TimeIncrement"]) == ("XYCZT", 2.5)
    assert [one["Name"] for one in pixels["Channel"]] == ["a", "<é>", "c"]
    assert pixels["Channel"][1]["Color"] == 0x00FF00FF
    assert ome["Instrument"]["Objective"]["LensNA"] == 1.4
    optics = {"na": 1.4, "index": 1.515, "wavelengths": (460, 520, None)}
    assert read("a.nd2").optics == read("a_restored.ome.tif").optics == optics


def test_nd2_positions_colours_and_uncalibrated_axes(monkeypatch):
    pretend_nd2(monkeypatch, STACK, "TPZYX", calibrated=(True, True, False))
    with pytest.raises(InputError, match=r"P0 \(2, 3, 12, 17\), P1.*--key"):
        read("a.nd2")
    picture = read("a.nd2", key="P3")
    assert (picture.axes, set(picture.spacing)) == ("TZYX", {"X", "Y"})
    np.testing.assert_array_equal(picture.data, STACK[:, 3])
    pretend_nd2(monkeypatch, RGB[..., ::-1], "YXS")
    np.testing.assert_array_equal(tifffile.imread(copied("a.nd2", "a.ome.tif")), RGB)
    valid_ome("a.ome.tif")


def test_a_czi_stack():
    planes = [(STACK[0, z, c], {"plane": {"Z": z, "C": c}}) for z in range(5) for c in range(2)]
    samples.write_czi("a.czi", planes)
    for picture in (read("a.czi"), read(copied("a.czi", "a.ome.tif"))):
        order = [picture.axes.index(letter) for letter in "ZCYX"]
        np.testing.assert_array_equal(picture.data.transpose(order), STACK[0, :, :2])
        assert picture.spacing == pytest.approx({"X": 100, "Y": 110, "Z": 300})
    channels = valid_ome("a.ome.tif")["Image"]["Pixels"]["Channel"]
    assert [one["Name"] for one in channels] == ["DAPI", "GFP <é>"]


def test_czi_scenes_mosaics_and_colours():
    stored = RGB[..., ::-1]
    places = [(0, (0, 0)), (1, (500, 40)), (1, (517, 40))]
    samples.write_czi("a.czi", [(stored, {"scene": s, "location": at}) for s, at in places])
    with pytest.raises(InputError, match=r"S0 \(12, 17, 3\), S1 \(12, 34, 3\).*--key"):
        read("a.czi")
    np.testing.assert_array_equal(read("a.czi", key="S1").data, np.hstack([RGB, RGB]))


def test_a_czi_packed_with_zstandard_is_read_or_names_what_it_needs():
    samples.write_czi("a.czi", [(GREY, {})], compression_options="zstd1:ExplicitLevel=2")
    if sys.version_info >= (3, 12):
        np.testing.assert_array_equal(read("a.czi").data, GREY)
    else:
        with pytest.raises(InputError, match=r"Zstandard.*Python 3\.12"):
            read("a.czi")


def test_a_lif_with_a_stack_and_a_tile_scan():
    data = (STACK[:, :, :2] >> 4).astype(np.uint8)
    samples.write_lif("a.lif", {"cells": data[:1].copy(), "scan": data})
    with pytest.raises(InputError, match=r"cells \(5, 2, 12, 17\), scan/M0 .*scan/M1 .*--key"):
        read("a.lif")
    picture = read(copied("a.lif", "a.ome.tif", key="scan/M1"))
    np.testing.assert_array_equal(picture.data, data[1])
    assert (picture.axes, picture.spacing) == (
        "ZCYX",
        pytest.approx({"Z": 400, "Y": 100, "X": 100}),
    )
    assert picture.optics == {"na": 1.2, "index": 1.33, "wavelengths": (500, 660)}
    assert valid_ome("a.ome.tif")["Image"]["Pixels"]["Channel"][1]["Color"] == 0xFF00FFFF - 2**32


def test_a_dv():
    samples.write_dv("a.dv", STACK, [525, 632])
    for picture in (read("a.dv"), read(copied("a.dv", "a.ome.tif"))):
        np.testing.assert_array_equal(picture.data, STACK)
        assert picture.axes == "CTZYX"
        assert picture.spacing == pytest.approx({"X": 80, "Y": 90, "Z": 200})
        assert picture.optics == {"na": 1.35, "index": 1.515, "wavelengths": (525, 632)}
    valid_ome("a.ome.tif")
