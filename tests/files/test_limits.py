"""What is too large is refused before any work, and is not called damaged."""

import os
import struct

import numpy as np
import pytest
import zarr
from astropy.io import fits
from PIL import Image
from scipy import io

from deblur import InputError, read, restore, write
from deblur.cli import runs
from deblur.cli.app import main
from deblur.files import request
from tests.files import samples
from tests.files.samples import GREY, RGB, STACK, WRITTEN


@pytest.fixture
def refusal(monkeypatch, capsys):
    monkeypatch.setattr(runs, "restore", lambda *_, **__: pytest.fail("the work began"))

    def run(text):
        assert main(["restore", "--psf", "box:size=3", *text.split()]) == 2
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("suffix", "side"),
    [(".webp", 16383), (".jpg", 65500), (".tga", 65535), (".png", 10**6), (".avif", 16384)],
)
def test_the_widest_picture_is_written_and_a_wider_one_refused(suffix, side, refusal):
    write(f"widest{suffix}", np.zeros((2, side), np.uint8))
    assert read(f"widest{suffix}").data.shape[:2] == (2, side)
    np.save("tall.npy", np.zeros((side + 1, 2), np.uint8))
    assert f"only {side:,}" in refusal(f"tall.npy -o out{suffix}")


@pytest.mark.parametrize(
    ("side", "flags", "message"),
    [
        (10**6, "-o a.tif", "of memory"),
        (10**5, "-o a.mat", "MATLAB cannot hold"),
        (10**7, "-o b.zarr", "too large"),
    ],
)
def test_a_store_that_is_too_large(side, flags, message, refusal):
    zarr.create_array("a.zarr", shape=(side, side), chunks=(2000, 2000), dtype="u1")
    assert message in refusal(f"a.zarr {flags}")


def test_a_store_as_a_psf_or_a_mask_is_checked_before_it_is_computed():
    zarr.create_array("huge.zarr", shape=(10**6, 10**6), chunks=(10**4, 10**4), dtype="u1")
    with pytest.raises(InputError, match="--max-pixels"):
        restore(GREY, "huge.zarr")
    with pytest.raises(InputError, match="mask has shape"):
        restore(GREY, "box:size=3", mask=read("huge.zarr").data)


def test_every_format_keeps_to_the_limit():
    large = np.tile(RGB, (4, 4, 1))
    for suffix in set(WRITTEN) - {".zarr"}:
        write(f"a{suffix}", large[..., 0])
    Image.fromarray(large).save("a.gif")
    samples.write_heic("a.heic", large)
    samples.write_dng("a.dng", large / 255)
    samples.write_dv("a.dv", STACK, [500, 600])
    samples.write_lif("a.lif", {"cells": np.tile(large[..., 0], (1, 2, 2, 1, 1))})
    samples.write_czi("a.czi", [(large, {})])
    for name in os.listdir():
        read(name)
        with pytest.raises(InputError, match="--max-pixels"):
            read(name, max_pixels=3000)


def test_what_lies_beside_the_picture_counts_too():
    big, cell = np.zeros((300, 300), np.uint8), np.empty(1, object)
    cell[0] = big
    io.savemat("cell.mat", {"image": GREY, "cell": cell}, do_compression=True)
    io.savemat("struct.mat", {"image": GREY, "struct": {"field": big}}, do_compression=True)
    np.savez_compressed("a.npz", image=GREY, other=big.ravel())
    fits.HDUList([fits.PrimaryHDU(GREY), fits.ImageHDU(1.0 * big.ravel())]).writeto("a.fits.gz")
    for name in os.listdir():
        assert read(name).data.shape == GREY.shape
        with pytest.raises(InputError, match="--max-pixels"):
            read(name, max_pixels=50000)


def test_a_valid_file_that_is_too_large_is_not_called_damaged(monkeypatch):
    with open("a.tga", "wb") as file:
        file.write(struct.pack("<2xB9x2H2B", 11, 30000, 30000, 8, 0))
    with pytest.raises(InputError, match="only up to"):
        read("a.tga")
    write("a.png", np.zeros((4000, 4000), np.uint8))
    with monkeypatch.context() as patch:
        patch.setattr(request, "free_bytes", lambda: 20 << 20)
        with pytest.raises(InputError, match=r"of memory, but 20\.0 MiB is free"):
            read("a.png")
    monkeypatch.setattr("imagecodecs.png_decode", lambda _: np.empty(1 << 60, np.uint8))
    with pytest.raises(InputError, match="of memory that is free"):
        read("a.png")
