from dataclasses import replace

import numpy as np
import pytest

from deblur.priors import dct
from deblur.variational import rl, tv, wiener
from deblur.variational.lights import split_off_lights
from deblur.variational.polish import polish
from tests import dense
from tests.variational.fixtures import PSF, MatrixBlur, awkward_term, circulant, differences

NOISE = np.array([0.02])
SETTINGS = tv.Settings.for_noise(NOISE, channels=2, steps=tv.STEPS)
SOLVERS = {
    "wiener": lambda term: wiener.wiener(term, np.array([0.05]))[0],
    "tv": lambda term: tv.total_variation(term, SETTINGS),
    "polish": lambda term: polish(term, term.data, NOISE, 100, SETTINGS.tolerance, dct.denoise),
    "rl": lambda term: rl.richardson_lucy(term, np.full((1, 2), 0.02), np.array([[4, 6]])),
    "rl's steps": lambda term: rl.best_steps(term, np.full((1, 2), 0.02), np.array([[9, 9]])),
}


@pytest.mark.parametrize("way", ["direct", "fft"])
def test_the_residual_and_the_step_toward_the_data(random, way):
    term = awkward_term(random, way, clipped_share=0.3)
    K, x = dense.matrix(PSF, term.domain.shape, "periodic"), random.random(term.data.shape)
    gap = term.data[0, 1].ravel() - K @ x[0, 1].ravel()
    term.bounds[..., ::2] *= -1
    bounds, weights = term.bounds[0, 1].ravel(), term.weights[0, 1].ravel()
    gap[((bounds == 1) & (gap < 0)) | ((bounds == -1) & (gap > 0))] = 0
    expected = gap * np.minimum(weights, 0.2**2 / (gap**2 + 1e-30))
    np.testing.assert_allclose(
        term.residual(x, np.array([0.2]))[0, 1].ravel(), expected, atol=1e-12
    )

    penalty = 0.1 + term.domain.laplacian(x)
    step = np.linalg.solve(K.T @ K + circulant(penalty, term.domain.shape), K.T @ expected)
    found = term.step_toward_data(x, penalty, np.array([0.2]))
    np.testing.assert_allclose(found[0, 1].ravel(), step, atol=1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_needs_only_what_the_operator_supplies(random, solver):
    term = awkward_term(random, clipped_share=0.1)
    blur = MatrixBlur(dense.matrix(PSF, term.domain.shape, "periodic"), term.domain)
    found, expected = SOLVERS[solver](replace(term, blur=blur)), SOLVERS[solver](term)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_blur_that_varies_over_the_picture_can_be_fitted(random):
    term = awkward_term(random)
    shape, D = term.domain.shape, np.vstack(differences(term.domain.shape))
    left, right = (dense.matrix(psf, shape, "periodic") for psf in (PSF, PSF.T[::-1]))
    mix = np.tile(np.linspace(0, 1, shape[1]), shape[0])
    K = left * (1 - mix) + right * mix
    x, _ = wiener.wiener(replace(term, blur=MatrixBlur(K, term.domain)), np.array([0.05]), 600)
    weights, y = term.weights[0, 0].ravel(), term.data[0, 0].ravel()
    expected = np.linalg.solve(K.T * weights @ K + 0.05 * D.T @ D, K.T @ (weights * y))
    np.testing.assert_allclose(x[0, 0].ravel(), expected, atol=1e-7)


def test_no_solver_changes_the_data_term(random):
    term = awkward_term(random, clipped_share=0.2)
    before = [array.copy() for array in (term.data, term.weights, term.bounds)]
    for solve in SOLVERS.values():
        solve(term)
    rest, _ = split_off_lights(term, np.full((1, 2), 0.1), NOISE / 10)
    assert rest.weights.sum() < term.weights.sum()
    np.testing.assert_equal([term.data, term.weights, term.bounds], before)
