"""Save writes what the command on the page writes, and loses nothing."""

import os
import shlex
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image, ImageCms
from playwright.sync_api import expect

import deblur
from deblur.cli.app import main
from tests.viewer import pictures

pytestmark = pytest.mark.view


def check_against_command(viewer, name, depth=None):
    """The command on the page must write the very same bytes."""
    assert viewer.save(name, depth).startswith("Saved")
    shown = viewer.page.locator("#save-dialog code")
    expect(shown).to_contain_text(name)
    expect(shown).to_contain_text(f"--depth {depth}" if depth else "-o")
    saved = Path(name).read_bytes()
    Path(name).unlink()
    assert main(shlex.split(shown.inner_text())[1:]) == 0
    assert Path(name).read_bytes() == saved


def test_a_photograph_keeps_its_metadata(view, page):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[0x010F] = "Maker"
    pictures.photo("it's a photo.jpg", exif=exif, icc_profile=profile, quality=95)
    viewer = view("it's a photo.jpg")
    page.locator("#candidates input").nth(1).click()
    viewer.type("Strength, as a number", "1.3")
    check_against_command(viewer, "sharp.jpg")
    saved = Image.open("sharp.jpg")
    assert (saved.getexif()[0x010F], saved.info["icc_profile"]) == ("Maker", profile)
    with page.expect_download() as download:
        page.get_by_text("Download a copy").click()
    assert Path(download.value.path()).read_bytes() == Path("sharp.jpg").read_bytes()


def test_every_hint_for_the_estimate_is_in_the_command(view, page):
    pictures.photo()
    viewer = view("photo.png")
    page.get_by_text("What you know of the blur").click()
    page.get_by_label("Kind").select_option("shake")
    page.get_by_label("Over the picture").select_option("false")
    viewer.type("Widest, in pixels", "15")
    page.get_by_text("More options").click()
    viewer.type("Tone curve", "1")
    page.get_by_label("Leave out defects").uncheck()
    check_against_command(viewer, "hinted.png", "16")
    page.click("#save-close")
    page.get_by_role("button", name="a good region").click()
    viewer.drag((150, 50), (650, 500))
    check_against_command(viewer, "region.png")


def test_a_large_picture_is_saved_whole_from_a_close_view(view, page):
    blurred = pictures.large_photo()
    viewer = view("large.png", "--psf", "psf.npy")
    viewer.show_pixels()
    check_against_command(viewer, "sharp.png")
    assert deblur.read("sharp.png").data.shape == blurred.shape


def test_a_dropped_sky_with_a_dropped_psf(view, page):
    pictures.sky("-sky.fits")
    np.savez("psfs.npz", wide=deblur.make_psf("gaussian:sigma=1.6"), other=np.ones((3, 3)))
    viewer = view()
    page.set_input_files("#open-input", "-sky.fits")
    page.get_by_label("File", exact=True).check()
    page.set_input_files("#psf-input", "psfs.npz")
    expect(page.locator("#psf-remarks")).to_contain_text("type its name under “Array”")
    viewer.type("Array", "wide")
    page.get_by_label("Method").select_option("rl")
    page.get_by_text("More options").click()
    viewer.type("Background", "15")
    check_against_command(viewer, "sharp.fits", "64")


def test_a_series_with_a_psf_for_each_picture(view, page):
    frames = [
        pictures.photo(psf=psf)[:200, :220, 1] for psf in (np.eye(9) / 9, np.eye(9)[::-1] / 9)
    ]
    np.save("burst.npy", np.stack(frames))
    viewer = view("burst.npy", "--axes", "TYX")
    check_against_command(viewer, "sharp.npy")


def test_a_stack_keeps_its_axes_and_voxels(view, page):
    picture = pictures.series_of_stacks()
    viewer = view("cells.ome.tif", "--psf", "gaussian:sigma=1.3,sigma_z=1")
    check_against_command(viewer, "sharp.ome.tif", "32")
    saved = deblur.read("sharp.ome.tif")
    assert (saved.axes, saved.spacing, saved.data.dtype) == ("TZCYX", picture.spacing, "float32")


def test_an_input_is_never_overwritten(view, page):
    pictures.photo()
    pictures.photo("dropped.png")
    os.link("photo.png", "link.png")
    inputs = {path: path.read_bytes() for path in Path().iterdir()}
    viewer = view("photo.png", "--psf", "psf.npy")
    for name in ("photo.png", "psf.npy", "link.png", f"../{Path.cwd().name}/photo.png"):
        assert "is an input, and is never overwritten" in viewer.save(name)
    page.click("#save-close")
    viewer.drop(Path("dropped.png"))
    expect(page.locator("#name")).to_have_text("dropped.png")
    for name in ("photo.png", "dropped.png"):
        assert "is an input, and is never overwritten" in viewer.save(name)
    assert {path: path.read_bytes() for path in Path().iterdir()} == inputs


def test_it_asks_before_it_replaces(view, page):
    pictures.photo()
    Path("photo_restored.png").write_bytes(b"earlier")
    viewer = view("photo.png", "--psf", "psf.npy")
    assert "photo_restored.png exists" in viewer.save()
    assert Path("photo_restored.png").read_bytes() == b"earlier"
    expect(page.locator("#save-submit")).to_have_text("Replace")
    assert viewer.save().startswith("Saved")
    assert deblur.read("photo_restored.png").data.shape == (240, 300, 3)


def test_an_output_that_cannot_be_is_refused(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    assert "does not exist" in viewer.save("nowhere/sharp.png")
    unknown = viewer.save("sharp.sh")
    assert ("use one of .png" in unknown, ".heic" in unknown) == (True, False)
    assert "JPEG cannot hold uint16" in viewer.save("sharp.jpg", "16")


def test_a_full_disk_loses_nothing(view, page):
    pictures.photo()
    Path("photo_restored.png").write_bytes(b"earlier")
    viewer = view("photo.png", "--psf", "psf.npy")
    viewer.wait_until_done()
    server, files = psutil.Process(viewer.process.pid), sorted(Path().iterdir())
    room = server.rlimit(psutil.RLIMIT_FSIZE)
    server.rlimit(psutil.RLIMIT_FSIZE, (10_000, room[1]))  # a write then ends short
    viewer.save()
    assert "photo_restored.png: File too large. Nothing was written" in viewer.save()
    assert sorted(Path().iterdir()) == files
    assert Path("photo_restored.png").read_bytes() == b"earlier"

    page.click("#save-close")
    page.set_input_files("#open-input", "photo.png")
    expect(page.locator("#banner")).to_contain_text("copied to the temporary folder")
    server.rlimit(psutil.RLIMIT_FSIZE, room)
    assert viewer.save("elsewhere.png").startswith("Saved")
