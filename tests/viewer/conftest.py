from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.viewer.driving import PATIENCE, Viewer, launched

SCREENSHOTS = Path(__file__).parents[2] / "out/screenshots"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        yield launched(playwright)


@pytest.fixture
def page(browser):
    """It must raise no error, and load nothing but the server's own."""
    context = browser.new_context(viewport={"width": 1130, "height": 676})  # 800 × 600 are left
    page, errors, addresses = context.new_page(), [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: "Content Security" in line.text and errors.append(line.text))
    page.on("request", lambda one: addresses.append(one.url))
    yield page
    context.close()
    assert errors == []
    assert [one for one in addresses if not one.startswith(("http://127.0.0.1:", "data:"))] == []


@pytest.fixture
def view(page, tmp_path, request):
    """Starts `deblur view` with these arguments, and opens its page. Its last state is kept."""
    with ExitStack() as viewers:

        def start(*arguments, **options):
            return viewers.enter_context(Viewer(page, tmp_path, *arguments, **options))

        yield start
        SCREENSHOTS.mkdir(parents=True, exist_ok=True)
        name = "".join(one if one.isalnum() else "_" for one in request.node.name)
        page.screenshot(path=SCREENSHOTS / f"{name.removeprefix('test_')[:100]}.png")
