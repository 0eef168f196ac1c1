"""`deblur view` as a process of its own, and a user's hands on its page in Chromium."""

import base64
import io
import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
from PIL import Image

PATIENCE = 120_000  # ms; the first run compiles kernels
COMMAND = sys.executable, "-m", "deblur"

_TRANSFER = """([name, bytes]) => {
  const transfer = new DataTransfer();
  transfer.items.add(new File([new Uint8Array(bytes)], name));
  return transfer;
}"""


def launched(playwright):
    """The browser that CHROMIUM names, or the system's."""
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    assert path, "Chromium is not on the PATH; install it, or set CHROMIUM to its file"
    return playwright.chromium.launch(executable_path=path, args=["--force-color-profile=srgb"])


class Server:
    def __init__(self, folder, *arguments, command=COMMAND, **options):
        self.process = subprocess.Popen(
            [*command, "view", "--no-browser", *arguments],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        self.address = self.process.stdout.readline().strip()
        assert self.address, self.process.communicate()[1]

    def stop(self, how=signal.SIGTERM):
        """Return what it has printed on standard error."""
        self.process.send_signal(how)
        return self.process.communicate(timeout=60)[1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.stop()


class Viewer(Server):
    def __init__(self, page, folder, *arguments, **options):
        super().__init__(folder, *arguments, **options)
        self.page = page
        page.set_default_timeout(PATIENCE)
        page.goto(self.address)

    def wait_for_view(self):
        """Until what is in view has been restored, or has failed to be."""
        self.page.locator("#stage[aria-busy=false]").wait_for()

    def wait_until_done(self):
        self.page.locator("#status", has_text=re.compile("^Done")).wait_for()

    def resize_canvas(self, width, height):
        box, size = self.page.locator("#canvas").bounding_box(), self.page.viewport_size
        size = size["width"] + width - box["width"], size["height"] + height - box["height"]
        self.page.set_viewport_size({"width": round(size[0]), "height": round(size[1])})
        self.page.locator(f"#canvas[width='{width}'][height='{height}']").wait_for()

    def point_at(self, x, y):
        """In the canvas's own coordinates."""
        box = self.page.locator("#canvas").bounding_box()
        self.page.mouse.move(box["x"] + float(x), box["y"] + float(y), steps=2)

    def drag(self, start, end):
        self.point_at(*start)
        self.page.mouse.down()
        self.point_at(*end)
        self.page.mouse.up()

    def pixels(self):
        """What the canvas holds, as RGBA. It is transparent beside the picture."""
        address = self.page.evaluate("document.getElementById('canvas').toDataURL()")
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))

    def seen(self, side):
        """The colours of the picture's part of the canvas, with the divider out of the way."""
        self.page.locator("#divider").press({"before": "End", "after": "Home"}[side])
        pixels = self.pixels()
        rows, columns = (np.flatnonzero(pixels[..., 3].any(axis=axis)) for axis in (1, 0))
        return pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1, :3].astype(int)

    def show_pixels(self):
        """Zoom to 1:1."""
        self.page.click("#zoom-pixels")
        self.settle()

    def settle(self):
        """Until both sides are up to date."""
        self.wait_for_view()
        self.page.locator("#canvas[aria-busy=false]").wait_for()

    def type(self, label, text):
        field = self.page.get_by_label(label, exact=True).locator("visible=true")
        field.fill(text)
        field.press("Enter")

    def drop(self, path, on="#stage", name=None):
        """As from the desktop."""
        transfer = self.page.evaluate_handle(
            _TRANSFER, [name or path.name, list(path.read_bytes())]
        )
        for event in ("dragover", "drop"):
            self.page.dispatch_event(on, event, {"dataTransfer": transfer})

    def save(self, name=None, depth=None):
        """Return what the dialog then says. It stays open."""
        if not self.page.locator("#save-dialog").is_visible():
            self.page.click("#save")
        if name:
            self.page.fill("#save-name", name)
        if depth:
            self.page.select_option("#save-depth", depth)
        self.page.click("#save-submit")
        remark = self.page.locator("#save-remarks p:not(.plain)").first
        return remark.inner_text()
