import json
from pathlib import Path

import numpy as np
import pytest

from deblur import Picture, read, restore, write
from deblur.cli.app import main
from deblur.study.comparison import Comparison
from tests import scenes
from tests.scenes import LINE, psnr

BLURRED, TRUTH = scenes.photographed(scenes.grey(70, 90), LINE)


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("in.png", BLURRED, depth=8)
    write("truth.png", TRUTH, depth=8)
    write("psf.tif", LINE)

    def call(flags):
        status = main(f"compare in.png --psf psf.tif --json {flags}".split())
        out, err = capsys.readouterr()
        return {row["method"]: row for row in json.loads(out)} if status == 0 else (status, err)

    return call


def test_it_goes_on_after_a_failure(compare):
    rows = compare("--truth truth.png --methods lsqr,tv --preconds none,M1")
    assert list(rows) == ["input", "lsqr:none", "lsqr:M1", "tv"]
    assert "cannot use M1" in rows["lsqr:M1"]["failed"]
    assert rows["input"]["psnr"] == pytest.approx(psnr(BLURRED, TRUTH), abs=0.02)
    assert rows["tv"]["ssim"] > rows["input"]["ssim"]
    assert read("in_comparison.png").data.std() > 20


def test_a_truth_adds_both_histories_and_their_figure(compare):
    rows = compare("--truth truth.png --methods wiener,lsqr,gmres:flip,tsvd:M1,tikhonov -o c.svg")
    assert "errors" not in rows.pop("wiener")
    for row in list(rows.values())[1:]:
        assert len(row["errors"]) == len(row["residuals"]) == row["steps"]
        assert row["errors"][-1] == pytest.approx(row["error"], rel=1e-3)
        assert row["residuals"][-1] <= 1.001 < row["residuals"][0]
    figure = Path("c_convergence.svg").read_text()
    assert all(label in figure for label in ("lsqr:none", "gmres:flip", "tsvd:M1", "tikhonov:C1"))


def test_without_a_truth_there_is_one_history_and_one_figure(compare):
    row = compare("--methods gmres")["gmres"]
    assert (len(row["residuals"]), "errors" in row) == (row["steps"], False)
    assert [path.name for path in Path().glob("in_*")] == ["in_comparison.png"]


@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
def test_each_flag_reaches_the_runs_that_take_it(compare):
    shared = {"boundary": "reflect", "iterations": 12, "threads": 1}
    flags = " ".join(f"--{name} {value}" for name, value in shared.items())
    rows = compare(
        f"--truth truth.png --methods wiener,tsvd:M1,tsvd --kp 20 --damping 0.01 {flags}"
    )
    runs = {
        "tsvd:M1": {"precond": "M1", "kp": 20},
        "tsvd": {"damping": 0.01},
    }
    for label, own in runs.items():
        result = restore(read("in.png"), LINE, method="tsvd", **shared, **own)
        assert rows[label]["precond"] == result.report.precond
        expected = psnr(result.image / 255, read("truth.png").data / 255)
        assert rows[label]["psnr"] == pytest.approx(expected, abs=1e-3)
        assert rows[label]["warnings"] == list(result.report.warnings)
    assert rows["wiener"]["steps"] == 12


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--methods tv,tsvd:C1 --kp 5", "kp is of no use to any of these runs"),
        ("--kp guess", "kp must be"),
        ("--damping -1", "damping"),
        ("--iterations 0", "iterations"),
        ("--threads 0", "threads"),
        ("--boundary mirror", "boundary"),
        ("--truth c_convergence.png -o c.png", "never overwritten"),
    ],
)
def test_bad_flags_are_refused(compare, flags, message):
    write("c_convergence.png", TRUTH, depth=8)
    status, err = compare(flags)
    assert (status, message in err, Path("c.png").exists()) == (2, True, False)


@pytest.mark.parametrize("tile", [None, 70])
def test_the_error_at_a_step_is_that_of_all_channels_and_tiles(tile):
    blurred, truth = scenes.photographed(scenes.colour(), LINE)
    pictures = Picture(blurred, "YXC"), Picture(truth, "YXC")
    comparison = Comparison(pictures[0], LINE, pictures[1], {"tile": tile})
    comparison.add("lsqr", "none")
    comparison.add("lsqr", "none", iterations=3)
    whole, short = comparison.entries[1:]
    assert whole.errors[2] == pytest.approx(scenes.relative(short.image, truth), rel=0.02)
    assert whole.errors[-1] == pytest.approx(scenes.relative(whole.image, truth), rel=0.02)
    unwatched = restore(pictures[0], LINE, method="lsqr", tile=tile).image
    np.testing.assert_array_equal(whole.image, unwatched)
