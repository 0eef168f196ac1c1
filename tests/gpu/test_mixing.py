"""Arguments that are not on the device of the work."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from deblur import Blur, read, restore, solve, write
from deblur.backend import fetched
from tests import scenes
from tests.scenes import HOOK, relative

A = np.random.default_rng(0).random((12, 12)) + 3 * np.eye(12)
X = np.arange(1.0, 13)


@pytest.mark.parametrize("method", ["gmres", "lsqr"])
def test_a_numpy_b_takes_everything_else_from_the_card(cupy, method):
    others = {"x_true": X, "x0": X / 2, "precond": np.eye(12)}
    others = {name: cupy.asarray(value) for name, value in others.items()}
    found = solve(cupy.asarray(A), A @ X, method=method, **others)
    assert isinstance(found.x, np.ndarray)
    assert relative(found.x, X) < 1e-9
    assert found.errors[-1] < 1e-9


@pytest.mark.parametrize("method", ["gmres", "lsqr"])
def test_a_scipy_operator_takes_a_b_on_the_card(cupy, method):
    identity = aslinearoperator(np.eye(12))
    found = solve(aslinearoperator(A), cupy.asarray(A @ X), method=method, precond=identity).x
    assert relative(cupy.asnumpy(found), X) < 1e-9


@pytest.mark.cuda
@pytest.mark.parametrize("precond", [None, "C2"])
@pytest.mark.parametrize(("of_matrix", "of_b"), [(1, 0), (0, 1), (1, 1)])
def test_a_matrix_follows_b_to_its_card(emulated, of_matrix, of_b, precond):
    with emulated.cuda.Device(of_matrix):
        matrix, truth = emulated.asarray(A), emulated.asarray(X)
    with emulated.cuda.Device(of_b):
        b = emulated.asarray(A @ X)
    found = solve(matrix, b, precond=precond, x_true=truth).x
    assert found.device.id == of_b
    assert relative(fetched(found), X) < 1e-9


@pytest.mark.cuda
@pytest.mark.filterwarnings("ignore::deblur.DeblurWarning")
@pytest.mark.parametrize("device", ["auto", "cuda:0"])
def test_a_picture_on_a_card_that_is_not_the_current_one(emulated, device):
    image, mask = scenes.photographed(scenes.grey(40, 47), HOOK)[0], np.eye(32, 37, dtype=bool)
    with emulated.cuda.Device(1):
        on_card = emulated.asarray(image)
    result = restore(on_card, HOOK, device=device, mask=emulated.asarray(mask), iterations=3)
    assert result.report.device == ("cuda:1" if device == "auto" else device)
    assert result.image.device.id == 1
    expected = restore(image, HOOK, device="cpu", mask=mask, iterations=3).image
    assert relative(fetched(result.image), expected) < 2e-3
    assert (Blur(HOOK, image.shape) @ on_card).device.id == 1


@pytest.mark.cuda
@pytest.mark.parametrize("name", ["a.zarr", "a.npy", "a.png"])
def test_writing_a_dask_array_of_blocks_on_the_card(emulated, tmp_path, name):
    image = np.arange(120, dtype=np.uint8).reshape(10, 12)
    lazy = pytest.importorskip("dask.array").from_array(image, 5)
    write(tmp_path / name, lazy.map_blocks(emulated.asarray, meta=emulated.asarray(image[:0, :0])))
    np.testing.assert_array_equal(read(tmp_path / name).data, image)
