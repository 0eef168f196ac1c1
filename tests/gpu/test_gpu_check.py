"""`make gpu-check`, without a card."""

import importlib
import json
import os
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

pytestmark = pytest.mark.cuda
ROOT = Path(__file__).parents[2]

# All that the check may count on, with what these need themselves.
AT_HAND = (
    *("cupy-cuda13x", "numpy", "scipy", "scikit-image", "imageio", "pillow", "tifffile", "numba"),
    *("threadpoolctl", "psutil", "charset-normalizer", "typer", "rich", "matplotlib", "pytest"),
    "hypothesis",
)


@pytest.fixture
def check(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    module = importlib.import_module("gpu_check")
    monkeypatch.setattr(module, "OUT", tmp_path)
    return module


def staged(check, monkeypatch, benchmark, **checks):
    """The status and the report, with these scripts as the stages."""
    stages = [
        check.Stage(name, ["-c", code], 3 if name == "hangs" else 60)
        for name, code in checks.items()
    ]
    monkeypatch.setattr(check, "CARD", check.Stage("card", ["-c", "print('a card')"], 60))
    monkeypatch.setattr(check, "CHECKS", stages)
    monkeypatch.setattr(check, "BENCHMARK", check.Stage("benchmark", ["-c", benchmark], 60))
    return check.main(), (check.OUT / "gpu-check.txt").read_text()


def test_without_a_card_it_says_so_and_runs_nothing_else(check, monkeypatch, tmp_path):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert check.main() == 1
    assert re.match("No GPU can be used.*\nCuPy ", (tmp_path / "gpu-check.txt").read_text())
    assert os.listdir(tmp_path / "gpu-check") == ["card.log"]


def test_it_outlives_any_failure_and_lists_each_at_the_end(check, monkeypatch, tmp_path):
    figures = json.dumps({"aims": ["the first aim"]})
    status, report = staged(
        check,
        monkeypatch,
        f"open({str(tmp_path / 'gpu.json')!r}, 'w').write({figures!r}); print('| a row |')",
        hangs="import time; print('FAILED early'); print('running: a'); time.sleep(60)",
        crashes="import os; print('running: b'); os.kill(os.getpid(), 9)",
        raises="1 / 0",
        doctor="print('  fft: WRONG\\n  matmul: ok'); raise SystemExit(1)",
        passes="",
    )
    assert status == 1
    assert report.startswith("On a card:\nthe first aim\n")
    assert "passes: passed" in report
    assert "| a row |" in report
    assert report.splitlines()[-5:] == [
        "- hangs: FAILED early",
        "- hangs: stopped after 3 s, at: running: a",
        "- crashes: crashed with signal 9, at: running: b",
        "- raises: ZeroDivisionError: division by zero",
        "- doctor: fft: WRONG",
    ]


def test_a_clean_run_passes_and_shows_no_earlier_figures(check, monkeypatch, tmp_path):
    (tmp_path / "gpu.json").write_text(json.dumps({"aims": ["stale"]}))
    status, report = staged(check, monkeypatch, "", passes="")
    assert (status, report.splitlines()[-1]) == (0, "Nothing failed.")
    assert "stale" not in report


def with_their_needs(names):
    from packaging.requirements import Requirement

    found, left = set(), list(names)
    while left:
        package = metadata.distribution(left.pop())
        if package.name not in found:
            found.add(package.name)
            needs = map(Requirement, package.requires or ())
            left += [n.name for n in needs if not n.marker or n.marker.evaluate({"extra": ""})]
    return found


@pytest.fixture
def bare(monkeypatch, tmp_path):
    """New processes can import no other package."""
    pytest.importorskip("cupy")
    allowed = with_their_needs(AT_HAND)
    owners = metadata.packages_distributions()
    others = {name for name, packages in owners.items() if not allowed & set(packages)} - {"deblur"}
    assert "dask" in others
    (tmp_path / "sitecustomize.py").write_text(
        "from importlib.machinery import PathFinder\n"
        f"find, others = PathFinder.find_spec, {others!r}\n"
        "@classmethod\n"
        "def find_spec(_, name, *rest): return None if name in others else find(name, *rest)\n"
        "PathFinder.find_spec = find_spec\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert subprocess.run([sys.executable, "-c", "import dask"], capture_output=True).returncode


@pytest.mark.usefixtures("bare")
def test_its_stages_need_only_the_packages_at_hand(check, tmp_path):
    (tmp_path / "gpu-check").mkdir()
    doctor, *shares = check.CHECKS
    assert check.run(doctor).failures == []
    on_cpu = [*check.BENCHMARK.arguments, "--device", "cpu", "--side", "48", "--out", tmp_path]
    assert check.run(check.BENCHMARK._replace(arguments=on_cpu)).failures == []

    # Here every test fails for the lack of a card, and so names itself.
    few = [one._replace(arguments=[*one.arguments, "-k", "test_blur"]) for one in shares]
    failures = [failure for one in few for failure in check.run(one).failures]
    assert len(failures) == len(set(failures)) == 10
    assert all(re.match(r"FAILED .*test_blur.*: .*finds no GPU", one) for one in failures)
