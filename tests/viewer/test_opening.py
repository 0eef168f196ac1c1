"""By argument, by dialog and by dropping; and files that cannot be opened."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import deblur
from tests.viewer import pictures
from tests.viewer.driving import COMMAND

pytestmark = pytest.mark.view

WATCH_PROGRESS = """() => {
  const bar = document.getElementById("progress"), status = document.getElementById("status");
  window.shares = [];
  const note = () => !bar.hidden && shares.push([status.textContent, bar.value]);
  new MutationObserver(note).observe(bar, { attributes: true });
}"""


def test_the_empty_page(view, page):
    view()
    expect(page.get_by_text("Drop a blurred picture here")).to_be_visible()
    expect(page.locator("#save")).to_be_disabled()


def test_an_argument_is_restored_with_its_estimate(view, page):
    blurred = pictures.photo()
    viewer = view("photo.png")
    viewer.wait_until_done()
    expect(page.locator("#name")).to_have_text("photo.png")
    viewer.show_pixels()
    np.testing.assert_array_equal(viewer.seen("before"), blurred)
    assert abs(viewer.seen("after") - pictures.restored("photo.png", "auto")).max() <= 1


def test_a_file_from_the_dialog_shows_progress(view, page):
    pictures.photo()
    viewer = view()
    page.evaluate(WATCH_PROGRESS)
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Open a picture").click()
    chooser.value.set_files("photo.png")
    viewer.wait_until_done()
    shares = [share for text, share in page.evaluate("shares") if text == "Estimating the PSF…"]
    assert shares == sorted(shares)
    assert len({share for share in shares if 0 < share < 1}) >= 2
    expect(page.locator("#progress")).to_be_hidden()


def test_a_dropped_jpeg_is_shown_upright(view, page):
    exif = Image.Exif()
    exif[0x0112] = 6
    stored = pictures.photo("turned.jpg", exif=exif)
    viewer = view()
    viewer.drop(Path("turned.jpg"))
    viewer.wait_until_done()
    viewer.show_pixels()
    np.testing.assert_array_equal(viewer.seen("before"), np.rot90(stored, -1))


def test_a_zarr_store_as_a_folder(view, page):
    blurred = pictures.photo(scene=pictures.SCENE[..., 1])
    deblur.write("store.zarr", blurred)
    viewer = view()
    page.set_input_files("#open-folder-input", "store.zarr")
    expect(page.locator("#status")).to_have_text("Preview. Save restores the whole picture")
    viewer.show_pixels()
    np.testing.assert_array_equal(viewer.seen("before")[..., 0], blurred)
    preview = viewer.seen("after")[..., 0]
    assert viewer.save().startswith("Saved")
    assert abs(np.asarray(deblur.read("store_restored.zarr")) - preview).mean() < 1


def test_a_file_of_several_arrays_asks_which(view, page):
    np.savez("both.npz", small=np.zeros((20, 30)), large=np.zeros((40, 50)))
    viewer = view()
    page.set_input_files("#open-input", "both.npz")
    page.get_by_role("button", name="large (40, 50)").click()
    expect(page.locator("#facts")).to_have_text("large · 50 × 40 · float64")
    expect(page.locator("#summary")).to_have_text("The picture is left as it is.")
    page.get_by_role("button", name="Array and axes").click()
    viewer.type("Axes", "ZYX")
    expect(page.locator("#read-remarks")).to_contain_text("one letter for each axis")
    viewer.type("Axes", "XY")
    expect(page.locator("#command")).to_contain_text("--key large --axes XY")


def test_bad_files_get_a_message_and_the_picture_stays(view, page):
    pictures.photo()
    viewer = view("photo.png", "--psf", "psf.npy")
    viewer.type("Strength, as a number", "1.5")
    viewer.wait_until_done()
    shown, whole = viewer.pixels(), Path("photo.png").read_bytes()
    for name, content, words in [
        ("notes.docx", b"PK", "notes.docx: unknown file type"),
        ("empty.png", b"", "empty.png: it is empty"),
        ("other.jpg", whole, "other.jpg: it is not a JPEG file; it looks like PNG"),
        ("cut.png", whole[:3000], "cut.png: this PNG file is damaged or cut short"),
    ]:
        Path(name).write_bytes(content)
        page.set_input_files("#open-input", name)
        expect(page.locator("#banner-text")).to_contain_text(words)
        assert page.inner_text("#banner-text").startswith(name)  # not our copy's path
    viewer.wait_until_done()
    np.testing.assert_array_equal(viewer.pixels(), shown)
    expect(page.locator("#command")).to_contain_text("photo.png --psf")
    expect(page.locator("#command")).to_contain_text("--strength 1.5")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("missing.png", "missing.png: no such file"),
        ("photo.png --psf disc:radius=3", "did you mean disk?"),
        ("photo.png --psf missing.png", "missing.png: no such file"),
        ("--psf psf.npy", "need a FILE"),
        ("--port 70000", "--port"),
    ],
)
def test_a_mistake_in_the_command_is_an_error_there(arguments, words):
    pictures.photo()
    command = [*COMMAND, "view", "--no-browser", *arguments.split()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stdout) == (2, "")
    assert words in run.stderr


def test_it_opens_the_browser_at_its_address(monkeypatch):
    script = "import sys, os; os.kill(os.getppid(), 15); open('opened', 'w').write(sys.argv[1])"
    Path("browser.py").write_text(script)
    monkeypatch.setenv("BROWSER", f"{sys.executable} browser.py %s")
    run = subprocess.run([*COMMAND, "view"], capture_output=True, text=True, timeout=60)
    assert Path("opened").read_text() == run.stdout.strip()
