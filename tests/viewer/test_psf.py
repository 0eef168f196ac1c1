"""The estimate and its candidates, models, files and boxes."""

import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import deblur
from tests import scenes
from tests.viewer import pictures

pytestmark = pytest.mark.view


def shows(viewer, name, psf, **options):
    viewer.wait_until_done()
    viewer.show_pixels()
    seen, sharp = viewer.seen("after"), pictures.restored(name, psf, **options)
    return abs(seen - np.atleast_3d(sharp)).max() <= 1


def drag_box(viewer, tool, shape, region):
    """At 1:1, where the picture lies in the middle of the canvas."""
    viewer.wait_until_done()
    viewer.show_pixels()
    viewer.page.get_by_role("button", name=tool).click()
    top, left, height, width = region
    x, y = left + (800 - shape[1]) // 2, top + (600 - shape[0]) // 2
    viewer.drag((x, y), (x + width, y + height))
    expect(viewer.page.locator("#command")).to_contain_text(
        f"--region {','.join(map(str, region))}"
    )


def test_the_estimate_and_another_candidate(view, page):
    pictures.photo()
    found = deblur.estimate_psf(deblur.read("photo.png"))
    viewer = view("photo.png")
    expect(page.locator("#psf-text")).to_contain_text(
        f"Confidence {min(found.confidence, 0.99):.0%}"
    )
    expect(page.locator("#candidates input")).to_have_count(len(found.candidates))
    page.locator("#candidates input").nth(1).click()
    expect(page.locator("#command")).to_contain_text("--psf auto --psf-candidate 2")
    assert shows(viewer, "photo.png", found.candidates[1])


def test_a_model_with_its_sliders(view, page):
    pictures.photo(psf=deblur.make_psf("motion:length=11,angle=30"))
    viewer = view("photo.png", "--psf", "disk:radius=2")
    expect(page.get_by_label("Radius, as a number")).to_have_value("2")
    page.select_option("#model", "motion")
    page.get_by_role("slider", name="Length").fill("11")
    page.get_by_role("slider", name="Angle").fill("30")
    expect(page.locator("#model-text")).to_have_value("motion:length=11,angle=30")
    assert shows(viewer, "photo.png", "motion:length=11,angle=30")
    expect(page.locator("#psf-picture")).to_be_visible()


def test_a_wrong_model_is_an_error_beside_it(view, page):
    blurred = pictures.photo()
    viewer = view("photo.png", "--psf", "disk:radius=2")
    viewer.show_pixels()
    viewer.type("As text", "disk:radius=-1")
    expect(page.locator("#psf-remarks")).to_contain_text("radius must be from 0.001")
    expect(page.locator("#after-label")).to_have_text("Not restored")
    np.testing.assert_array_equal(viewer.seen("after"), blurred)


def test_a_dropped_psf_file_that_needs_cleaning(view, page):
    pictures.photo()
    np.save("measured.npy", np.pad(scenes.HOOK, 6) + 0.002)
    viewer = view("photo.png", "--psf", "disk:radius=2")
    page.get_by_label("File", exact=True).check()
    expect(page.locator("#status")).to_have_text("Choose a PSF file")
    viewer.drop(Path("measured.npy"), on="#from-file")
    expect(page.locator("#psf-remarks")).to_contain_text(re.compile("a floor.*Clean a measured"))
    page.get_by_label("Clean a measured PSF").check()
    assert shows(viewer, "photo.png", "measured.npy", psf_clean=True)
    expect(page.locator("#psf-remarks")).to_be_empty()
    expect(page.locator("#name")).to_have_text("photo.png")


def test_a_box_round_a_light_trail(view, page):
    scene = 0.3 * pictures.SCENE[..., 0] ** 2
    scene[40:90, 50:110], scene[65, 80] = 0.01, 6
    blurred, region = pictures.photo(scene=scene), (45, 60, 30, 34)
    viewer = view("photo.png")
    drag_box(viewer, "a light trail", blurred.shape, region)
    expect(page.locator("#psf-text")).to_contain_text("A light's trail")
    assert shows(viewer, "photo.png", deblur.estimate_psf(blurred, "trail", region=region))


def test_a_box_round_a_good_region(view, page):
    blurred, region = pictures.photo(), (20, 60, 170, 180)
    viewer = view("photo.png")
    drag_box(viewer, "a good region", blurred.shape, region)
    assert shows(viewer, "photo.png", deblur.estimate_psf(blurred, region=region))
    page.get_by_role("button", name="Clear").click()
    assert shows(viewer, "photo.png", "auto")


def test_a_box_round_a_star_and_one_round_nothing(view, page):
    sky = np.full((212, 252), 20.0)
    sky[66, 86] = sky[150, 200] = 30_000
    np.save("sky.npy", frame := scenes.counted(sky, scenes.bell(1.5, 6))[0])
    viewer = view("sky.npy")
    drag_box(viewer, "a star", frame.shape, (150, 20, 30, 30))
    expect(page.locator("#psf-remarks")).to_contain_text("no isolated, unclipped star")
    page.get_by_role("button", name="Clear").click()
    page.get_by_role("button", name="a star").click()
    viewer.drag((20, 20), (90, 90))  # beside the picture
    viewer.drag((280 + 80, 200 + 60), (280 + 81, 200 + 60))  # a click is enough
    expect(page.locator("#command")).to_contain_text("--region 36,56,48,48 --psf-kind points")
    expect(page.locator("#psf-text")).to_contain_text(re.compile(r"3\.[456]\d x 3\.[456]\d pixels"))
    viewer.wait_until_done()
