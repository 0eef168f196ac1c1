"""Slices, channels, time, the side view, a sky's stretch, and the value under the pointer."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import deblur
from tests import scenes
from tests.viewer import pictures

pytestmark = pytest.mark.view

IN_DEPTH = "gaussian:sigma=1.3,sigma_z=1"


def likeness(seen, values):
    """A stretch over the full range is linear."""
    assert seen.shape == values.shape
    return np.corrcoef(seen.ravel(), values.ravel())[0, 1]


@pytest.mark.parametrize("psf", [IN_DEPTH, "gaussian:sigma=1.3"])
def test_slices_time_and_channels(view, page, psf):
    picture = pictures.series_of_stacks()
    sharp = deblur.restore(picture, psf).image
    viewer = view("cells.ome.tif", "--psf", psf)
    page.get_by_role("slider", name="Time").fill("0")
    page.get_by_role("slider", name="Slice").fill("3")
    page.get_by_label("Brightness, as a number").fill("-1")  # so that no peak is clipped
    viewer.wait_until_done()
    viewer.show_pixels()
    green, magenta = viewer.seen("before")[..., 1], viewer.seen("before")[..., 0]
    assert likeness(green, picture.data[0, 3, 0]) > 0.99
    assert likeness(magenta, picture.data[0, 3, 1]) > 0.99
    page.get_by_label("Channel").select_option(label="2")
    viewer.settle()
    assert np.ptp(viewer.seen("after"), axis=-1).max() == 0
    assert likeness(viewer.seen("after")[..., 0], sharp[0, 3, 1]) > 0.95
    is_flat = "each slice is taken on its own" in page.inner_text("#psf-remarks")
    assert is_flat == (psf != IN_DEPTH)


@pytest.mark.parametrize(("side", "across", "axis"), [("XZ", "Row", 1), ("YZ", "Column", 2)])
def test_the_side_view_has_true_proportions(view, page, side, across, axis):
    picture = pictures.series_of_stacks()
    stack, sharp = (one[1, :, 0] for one in (picture.data, deblur.restore(picture, IN_DEPTH).image))
    at = int(np.unravel_index(stack.argmax(), stack.shape)[axis])
    viewer = view("cells.ome.tif", "--psf", IN_DEPTH)
    page.get_by_label(f"Side {side}").check()
    page.get_by_role("slider", name=across).fill(str(at))
    viewer.wait_until_done()
    viewer.show_pixels()
    assert likeness(viewer.seen("before")[1::3, :, 1], stack.take(at, axis)) > 0.99
    assert likeness(viewer.seen("after")[1::3, :, 1], sharp.take(at, axis)) > 0.95
    expect(page.locator("#after-label")).to_have_text("After, by its own levels")
    page.click("#zoom-fit")
    viewer.drag((1, 300), (400, 300))
    viewer.settle()


def test_a_stack_begins_with_the_microscope_that_its_file_states(view, page):
    optics = {"na": 1.2, "index": 1.33, "wavelengths": [520]}
    stack = pictures.series_of_stacks().data[0, :, 0]
    spacing = {"Z": 300, "Y": 100, "X": 100}
    deblur.write("stack.ome.tif", deblur.Picture(stack, "ZYX", spacing=spacing, optics=optics))
    viewer = view("stack.ome.tif")
    viewer.wait_until_done()
    expect(page.locator("#command")).to_contain_text("--psf widefield -o")
    expect(page.locator("#summary")).to_contain_text("with stack")
    page.get_by_label("Side XZ").check()
    viewer.type("Slices, nm, as a number", "500")
    viewer.show_pixels()
    assert viewer.seen("before").shape == (12 * 5, 64, 3)


def test_each_frame_of_a_series_shows_its_own_psf(view, page):
    stars = scenes.stars((212, 252), count=40)
    frames = [scenes.counted(stars, scenes.bell(sigma, 9))[0] for sigma in (1.2, 1.2, 2.6)]
    np.save("seeing.npy", np.stack(frames))
    viewer = view("seeing.npy", "--axes", "TYX")
    viewer.wait_until_done()
    expect(page.locator("#psf-text")).to_contain_text(re.compile(r"^The mean.* 3\.\d+ pixels"))
    page.get_by_role("slider", name="Time").fill("2")
    expect(page.locator("#psf-text")).to_contain_text(re.compile(r"own:\n.* 6\.\d+ pixels"))


def test_a_result_that_would_be_white_gets_its_own_levels(view, page):
    planet = 50 + 900.0 * (np.hypot(*np.ogrid[-90:90, -100:100]) < 9)
    np.save("planet.npy", scenes.counted(planet, deblur.make_psf("moffat:fwhm=16,size=61"))[0])
    viewer = view("planet.npy", "--psf", "moffat:fwhm=16,size=61")
    page.select_option("#stretch", "range")
    expect(page.locator("#after-label")).to_have_text("After, by its own levels")
    viewer.show_pixels()
    white = (viewer.seen("after")[..., 0] == 255).sum()
    page.get_by_label("Stretch the result by its own levels").uncheck()
    viewer.settle()
    assert (viewer.seen("after")[..., 0] == 255).sum() > 5 * white


def test_a_sky_is_stretched_and_has_its_first_row_at_the_bottom(view, page):
    frame = pictures.sky()
    viewer = view("sky.fits")
    viewer.wait_until_done()
    viewer.show_pixels()
    seen = viewer.seen("before")[::-1, :, 0]
    assert (np.diff(seen.ravel()[frame.argsort(axis=None)]) >= 0).all()
    assert 25 < np.median(seen) < 70
    page.select_option("#stretch", "range")
    viewer.settle()
    assert np.median(viewer.seen("before")) < 4
    page.select_option("#stretch", "sky")
    viewer.settle()


def test_the_value_under_the_pointer_is_exact(view, page):
    frame = pictures.sky()
    row, column = map(int, np.unravel_index(frame.argmax(), frame.shape))
    sharp = deblur.restore(deblur.read("sky.fits"), "auto").image
    viewer = view("sky.fits")
    viewer.wait_until_done()
    viewer.show_pixels()
    viewer.point_at(280 + column, 400 - row - 0.5)
    expect(page.locator("#value")).to_contain_text(f"X {column}, Y {row} ")
    before, after = re.findall(r"(?:before|after) (\S+)", page.inner_text("#value"))
    assert float(before) == frame[row, column]
    assert float(after) == pytest.approx(sharp[row, column], rel=1e-6)
