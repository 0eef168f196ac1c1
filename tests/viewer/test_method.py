"""Method, strength, the other options, and where warnings appear."""

import numpy as np
import pytest
from playwright.sync_api import expect

import deblur
from tests.viewer import pictures

pytestmark = pytest.mark.view


def test_method_and_strength_with_the_rest_folded_away(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    for label in ("Preconditioner", "Noise", "Boundary"):
        expect(page.get_by_label(label)).to_be_hidden()
    page.get_by_label("Method").select_option("tv")
    page.get_by_role("slider", name="Strength").fill("1")  # its scale is logarithmic
    page.get_by_text("More options").click()
    viewer.type("Noise", "2%")
    expect(page.locator("#command")).to_contain_text("--method tv --strength 2 --noise 2%")
    viewer.show_pixels()
    sharp = pictures.restored("photo.png", "psf.npy", method="tv", strength=2, noise="2%")
    assert abs(viewer.seen("after") - sharp).max() <= 1


def test_a_krylov_method_shows_its_preconditioner_and_convergence(view, page):
    blurred = pictures.photo(scene=pictures.SCENE[..., 1], psf=np.eye(9) / 9)
    residuals = deblur.restore(blurred, "psf.npy", method="tsvd", precond="M1").report.residuals
    viewer = view("photo.png", "--psf", "psf.npy")
    page.get_by_label("Method").select_option("tsvd")
    expect(page.locator("#convergence")).to_contain_text("Preconditioner C1")
    page.get_by_label("Preconditioner").select_option("M1")
    expect(page.locator("#convergence")).to_contain_text("Preconditioner M1")
    points = page.locator("#convergence polyline").get_attribute("points").split()
    heights = [-float(point.split(",")[1]) for point in points]
    assert np.corrcoef(heights, np.log(residuals))[0, 1] > 0.99999
    page.locator("#convergence").scroll_into_view_if_needed()
    viewer.wait_until_done()


def test_an_option_is_dropped_with_the_method_that_took_it(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    page.get_by_label("Method").select_option("gmres")
    page.get_by_label("Preconditioner").select_option("C2")
    page.get_by_text("More options").click()
    viewer.type("Damping", "0.1")
    expect(page.locator("#command")).to_contain_text("--precond C2 --damping 0.1")
    page.get_by_label("Method").select_option("wiener")
    expect(page.locator("#command")).to_contain_text("--method wiener -o")
    viewer.type("Iterations", "many")
    expect(page.locator("#method-remarks")).to_contain_text("must be a whole number; got 'many'")


def test_warnings_stand_beside_their_causes(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    page.get_by_text("More options").click()
    viewer.type("Noise", "0.05")
    expect(page.locator("#method-remarks")).to_contain_text("the stated noise is far below")
    viewer.type("Noise", "")
    page.get_by_label("Model", exact=True).first.check()
    viewer.type("Radius, as a number", "14")
    expect(page.locator("#psf-remarks")).to_contain_text("the PSF is too wide")
    expect(page.locator("#psf-remarks")).not_to_contain_text("--psf")
    expect(page.locator("#method-remarks")).not_to_contain_text("Warning")
