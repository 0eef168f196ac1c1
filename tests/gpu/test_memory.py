"""Jobs are planned for the memory of the card, and of the host."""

import numpy as np
import pytest

from deblur import InputError, restore
from deblur.backend import cuda, memory, threads
from deblur.job.job import Job
from tests import scenes
from tests.gpu import standin
from tests.scenes import HOOK, relative
from tests.tiling.crowd import watched

pytestmark = [pytest.mark.cuda, pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")]
BLURRED = scenes.photographed(scenes.grey(168, 170), HOOK)[0]
QUICK = {"method": "wiener", "iterations": 1}


def test_the_pools_limit_counts(emulated):
    device, state = cuda.device(0), standin.state
    state.free, state.pool_spare, state.pool_used = 1000, 200, 300
    for state.pool_limit, expected in ((0, 1200), (5000, 1200), (700, 400), (100, 0)):
        assert device.free_bytes() == expected


def test_a_limited_pool_makes_tiles(emulated):
    assert restore(BLURRED, HOOK, **QUICK).report.tiles == 1
    standin.state.pool_limit = 12 * BLURRED.nbytes
    report = restore(BLURRED, HOOK, **QUICK).report
    assert report.device == "cuda:0"
    assert report.tiles > 1


def test_a_batch_is_surveyed_in_groups_that_fit_the_host(emulated, monkeypatch):
    groups, plans = [], Job.plans

    def counted(job, source, inspection):
        groups.append(len(source.frames))
        return plans(job, source, inspection)

    monkeypatch.setattr(Job, "plans", counted)
    batch = np.stack([BLURRED[:32, :32]] * 5)
    restore(batch, HOOK, **QUICK)
    assert groups == [5]
    survey = 3.6 * 2**20 / 8**2
    monkeypatch.setattr(memory, "free_bytes", lambda: int(4 * survey))
    assert restore(batch, HOOK, **QUICK).report.device == "cuda:0"
    assert groups[1:] == [2, 2, 1]


@pytest.mark.parametrize("kind", ["numpy", "cupy", "dask"])
def test_auto_takes_the_cpu_for_a_job_that_is_too_large_for_the_card(emulated, kind):
    da = pytest.importorskip("dask.array")
    image = {"numpy": np.asarray, "cupy": emulated.asarray, "dask": da.from_array}[kind](BLURRED)
    standin.state.free = standin.state.largest_array = BLURRED.nbytes
    result = restore(image, HOOK, **QUICK)
    assert type(result.image) is type(image)
    assert result.report.device == "cpu"
    assert "does not fit in the 0.1 MiB that are free on cuda:0" in result.report.notes[-1]
    standin.state.largest_array = 0  # the tasks must not go back to the card
    found = emulated.asnumpy(result.image) if kind == "cupy" else np.asarray(result.image)
    assert relative(found, restore(BLURRED, HOOK, device="cpu", **QUICK).image) < 1e-3
    with pytest.raises(InputError, match="may be used on cuda:0"):
        restore(image, HOOK, device="cuda", **QUICK)


def test_a_job_that_fits_nowhere_is_refused(emulated):
    with pytest.raises(InputError, match="may be used on cuda:0"):
        restore(BLURRED, HOOK, max_memory=1000, **QUICK)


def test_one_picture_is_tried_again_once_the_caches_are_freed(emulated):
    def free_all_blocks():
        standin.state.largest_array = np.inf

    emulated.get_default_memory_pool().free_all_blocks = free_all_blocks
    standin.state.largest_array = 1000
    assert restore(BLURRED, HOOK, **QUICK).report.device == "cuda:0"
    assert standin.state.largest_array == np.inf


def test_dask_runs_two_large_tiles_on_a_card_and_not_one_for_each_core(emulated, monkeypatch):
    image = pytest.importorskip("dask.array").from_array(BLURRED, 64)
    monkeypatch.setattr(threads, "cores", lambda: 16)
    standin.state.free = 100 * BLURRED.nbytes
    assert restore(image, HOOK, **QUICK).report.tiles == 1
    standin.state.free = 1 << 30
    lazy, crowd = restore(image, HOOK, tile=60, **QUICK).image, watched(monkeypatch, meeting=2)
    lazy.compute(scheduler="threads", num_workers=16)
    assert (crowd.most, crowd.threads) == (2, {8})


def test_no_thread_of_dask_keeps_fft_plans_on_the_card(emulated):
    image = pytest.importorskip("dask.array").from_array(BLURRED[:40, :40])
    lazy, plans = restore(image, HOOK, **QUICK).image, {"a plan": "its work area"}
    emulated.fft.config.get_plan_cache = lambda: plans
    lazy.compute(scheduler="threads")
    assert not plans
