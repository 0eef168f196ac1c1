"""`benchmarks/gpu.py` on the stand-in."""

import importlib
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from deblur.backend import backend_of, cuda
from deblur.krylov.catalog import PRECONDITIONERS
from tests.gpu import standin

pytestmark = pytest.mark.cuda


@pytest.fixture
def cupyx(monkeypatch):
    """The real one does not import without cuBLAS."""
    modules = {
        "signal": standin.Namespace(signal, signal),
        "sparse.linalg": SimpleNamespace(
            LinearOperator=lambda shape, matvec, dtype: matvec,
            gmres=lambda A, b, *, restart, maxiter: (A(b), 0),
        ),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, f"cupyx.scipy.{name}", module)


@pytest.fixture
def benchmark(cupyx, emulated, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    standin.state.free = 1 << 28
    return importlib.import_module("gpu")


def run(benchmark, folder):
    status = benchmark.main(["--quick", "--side", "48", "--repeats", "1", "--out", str(folder)])
    assert (folder / "gpu.png").exists()
    return status, json.loads((folder / "gpu.json").read_text())["rows"]


def test_every_work_runs_on_the_device_and_agrees(benchmark, launches, monkeypatch, tmp_path):
    monkeypatch.setattr(benchmark, "QUICK_BATCHES", (1,))
    status, rows = run(benchmark, tmp_path)
    assert [row for row in rows if "error" in row or not row["agrees"]] == []
    assert status == 0
    assert {row["work"] for row in rows} >= {*benchmark.IN_BATCHES, *benchmark.ALONE}
    assert sum("times the peer" in row for row in rows) == 2
    assert {"filter_features", "shrink_blocks", "convolve_cells", "bend", "stiffen"} <= set(
        dict(launches)
    )
    assert set(benchmark.PRECONDITIONERS) == set(PRECONDITIONERS) - {"none"}


def test_a_row_that_raises_or_is_wrong_is_recorded_and_the_rest_go_on(
    benchmark, monkeypatch, tmp_path, capsys
):
    Work, picture = importlib.import_module("gpu_works").Work, np.eye(4, dtype=np.float32)
    works = {
        "raises": lambda side: Work(picture, lambda b: 1 / 0),
        "wrong": lambda side: Work(picture, lambda b: b + backend_of(b).asynchronous),
        "right": lambda side: Work(picture, lambda b: b + 1),
    }
    monkeypatch.setattr(benchmark, "WORKS", works)
    monkeypatch.setattr(benchmark, "cases", lambda *_: [(name, 4, 2) for name in works])
    status, rows = run(benchmark, tmp_path)
    assert (status, [row["agrees"] for row in rows]) == (1, [False, False, True])
    assert "ZeroDivisionError" in rows[0]["error"]
    assert capsys.readouterr().out.count("FAILED") == 2


def test_the_aims_are_timed_first_and_only_a_right_result_has_a_figure(benchmark):
    standin.state.free = 8 << 30
    first = benchmark.cases(cuda.device(0), quick=True, side=None)[:3]
    assert first[:2] == [("50 GMRES steps", 1024, 1), ("Default restoration", 1024, 1)]
    figures = {"ms": 12.34, "share of bandwidth": 0.61}
    rows = [
        {"work": work, "side": side, "batch": batch, "agrees": agrees, **figures}
        for (work, side, batch), agrees in zip(first, (True, False, True), strict=True)
    ]
    lines = benchmark.against_aims(rows)
    for line, text in zip(lines, ("12.3 ms", "not measured", "61% of the memory"), strict=True):
        assert text in line
