"""The network's layers against SciPy, and its weights as a file."""

import zipfile

import numpy as np
import pytest
from scipy import ndimage

from deblur import InputError, restore
from deblur.backend import host, threads
from deblur.priors import learned, network
from tests import scenes
from tests.scenes import HOOK


@pytest.mark.parametrize("seed", range(8))
def test_a_filter_is_a_sum_of_periodic_correlations(seed):
    rng = np.random.default_rng(seed)
    members, (height, width), (inputs, outputs) = 1 + seed % 3, *rng.integers(1, 5, (2, 2))
    x = rng.standard_normal((members, 4 * height, 12 * width, 16 * inputs)).astype("f4")
    taps = rng.standard_normal((3, 3, x.shape[-1], 16 * outputs)).astype("f4")
    bias = rng.standard_normal((members, taps.shape[-1])).astype("f4")
    out = rng.standard_normal((*x.shape[:3], taps.shape[-1])).astype("f4")
    rectified, adds = seed % 2 == 0, seed % 4 < 2

    expected = bias[:, None, None] + adds * out.astype(float)
    for i, j in np.ndindex(3, 3):
        expected += np.roll(x.clip(0) if rectified else x, (1 - i, 1 - j), (1, 2)) @ taps[i, j]
    host().filter_features(x, host().filter_of(taps), bias, out, rectified=rectified, adds=adds)
    assert scenes.relative(out, expected) < 5e-6


def test_the_taps_are_in_the_order_of_a_correlation(random):
    x, taps = np.zeros((1, 8, 12, 16), "f4"), np.zeros((3, 3, 16, 16), "f4")
    x[0, ..., 2], taps[..., 2, 5] = random.random((8, 12)), random.random((3, 3))
    out, bias = np.empty_like(x), np.zeros((1, 16), "f4")
    host().filter_features(x, host().filter_of(taps), bias, out, rectified=False, adds=False)
    expected = ndimage.correlate(x[0, ..., 2], taps[..., 2, 5], mode="wrap")
    np.testing.assert_allclose(out[0, ..., 5], expected, atol=1e-5)


def test_a_filter_refuses_sides_that_it_would_overrun():
    x, taps = np.zeros((1, 8, 10, 16), "f4"), host().filter_of(np.zeros((3, 3, 16, 16), "f4"))
    with pytest.raises(TypeError, match="cannot take"):
        host().filter_features(x, taps, x[0, 0, :1], x.copy(), rectified=False, adds=False)


def test_packing_and_unpacking(random):
    planes, packed = random.random((2, 4, 6, 10), "f4"), np.empty((2, 3, 5, 16), "f4")
    host().pack(planes, packed)
    assert packed[1, 2, 3, 4 * 2 + 2 * 1 + 0] == planes[1, 2, 5, 6]
    back = np.empty((2, 3, 6, 10), "f4")
    host().unpack(packed, back)
    np.testing.assert_array_equal(back, planes[:, :3])


def change(planes):
    conditions = np.zeros((len(planes), network.CONDITIONS), "f4")
    return learned.Network(learned.shipped(host(), 1), conditions).change(0, planes)


def test_the_network_is_blind_to_the_level_of_the_scene(random):
    planes = random.standard_normal((1, 4, 32, 64), "f4")
    lifted = planes.copy()
    lifted[:, network.SCENE] += 100
    np.testing.assert_allclose(change(lifted), change(planes), atol=0.01)


def test_a_grid_of_any_size_is_periodic(random):
    planes = random.standard_normal((1, 4, 20, 44), "f4")
    assert learned.padded(20) > 20
    tiled = change(np.tile(planes, (1, 1, 8, 8)))
    assert scenes.relative(change(planes), tiled[..., :20, :44]) < 0.02


def test_threads_do_not_change_the_result(random):
    planes = random.standard_normal((2, 4, 96, 160), "f4")
    with threads.limit(1):
        alone = change(planes)
    np.testing.assert_array_equal(change(planes), alone)


def test_the_shipped_file_is_small_and_holds_only_float16():
    assert learned.SHIPPED.stat().st_size < 10e6
    with np.load(learned.SHIPPED, allow_pickle=False) as file:
        assert {file[name].dtype for name in file.files} == {np.dtype("f2")}


def changed(path, **arrays):
    np.savez(path, **{**np.load(learned.SHIPPED), **arrays})


def flipped(path, at):
    raw = bytearray(learned.SHIPPED.read_bytes())
    raw[at] ^= 0xFF
    path.write_bytes(raw)


def of_text(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("dense.0", "no array")


DAMAGES = {
    "missing": lambda path: None,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(learned.SHIPPED.read_bytes()[:200_000]),
    "text": lambda path: path.write_text("version https://git-lfs"),
    "a zip of text": of_text,
    **{f"byte {at}": lambda path, at=at: flipped(path, at) for at in (0, 70, 90, 5000, 300_000)},
    "another shape": lambda path: changed(path, **{"dense.0": np.zeros(3, "f2")}),
    "not finite": lambda path: changed(
        path, **{"dense.1": np.full(network.SHAPES["dense.1"], np.nan)}
    ),
    "a pickle": lambda path: changed(path, **{"dense.0": np.array([{}])}),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_weights_get_a_clear_error(tmp_path, monkeypatch, damage):
    DAMAGES[damage](tmp_path / "weights.npz")
    monkeypatch.setattr(learned, "SHIPPED", tmp_path / "weights.npz")
    monkeypatch.setattr(learned, "shipped", learned.shipped.__wrapped__)
    blurred = scenes.photographed(scenes.grey(50, 60), HOOK)[0]
    with pytest.raises(InputError, match=r"weights in .*weights.npz are damaged.*--prior dct"):
        restore(blurred, HOOK, prior="learned")
    assert restore(blurred, HOOK, prior="dct").report.prior == "dct"
