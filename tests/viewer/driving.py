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
