import tracemalloc

import numpy as np
import pytest

from deblur.backend import host, spare

pytestmark = pytest.mark.skipif(not spare.may_keep(), reason="nothing is kept then")
SIZE = 40 << 20


@pytest.fixture(autouse=True)
def nothing_kept():
    host().release()
    yield
    host().release()


def test_a_block_is_reused_only_once_no_view_of_it_is_left():
    view = host().empty((SIZE // 8,), float)[5:9]
    view[:], address = 7, view.ctypes.data - 40
    other = spare.room(SIZE)
    other[:100] = 0
    assert view.tolist() == [7] * 4
    del view
    assert spare.room(SIZE).ctypes.data == address


def test_few_blocks_are_kept_and_none_of_another_size():
    blocks = [spare.room(SIZE) for _ in range(4)]
    del blocks
    assert len(spare._blocks) == 2
    held = spare.room(3 * SIZE)
    assert (held.size, len(spare._blocks)) == (3 * SIZE, 0)


@pytest.mark.parametrize("limit", ["ulimit", "slurm"])
def test_under_a_limit_nothing_is_kept_nor_counted_as_used(monkeypatch, limit):
    spare.room(SIZE)
    if limit == "slurm":
        monkeypatch.setenv("SLURM_MEM_PER_NODE", "100000")
    else:
        monkeypatch.setattr("resource.getrlimit", lambda _: (1 << 40, 1 << 40))
    assert len(spare._blocks) == 1
    host().free_bytes()
    assert not spare._blocks
    spare.room(SIZE)
    assert not spare._blocks


def test_tracemalloc_counts_a_block_while_it_is_in_use():
    spare.room(SIZE)
    tracemalloc.start()
    spare.room(SIZE)
    now, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert now < SIZE / 100
    assert SIZE <= peak < 1.01 * SIZE


@pytest.mark.parametrize("size", [1, 1000, 70001, SIZE])
def test_a_block_starts_on_a_line_of_the_cache(size):
    assert host().empty((size,), np.int8).ctypes.data % 64 == 0
