"""The divider, zoom and pan, and the order and the cancelling of work."""

import numpy as np
import pytest
from playwright.sync_api import expect

import deblur
from tests.viewer import pictures

pytestmark = pytest.mark.view


def test_the_divider_is_dragged(view, page):
    blurred = pictures.photo()
    sharp = pictures.restored("photo.png", "psf.npy")
    viewer = view("photo.png", "--psf", "psf.npy")
    viewer.show_pixels()
    viewer.drag((400, 100), (320, 100))
    shown = viewer.pixels()[180:420, 250:550, :3].astype(int)
    np.testing.assert_array_equal(shown[:, :70], blurred[:, :70])
    assert abs(shown[:, 70:] - sharp[:, 70:]).max() <= 1
    assert abs(shown[:, 70:] - blurred[:, 70:]).max() > 50


def test_zoom_and_pan_down_to_single_pixels(view, page):
    blurred = pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    viewer.show_pixels()
    viewer.point_at(400, 300)  # the corner of the pixel in row 120 and column 150
    for _ in range(12):
        page.mouse.wheel(0, -200)
    expect(page.locator("#zoom-level")).to_have_text("6400%")
    viewer.drag((500, 400), (100, 100))
    viewer.settle()
    squares = blurred[120:129, 150:162].repeat(64, axis=0).repeat(64, axis=1)
    np.testing.assert_array_equal(viewer.seen("before")[:576, :768], squares)


def test_a_large_picture_is_shrunk_by_its_means(view, page):
    blurred = pictures.large_photo()
    viewer = view("large.png", "--psf", "psf.npy")
    viewer.settle()
    means = blurred.reshape(600, 2, 800, 2).mean(axis=(1, 3))
    assert abs(viewer.seen("before")[..., 0] - means).max() <= 0.5


def test_what_is_in_view_comes_first_and_then_the_whole(view, page):
    pictures.large_photo()
    restorer = deblur.Restorer(deblur.read("large.png"), "psf.npy")
    held = []
    page.route("**/whole", lambda route: held.append(route))
    viewer = view("large.png", "--psf", "psf.npy")
    page.click("#zoom-pixels")
    viewer.type("Strength, as a number", "1.4")
    viewer.settle()
    expect(page.locator("#status")).to_contain_text("Preview")
    window = restorer.restore((256, 384, 704, 832), 1.4).cast()[44:644, 16:816]  # on the grid
    assert abs(viewer.seen("after")[..., 0] - window).max() <= 1

    page.unroute("**/whole")
    viewer.wait_until_done()
    whole = restorer.restore(strength=1.4).cast()
    viewer.drag((500, 400), (300, 300))
    viewer.settle()
    assert abs(viewer.seen("after")[..., 0] - whole[400:1000, 600:1400]).max() <= 1


def test_a_stale_result_is_never_shown(view, page):
    blurred = pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    viewer.show_pixels()
    held = []
    page.route("**/after", lambda route: held.append(route))
    with page.expect_request("**/after"):
        viewer.type("Strength, as a number", "6")
    np.testing.assert_array_equal(viewer.seen("after"), blurred)
    expect(page.locator("#after-label")).to_have_text("Restoring…")
    expect(page.locator("#summary")).to_be_hidden()

    with page.expect_request("**/after"):
        viewer.type("Strength, as a number", "0.5")
    page.wait_for_timeout(50)
    older, newer = held
    newer.continue_()
    viewer.wait_until_done()
    older.fulfill(response=older.fetch())  # its answer comes last
    page.wait_for_timeout(300)
    sharp = pictures.restored("photo.png", "psf.npy", strength=0.5)
    assert abs(viewer.seen("after") - sharp).max() <= 1


def test_a_newer_request_cancels_an_endless_one(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    page.get_by_label("Method").select_option("rl")
    page.get_by_text("More options").click()
    viewer.type("Iterations", "1000000")
    page.locator("#progress:not([value='0'])").wait_for()
    viewer.type("Iterations", "3")
    viewer.wait_until_done()
    expect(page.locator("#summary")).to_contain_text("rl, 3 steps")
