"""The viewer runs from an installed wheel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.viewer import pictures

pytestmark = pytest.mark.view


def test_the_installed_wheel_restores_and_saves(view, tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--wheel", "-o", "dist"]
    subprocess.run([*build, Path(__file__).parents[2]], check=True)
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--target",
        "site",
    ]
    subprocess.run([*install, *Path("dist").iterdir()], check=True)
    pictures.photo()
    site = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    viewer = view("photo.png", "--psf", "psf.npy", command=["site/bin/deblur"], env=site)
    viewer.show_pixels()
    assert abs(viewer.seen("after") - pictures.restored("photo.png", "psf.npy")).max() <= 1
    assert viewer.save().startswith("Saved")
    assert Path("site/deblur/viewer/page/index.html").exists()
    assert list(Path("site/deblur/backend/loops").rglob("*.nbi"))  # so it is this copy that ran
