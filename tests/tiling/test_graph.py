"""Dask and Zarr."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from dask.distributed import Client, LocalCluster

from deblur import read, restore, write
from deblur.backend import memory, threads
from deblur.cli.app import main
from tests import scenes
from tests.scenes import HOOK, photographed
from tests.tiling.crowd import watched

BLURRED, TRUTH = photographed(scenes.grey(260, 300), HOOK)


@pytest.mark.parametrize("chunks", [-1, (1, 37, 100, 2), (2, (90, 0, 102), 220, 3)])
def test_dask_equals_tiles_whatever_the_chunks(chunks):
    images = np.stack(
        [photographed(scenes.colour(200, 230), HOOK, sigma)[0] for sigma in (0.003, 0.02)]
    )
    images[1, 70, 80], mask = np.nan, np.eye(192, 220, dtype=bool)
    options = {"tile": 80, "mask": mask, "method": "wiener"}
    lazy = restore(source := da.from_array(images, chunks), HOOK, **options).image
    assert (lazy.chunks, lazy.dtype) == (source.chunks, np.float32)
    np.testing.assert_allclose(lazy.compute(), restore(images, HOOK, **options).image, atol=1e-5)


def test_dask_holds_only_a_band_of_the_picture():
    held, image = [], da.random.default_rng(0).random((2000, 1600), chunks=128)

    def count(key, result, graph, state, worker):
        held.append(sum(np.size(value) for value in state["cache"].values() if np.ndim(value)))

    lazy = restore(image, "disk:radius=2", method="wiener", iterations=1, tile=300).image
    with Callback(posttask=count):
        da.store(lazy, np.empty(image.shape), scheduler="synchronous")
    assert max(held) - image.size < 0.6 * image.size  # the target is held too


def test_writing_from_any_thread_takes_one_worker_for_each_core(tmp_path):
    workers = set()

    def block(x):
        workers.add(threading.get_ident())
        time.sleep(0.02)
        return x

    lazy = da.zeros((8 * threads.cores(), 8), chunks=(1, 8)).map_blocks(block, meta=np.empty(0))
    with ThreadPoolExecutor(1) as other:
        other.submit(write, tmp_path / "out.npy", lazy).result()
    assert 0 < len(workers) <= threads.cores()


@pytest.mark.filterwarnings("ignore:the halo")
@pytest.mark.parametrize("is_stated", [True, False])
def test_only_the_tiles_that_fit_run_at_once_and_they_share_the_cores(monkeypatch, is_stated):
    monkeypatch.setattr(threads, "cores", lambda: 8)
    options = {"method": "wiener", "iterations": 1, "tile": 50}
    crowd, image = watched(monkeypatch), da.from_array(BLURRED[:150, :150], 64)
    restore(BLURRED[:150, :150], HOOK, **options)
    room = int(2.5 * crowd.largest_bytes)
    if is_stated:
        options["max_memory"] = room
    else:
        monkeypatch.setattr(memory, "free_bytes", lambda: int(room / 0.6))
    lazy, crowd = restore(image, HOOK, **options).image, watched(monkeypatch, meeting=2)
    pickle.loads(pickle.dumps(lazy)).compute(scheduler="threads", num_workers=8)
    assert (crowd.most, crowd.threads) == (2, {4})


def test_a_large_dask_array_is_only_sampled():
    touched = []

    def block(x, block_id=None):
        touched.append(block_id)
        return x + BLURRED[:250, :250]

    image = da.zeros((3, 10000, 10000), np.float32, chunks=(1, 250, 250)).map_blocks(
        block, meta=np.float32([])
    )
    assert restore(image, HOOK).report.tiles > 10
    assert 0 < len(touched) <= 200
    assert {index[0] for index in touched} == {0}


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_axes_scale_and_levels(tmp_path, version):
    data = (60000 * np.stack([BLURRED, BLURRED[::-1]]).clip(0, 1)).astype(np.uint16)
    axes = [{"name": "c", "type": "channel"}] + [
        {"name": n, "type": "space", "unit": "micrometer"} for n in "yx"
    ]
    levels = [
        {"path": str(i), "coordinateTransformations": [{"type": "scale", "scale": [1, s, s]}]}
        for i, s in enumerate((0.2, 0.4))
    ]
    said = {"multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group(
        tmp_path / "in.ome.zarr",
        zarr_format=version,
        attributes={"ome": said} if version == 3 else said,
    )
    for i in range(2):
        group.create_array(str(i), data=data[:, :: i + 1, :: i + 1], chunks=(1, 64, 64))
    for _ in range(2):
        assert (
            main(
                [
                    "restore",
                    str(tmp_path / "in.ome.zarr"),
                    "--psf",
                    "disk:radius=2",
                    "--tile",
                    "150",
                ]
            )
            == 0
        )
    assert sorted(os.listdir(tmp_path)) == ["in.ome.zarr", "in_restored.ome.zarr"]
    out, levels = (
        read(tmp_path / "in_restored.ome.zarr"),
        zarr.open(tmp_path / "in_restored.ome.zarr"),
    )
    assert (out.axes, out.spacing, out.data.dtype) == ("CYX", {"Y": 200, "X": 200}, np.uint16)
    expected = restore(data, "disk:radius=2", channel_axis=0, tile=150).image.clip(0, 65535)
    np.testing.assert_allclose(levels["0"][:], expected, atol=1)
    np.testing.assert_allclose(
        levels["1"][:], expected.reshape(2, 126, 2, 145, 2).mean((2, 4)), atol=2
    )


def test_an_unfinished_store_never_has_the_outputs_name(tmp_path):
    failing = da.ones((8, 8), chunks=4).map_blocks(
        lambda x, block_id=None: x[9], meta=np.ones((0, 0))
    )
    with pytest.raises(IndexError):
        write(tmp_path / "out.zarr", failing)
    assert not (tmp_path / "out.zarr").exists()


def test_a_cluster_agrees_with_one_process_though_a_worker_is_killed(tmp_path):
    expected = restore(BLURRED, HOOK, tile=100).image
    np.save(tmp_path / "in.npy", BLURRED)
    np.save(tmp_path / "psf.npy", HOOK)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster:
        with Client(cluster) as client:
            victim = min(client.run(os.getpid).values())
            future = client.compute(restore(da.from_array(BLURRED, 64), HOOK, tile=100).image)
            while not any(client.processing().values()):
                time.sleep(0.01)
            assert not future.done()
            os.kill(victim, signal.SIGKILL)
            np.testing.assert_allclose(future.result(timeout=120), expected, atol=1e-5)
        files = [str(tmp_path / name) for name in ("in.npy", "psf.npy", "out.zarr")]
        flags = ["--tile", "100", "--scheduler", cluster.scheduler_address]
        assert main(["restore", files[0], "--psf", files[1], "-o", files[2], *flags]) == 0
    np.testing.assert_allclose(zarr.open(files[2])[:], expected, atol=1e-5)
