import sys
from importlib import import_module

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from deblur.backend import threads

SOURCE = """
from deblur.backend.loops import kernel

@kernel
def twice(tasks, x):
    for i in tasks:
        x[i] = 2 * x[i]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call a small kernel as a new process would, and return whether its cache served."""
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def call():
        sys.modules.pop("doubling", None)
        twice = import_module("doubling").twice
        threads.split(twice, 2, 0, x := np.array([21.0, 4, 5]))
        assert x.tolist() == [42, 8, 5]
        return bool(twice.stats.cache_hits)

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.6])
def test_a_damaged_cache_is_compiled_again_and_mended(run, tmp_path, suffix, share):
    assert (run(), run()) == (False, True)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert (run(), run()) == (False, True)


def test_a_cache_that_cannot_be_written_costs_only_time(run, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert (run(), run()) == (False, False)
