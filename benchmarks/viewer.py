"""The viewer in Chromium: how soon a slider shows its result, and the memory of a long sitting."""

import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from common import PSFS, photographed, print_table, scene
from playwright.sync_api import sync_playwright

import deblur
from tests.viewer.driving import Viewer, launched

HEIGHT, WIDTH = 3264, 4928
VIEW = 800, 600
MOVES, ROUNDS = 15, 20

# Milliseconds from a slider's event until the frame after the result has been drawn.
MOVE = """([slider, value]) => new Promise((resolve) => {
  const stage = document.getElementById("stage"), start = performance.now();
  const watcher = new MutationObserver(() => {
    if (stage.ariaBusy !== "false") return;
    watcher.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - start)));
  });
  watcher.observe(stage, { attributes: true });
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
})"""


def move(page, label, value):
    slider = page.get_by_role("slider", name=label).element_handle()
    return page.evaluate(MOVE, [slider, value]) / 1000


def timings(page, label, values, pause):
    """After a pause of more than a second, each move interrupts the work on the whole picture."""
    seconds = []
    for value in values:
        time.sleep(pause)
        seconds.append(move(page, label, value))
    row = {"slider": label, "pause, s": pause, "median, s": float(np.median(seconds))}
    return row | {"longest, s": max(seconds)}


def wander(viewer, page, random):
    """A few minutes of a user's work, at the pace of the machine."""
    for _ in range(10):
        move(page, "Radius", random.uniform(5, 12))
        for _ in range(3):
            viewer.drag((500, 200), random.integers((310, 10), (690, 390)))
            viewer.wait_for_view()
        move(page, "Strength", random.uniform(-1, 1))
    page.click("#zoom-fit")
    viewer.wait_until_done()
    page.click("#zoom-pixels")


def mebibytes(processes):
    return round(sum(process.memory_info().rss for process in processes) / 2**20)


def main():
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder, psf = Path(name), PSFS["disk"]
        sharp = scene(HEIGHT + len(psf) - 1, WIDTH + len(psf) - 1, colour=True)
        deblur.write(folder / "photo.jpg", photographed(sharp, psf)[0], depth=8)
        page = launched(playwright).new_page()
        with Viewer(page, folder, "photo.jpg", "--psf", "disk:radius=9") as viewer:
            viewer.resize_canvas(*VIEW)
            page.click("#zoom-pixels")
            viewer.wait_for_view()
            radii, strengths = np.linspace(7, 11, MOVES), np.linspace(-0.7, 0.9, MOVES)
            print_table(
                [
                    timings(page, label, values.tolist(), pause)
                    for label, values in (("Radius", radii), ("Strength", strengths))
                    for pause in (0.2, 3)
                ]
            )
            server, random, rows = psutil.Process(viewer.process.pid), np.random.default_rng(0), []
            for number in range(1, ROUNDS + 1):
                wander(viewer, page, random)
                children = psutil.Process().children(recursive=True)
                tabs = [one for one in children if "--type=renderer" in " ".join(one.cmdline())]
                row = {"views": 42 * number, "server, MiB": mebibytes([server])}
                rows.append(row | {"page, MiB": mebibytes(tabs)})
            print_table(rows)


if __name__ == "__main__":
    main()
