"""The variational solvers against independent answers."""

import itertools

import numpy as np
import pytest
from scipy import fft, ndimage, optimize

from deblur.backend import host
from deblur.variational import rl, tv, wiener
from deblur.variational.grid import Grid
from tests import dense, scenes

SHAPE = (7, 10)
PSF = np.array([[0.05, 0.2, 0], [0.1, 0.4, 0.1], [0, 0.05, 0.1]])


def differences(shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([(np.roll(units, -1, a) - units).reshape(len(units), -1).T for a in (1, 2)])


@pytest.fixture(params=["direct", "fft"])
def grid(request, random):
    """Two channels with some pixels missing, and the scene beyond the border unknown."""
    data = np.stack([scenes.grey(*SHAPE), scenes.grey(14, 10)[7:]]) + 0.3 * (np.arange(10) > 4)
    data += 0.02 * random.standard_normal(data.shape)
    psfs = PSF[None] if request.param == "direct" else np.stack([PSF, PSF])
    return Grid(data[None], (random.random(data.shape) > 0.1)[None], psfs, "auto")


def test_wiener_solves_the_normal_equations(grid):
    K, D = dense.matrix(PSF, grid.shape, "periodic"), np.vstack(differences(grid.shape))
    x, blurred = wiener.wiener(grid, np.array([0.05]), steps=600)
    seen, y = grid.kinds[0, 1].ravel(), grid.data[0, 1].ravel()
    expected = np.linalg.solve(K.T * seen @ K + 0.05 * D.T @ D, K.T @ (seen * y))
    np.testing.assert_allclose(x[0, 1].ravel(), expected, atol=1e-7)
    np.testing.assert_allclose(blurred[0, 1].ravel(), K @ expected, atol=1e-7)


def test_reflect_is_literal_for_an_asymmetric_psf():
    y, A = scenes.grey(*SHAPE), dense.matrix(PSF, SHAPE, "reflect")
    steps = [np.diff(np.eye(70).reshape(-1, *SHAPE), axis=a).reshape(70, -1).T for a in (1, 2)]
    D, grid = np.vstack(steps), Grid(y[None, None], None, PSF[None], "reflect")
    expected = np.linalg.solve(A.T @ A + 0.05 * D.T @ D, A.T @ y.ravel())
    x = wiener.wiener(grid, np.array([0.05]), steps=600)[0]
    np.testing.assert_allclose(x[grid.inside].ravel(), expected, atol=1e-7)


def test_total_variation_reaches_the_minimum(grid):
    K, D = dense.matrix(PSF, grid.shape, "periodic"), differences(grid.shape)
    seen, y = grid.kinds.reshape(2, -1), grid.data.reshape(2, -1)

    def cost(x, smoothing):
        x = x.reshape(2, -1)
        gap, slopes = seen * (x @ K.T - y), D @ x.T
        norms = np.sqrt((slopes**2).sum(axis=(0, 2)) + smoothing**2)
        pull = np.einsum("aij,aic->cj", D, slopes / norms[:, None])
        return (gap**2).sum() / 2 + 0.01 * norms.sum(), (gap @ K + 0.01 * pull).ravel()

    best, options = y.ravel(), {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1500}
    for smoothing in (1e-2, 1e-3, 1e-4, 1e-5):
        best = optimize.minimize(cost, best, (smoothing,), "L-BFGS-B", True, options=options).x
    settings = tv.Settings(np.array([0.01]), np.array([np.inf]), steps=1500, spare_edges=False)
    found = tv.total_variation(grid, settings)
    assert cost(found, 1e-12)[0] == pytest.approx(cost(best, 1e-12)[0], rel=1e-3)


def test_the_plain_step_of_richardson_lucy_is_the_textbooks():
    y = scenes.grey(20, 26) + 0.1
    x = np.full_like(y, y.mean())
    for _ in range(3):
        x = x * ndimage.correlate(y / ndimage.convolve(x, PSF, mode="wrap"), PSF, mode="wrap")
    steps = rl.iterates(Grid(y[None, None], None, PSF[None], "periodic"), np.zeros((1, 1)), False)
    np.testing.assert_allclose(next(itertools.islice(steps, 3, None))[0][0, 0], x, rtol=1e-12)


def test_block_shrinkage_equals_a_plain_loop(random):
    x = random.random((13, 170))
    total, weights = np.zeros((2, *x.shape))
    for corner in np.ndindex(x.shape):
        block = np.ix_(*((at + np.arange(8)) % n for at, n in zip(corner, x.shape, strict=True)))
        spectrum = fft.dctn(x[block], norm="ortho")
        gain = np.minimum((spectrum / 0.5) ** 2, 1)
        gain[0, 0] = 1
        total[block] += fft.idctn(gain * spectrum, norm="ortho") / (1.5 + gain.sum()) ** 2
        weights[block] += 1 / (1.5 + gain.sum()) ** 2
    out = np.empty((1, *x.shape))
    host().shrink_blocks(x[None], np.array([0.5]), out)
    np.testing.assert_allclose(out[0], total / weights, rtol=1e-10)
