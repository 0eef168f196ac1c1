"""The keyboard, a narrow window, a reload, and a server that has stopped."""

import os
import re
import signal
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.viewer import pictures

pytestmark = pytest.mark.view


def tab_to(page, selector):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("selector => document.activeElement.matches(selector)", selector):
            return
    pytest.fail(f"Tab does not reach {selector}")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_from_a_file_to_its_result_by_keyboard(view, page):
    pictures.photo()
    viewer = view()
    expect(page.locator("#welcome-open")).to_be_enabled()
    with page.expect_file_chooser() as chooser:
        press(page, "Control+o")
    chooser.value.set_files("photo.png")
    viewer.wait_until_done()

    tab_to(page, "#canvas")
    press(page, "1", "+", "+", "+", "+", "ArrowRight", "ArrowDown")
    expect(page.locator("#zoom-level")).to_have_text("400%")
    expect(page.locator("#value")).to_contain_text("X 165, Y 135")
    press(page, "1", "Tab", "ArrowLeft")
    expect(page.locator("#divider")).to_have_attribute("aria-valuenow", "48")

    tab_to(page, "[data-tool=region]")
    press(page, "Enter", "ArrowRight", "Enter")
    expect(page.locator("#command")).to_contain_text("--region 40,90,160,160")
    viewer.wait_until_done()
    tab_to(page, "#candidates input")
    press(page, "ArrowRight")
    tab_to(page, "#strength [type=range]")
    press(page, "ArrowRight")
    expect(page.locator("#command")).to_contain_text("--psf-candidate 2 --strength 1.04")
    press(page, "Control+s", "Enter")
    expect(page.locator("#save-remarks")).to_contain_text("Saved")
    assert Path("photo_restored.png").exists()


def test_a_narrow_window(view, page):
    pictures.photo(f"{'a very long name ' * 8}.png")
    page.set_viewport_size({"width": 360, "height": 700})
    viewer = view(f"{'a very long name ' * 8}.png")
    viewer.wait_until_done()
    canvas = page.locator("#canvas").bounding_box()
    assert canvas["width"] * canvas["height"] > 0.5 * 360 * 700
    page.get_by_text("More options").click()
    for control in page.locator("button, select, input").locator("visible=true").all():
        box = control.bounding_box()
        assert 0 <= box["x"] <= 360 - box["width"]
    assert viewer.save().startswith("Saved")


def test_settings_outlive_a_reload(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "disk:radius=2")
    viewer.type("Radius, as a number", "2.5")
    page.get_by_label("Method").select_option("wiener")
    viewer.wait_until_done()
    shown = viewer.pixels()
    page.reload()
    viewer.settle()
    np.testing.assert_array_equal(viewer.pixels(), shown)
    expect(page.get_by_label("Method")).to_have_value("wiener")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_server_leaves_the_picture_and_the_command(view, page, how):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy", env=os.environ | {"TMPDIR": "."})
    viewer.type("Strength, as a number", "1.5")
    viewer.wait_until_done()
    shown = viewer.pixels()
    assert "Traceback" not in viewer.stop(how)
    expect(page.locator("#stopped")).to_contain_text(
        re.compile("has stopped.*--strength 1.5", re.S)
    )
    expect(page.locator("#save")).to_be_disabled()
    page.locator("#canvas").press("0")  # which would ask for the view again
    expect(page.locator("#status")).to_have_text("Stopped")
    expect(page.locator("#after-label")).to_have_text("After")
    np.testing.assert_array_equal(viewer.pixels(), shown)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.locator("#stopped").get_by_role("button", name="Copy").click()
    assert "--strength 1.5 -o" in page.evaluate("navigator.clipboard.readText()")


def test_stopping_in_the_middle_of_work_leaves_nothing_behind(view, page):
    pictures.photo()
    Path("temporary").mkdir()
    viewer = view(env=os.environ | {"TMPDIR": "temporary"})
    viewer.drop(Path("photo.png"))
    page.get_by_label("Method").select_option("rl")
    page.get_by_text("More options").click()
    viewer.type("Iterations", "1000000")
    expect(page.locator("#status")).to_have_text("Restoring…")
    assert [path.name for path in Path("temporary").rglob("*.png")] == ["photo.png"]
    assert viewer.stop(signal.SIGTERM).splitlines()[-1] == "terminated"
    assert list(Path("temporary").iterdir()) == []
    expect(page.locator("#status")).to_have_text("Stopped")
