import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest

from deblur import Restorer, restore
from deblur.job import options
from deblur.krylov.catalog import KP_RULES, PRECONDITIONERS
from deblur.operators.boundary import BOUNDARIES

RELEASED = {
    **dict.fromkeys(["method", "precond", "boundary", "channel_axis", "device"], "auto"),
    **dict.fromkeys(["noise", "gain", "background", "kp", "iterations", "damping", "seed"]),
    **dict.fromkeys(["mask", "saturation", "dtype", "tile", "max_memory", "threads"]),
    **{"denoiser": None, "progress": None, "strength": 1, "psf_clean": False},
}


@pytest.mark.parametrize("function", [restore, Restorer])
def test_the_signature_shows_every_released_option_with_its_default(function):
    parameters = inspect.signature(function).parameters
    assert list(parameters)[:2] == ["image", "psf"]
    assert {name: parameters[name].default for name in RELEASED} == RELEASED
    with pytest.raises(TypeError, match="strenght"):
        function([[1.0]], [[1.0]], strenght=2)


def test_the_docstring_explains_every_option():
    assert all(f"\n    {name}: " in restore.__doc__ for name in options.OPTIONS)


def test_the_types_name_what_the_tables_hold():
    assert set(get_args(options.Precond)) == {"auto", *PRECONDITIONERS}
    assert set(get_args(options.Boundary)) == {"auto", *BOUNDARIES}
    assert get_args(options.KpRule) == KP_RULES


def test_a_type_checker_finds_a_callers_mistakes_and_nothing_else(tmp_path):
    lines = [
        "import numpy as np, deblur",
        "image = np.zeros((9, 9))",
        "result = deblur.restore(image=image, psf='auto', method='photo', noise='1%', dtype='f4')",
        "deblur.Restorer(deblur.read('a'), [[1.0]], mask=image > 0).restore((0, 0, 2, 2))",
        "result.cast().mean(), result.reports[0].method.upper(), result.reports[0].missing + 1",
        "deblur.restore(image, image, method='magic')  # wrong",
        "deblur.Restorer(image, image, strenght=2)  # wrong",
        "deblur.restore(image, 3)  # wrong",
        "result.image.no_such_thing  # wrong",
        "result.reports[0].method + 1  # wrong",
    ]
    (tmp_path / "caller.py").write_text("\n".join(lines))
    command = [sys.executable, "-m", "mypy", tmp_path / "caller.py"]
    said = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    blamed = {int(line.split(":")[1]) for line in said.stdout.splitlines() if ": error:" in line}
    assert blamed == {number for number, line in enumerate(lines, 1) if line.endswith("wrong")}
