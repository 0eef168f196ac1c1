import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from deblur import restore
from deblur.backend import threads
from tests import scenes

BLURRED = scenes.photographed(scenes.grey(400, 340), scenes.LINE)[0]


def restored(method, **options):
    return restore(BLURRED, scenes.LINE, method=method, device="cpu", **options).image


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["auto", "tsvd"])
def test_threads_and_forked_workers_agree(method):
    expected = restored(method)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(restored, [method] * 3))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        results.append(pool.apply_async(restored, [method]).get(timeout=60))
    for result in [*results, restored(method, threads=1)]:
        np.testing.assert_allclose(result, expected, atol=1e-4)


def test_one_thread_never_wakes_the_pool(monkeypatch):
    monkeypatch.setattr(threads, "_pool", lambda: pytest.fail("the pool was used"))
    assert restored("auto", threads=1).shape == BLURRED.shape


def test_blas_is_held_and_given_back_whichever_threads_come_and_go():
    def counts():
        return {library["num_threads"] for library in threads._blas().info()}

    usual, hold = counts(), threads.serial_blas
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for enters, leaves in [(first, first), (second, second), (first, second)]:
            enters.submit(hold.__enter__).result()
            held = enters.submit(counts).result()
            leaves.submit(hold.__exit__).result()
            assert (held, leaves.submit(counts).result()) == ({1}, usual)
