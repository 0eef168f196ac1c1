"""What holds for every method, because it is an entry of the table."""

import json
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import deblur
from deblur import restore
from deblur.methods import METHODS, auto, method_named
from deblur.variational import rl, wiener
from tests import scenes
from tests.scenes import HOOK, photographed

pytestmark = pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
BLURRED = photographed(scenes.grey(70, 91), HOOK)[0]
DENSE = scenes.bell(3, 12) * np.random.default_rng(0).uniform(1, 1.1, (25, 25))  # takes the FFT

INVERT = """
from dataclasses import dataclass
from deblur.methods.base import Method, Outcome, Prepared
from deblur.report import Details

@dataclass(frozen=True, kw_only=True)
class Invert(Method[Prepared]):
    name = "invert"

    def memory(self, window, taps, channels):
        return 4 * channels * window[0] * window[1]

    def prepare(self, survey):
        return Prepared(survey.noise.total)

    def run(self, seen, prepared, strength):
        return Outcome(-seen.data, [[Details()] * seen.channels] * len(seen.data))

METHOD = Invert
"""


def test_a_new_method_takes_one_file_and_one_entry(tmp_path):
    package = shutil.copytree(Path(deblur.__file__).parent, tmp_path / "deblur")
    (package / "methods/invert.py").write_text(INVERT)
    table = package / "methods/__init__.py"
    table.write_text(table.read_text().replace('"photo",', '"invert", "photo",'))
    np.save(tmp_path / "in.npy", BLURRED)
    command = "-m deblur restore in.npy --psf box:size=3 --method invert --tile 45 --json"
    report = json.loads(subprocess.check_output([sys.executable, *command.split()], cwd=tmp_path))
    assert (report["method"], report["settings"]["method"], report["tiles"]) == (
        "invert",
        "invert",
        4,
    )
    assert np.ptp(np.load(tmp_path / "in_restored.npy") + BLURRED) < 1e-5
    command = "-m deblur compare in.npy --psf box:size=3 --methods invert --json"
    rows = json.loads(subprocess.check_output([sys.executable, *command.split()], cwd=tmp_path))
    assert rows[-1].keys() == {"method", "seconds", "residual", "warnings"}


@pytest.mark.parametrize("method", METHODS)
def test_a_method_measures_only_what_it_needs(monkeypatch, method):
    measured = set()
    for module, name in ((wiener, "best_weight"), (rl, "most_steps"), (auto, "choose")):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=real, n=name: measured.add(n) or f(*a))
    assert restore(BLURRED, HOOK, method=method).report.method == method
    needs = {"photo": set(), "sky": set(), "stack": set(), "tv": set(), "rl": {"most_steps"}}
    assert measured == needs.get(method, {"best_weight"})


def hard_case(name):
    if name == "stack":
        random = np.random.default_rng(0)
        return random.poisson(50, (24, 60, 70)).astype("f4"), random.random((7, 9, 9)) + 1
    scene = scenes.colour(300, 340) if name == "colour" else scenes.grey(330, 340)
    image = photographed(scene, DENSE)[0].clip(0, 0.7)
    image[5, 5] = np.nan
    return image, DENSE


@pytest.mark.parametrize(
    ("case", "options"),
    [
        *[("grey", {"method": method}) for method in METHODS],
        *[("colour", {"method": method}) for method in ("photo", "stack", "wiener", "rl", "tsvd")],
        *[("stack", {"method": method}) for method in ("stack", "tv", "rl")],
        *[("grey", {"method": m, "boundary": "reflect"}) for m in ("tv", "wiener", "rl", "lsqr")],
        *[("grey", {"method": "tsvd", "precond": name, "kp": 12}) for name in ("M1", "M2")],
    ],
    ids=str,
)
def test_the_memory_formula_bounds_the_peak_and_wastes_less_than_half(case, options):
    image, psf = hard_case(case)
    options = options | {"iterations": 8}
    restorer = deblur.Restorer(image, psf, device="cpu", **options)
    restorer.restore()  # which compiles
    tracemalloc.start()
    restorer.restore()
    peak = tracemalloc.get_traced_memory()[1] - image.nbytes  # without the result
    tracemalloc.stop()
    method = method_named(options.pop("method"))(**options)
    channels = 3 if case == "colour" else 1
    formula = 4 * method.memory(image.shape[: psf.ndim], psf.shape, channels)
    assert 0.5 * formula < peak <= formula
