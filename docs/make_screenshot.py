"""Make the manual's picture of the viewer: `make samples`."""

import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.viewer.driving import Viewer, launched  # noqa: E402

with sync_playwright() as playwright:
    page = launched(playwright).new_page(viewport={"width": 1020, "height": 660})
    with Viewer(page, ROOT, "data/shaken.jpg") as viewer:
        viewer.wait_until_done()
        page.locator("#command").evaluate("code => code.parentElement.remove()")  # it holds a path
        page.get_by_role("slider", name="Divider").press("ArrowLeft")
        page.locator("#divider").blur()
        page.screenshot(path=ROOT / "docs/images/viewer.png")
