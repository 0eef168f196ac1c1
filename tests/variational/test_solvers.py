"""The variational solvers, with the settings that they run with, against independent answers."""

import numpy as np
import pytest
from scipy import ndimage, optimize

from deblur import restore
from deblur.psf.placed import Psf
from deblur.sensor.observation import Observation
from deblur.variational import rl, tv, wiener
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from deblur.variational.outskirts import COARSER, with_outskirts
from tests import dense, scenes
from tests.variational.fixtures import PSF, SHAPE, awkward_term, differences, term_of

both_ways = pytest.mark.parametrize("way", ["direct", "fft"])


@both_ways
def test_wiener_solves_the_weighted_normal_equations(random, way):
    term = awkward_term(random, way)
    shape = term.domain.shape
    K, D = dense.matrix(PSF, shape, "periodic"), np.vstack(differences(shape))
    x, blurred = wiener.wiener(term, np.array([0.05]), steps=600)
    weights, y = term.weights[0, 1].ravel(), term.data[0, 1].ravel()
    expected = np.linalg.solve(K.T * weights @ K + 0.05 * D.T @ D, K.T @ (weights * y))
    np.testing.assert_allclose(x[0, 1].ravel(), expected, atol=1e-7)
    np.testing.assert_allclose(blurred[0, 1].ravel(), K @ expected, atol=1e-7)


def test_a_clipped_datum_counts_only_while_the_model_is_below_it(random):
    term = awkward_term(random, clipped_share=0.4)
    shape = term.domain.shape
    K, D = dense.matrix(PSF, shape, "periodic"), np.vstack(differences(shape))
    x = wiener.wiener(term, np.array([0.05]), steps=1500)[0][0, 0].ravel()
    gap, bounds = term.data[0, 0].ravel() - K @ x, term.bounds[0, 0].ravel()
    assert (gap[bounds] > 1e-3).any()
    assert (gap[bounds] < -1e-3).any()
    pull = K.T @ (term.weights[0, 0].ravel() * np.where(bounds, gap.clip(0), gap))
    np.testing.assert_allclose(pull, 0.05 * D.T @ D @ x, atol=1e-8)


def test_reflect_is_literal_for_an_asymmetric_psf():
    y, A = scenes.grey(*SHAPE), dense.matrix(PSF, SHAPE, "reflect")
    steps = [np.diff(np.eye(70).reshape(-1, *SHAPE), axis=a).reshape(70, -1).T for a in (1, 2)]
    D, term = np.vstack(steps), term_of(y[None], boundary="reflect")
    expected = np.linalg.solve(A.T @ A + 0.05 * D.T @ D, A.T @ y.ravel())
    x = wiener.wiener(term, np.array([0.05]), steps=600)[0]
    np.testing.assert_allclose(x[term.domain.inside].ravel(), expected, atol=1e-7)


@both_ways
def test_total_variation_minimizes_its_cost_with_the_weights_that_its_result_implies(random, way):
    """Edges pay less, and so do data that miss by far, such as the one that is planted here."""
    term = awkward_term(random, way)
    term.data[0, 0, 3, 2] += 2
    term.weights[0, 0, 3, 2] = 0.3
    shape, settings = term.domain.shape, tv.Settings.for_noise(np.array([0.04]), 2, steps=3000)
    K, D = dense.matrix(PSF, shape, "periodic"), differences(shape)
    found, y = tv.total_variation(term, settings).reshape(2, -1), term.data.reshape(2, -1)

    kept = 1 / np.maximum(
        1, term.weights.reshape(2, -1) * ((found @ K.T - y) / settings.tolerance) ** 2
    )
    weights = term.weights.reshape(2, -1) * kept
    steepness = np.sqrt(((D @ found.T) ** 2).sum(axis=(0, 2)))
    prices = 0.8 * settings.weight / (1 + steepness / (0.2 * np.sqrt(2)))
    assert kept[weights > 0].min() < 0.1
    assert prices.min() < 0.5 * prices.max()

    def cost(x, smoothing):
        x = x.reshape(2, -1)
        gap, slopes = x @ K.T - y, D @ x.T
        norms = np.sqrt((slopes**2).sum(axis=(0, 2)) + smoothing**2)
        pull = np.einsum("aij,aic->cj", D, slopes * (prices / norms)[:, None])
        return (weights * gap**2).sum() / 2 + prices @ norms, ((weights * gap) @ K + pull).ravel()

    best, options = y.ravel(), {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1500}
    for smoothing in (1e-2, 1e-3, 1e-4, 1e-5):
        best = optimize.minimize(cost, best, (smoothing,), "L-BFGS-B", True, options=options).x
    assert cost(found, 1e-12)[0] == pytest.approx(cost(best, 1e-12)[0], rel=1e-3)


@pytest.mark.parametrize("method", ["tv", "wiener"])
def test_the_usual_steps_gain_most_of_what_many_do(method):
    blurred, truth = scenes.photographed(scenes.grey(), scenes.HOOK, sigma=0.01)
    results = (restore(blurred, scenes.HOOK, method=method, iterations=n) for n in (None, 300))
    usual, many = (scenes.psnr(r.image, truth) - scenes.psnr(blurred, truth) for r in results)
    assert usual > 0.85 * many > 4


@both_ways
def test_richardson_lucy_equals_a_plain_loop_with_momentum_weights_and_bounds(random, way):
    term, pedestal = awkward_term(random, way, clipped_share=0.1), 0.02
    term.data[0, :, :3, :4] = 0  # where the momentum would overshoot
    found = rl.richardson_lucy(term, np.full((1, 2), pedestal), np.array([[7, 12]]))
    for channel, steps in enumerate((7, 12)):
        y, weights, bounds = (a[0, channel] for a in (term.data, term.weights, term.bounds))
        coverage = ndimage.correlate(weights, PSF, mode="wrap").clip(1e-3)
        x = ahead = np.full_like(y, np.average(y, weights=weights))
        for step in range(steps):
            ratio = (y + pedestal) / (ndimage.convolve(ahead, PSF, mode="wrap") + pedestal)
            ratio = np.where(bounds, ratio.clip(1), ratio)
            new = ahead * (
                1 + ndimage.correlate(weights * (ratio - 1), PSF, mode="wrap") / coverage
            )
            x, ahead = new, np.maximum(new + step / (step + 3) * (new - x), 0.1 * new)
        np.testing.assert_allclose(found[0, channel], x, rtol=1e-8, atol=1e-12)


def test_the_first_two_steps_of_richardson_lucy_are_the_textbooks():
    y = scenes.grey(20, 26) + 0.1
    x = np.full_like(y, y.mean())
    for _ in range(2):
        x = x * ndimage.correlate(y / ndimage.convolve(x, PSF, mode="wrap"), PSF, mode="wrap")
    options = {"boundary": "periodic", "background": 0, "noise": 0, "saturation": np.inf}
    with pytest.warns(UserWarning, match="stated noise"):
        found = restore(y, PSF, iterations=2, **options).image
    assert np.median(abs(found / x - 1)) < 1e-4


def test_a_coarse_fit_beyond_the_border_spares_a_short_fit_its_waves():
    psf = np.zeros((31, 41))
    psf[2:5, 2:6], psf[26:29, 35:39] = 1 / 24, 1 / 24
    image, truth = scenes.photographed(scenes.grey(260, 300), psf)
    data, noise = image[None, None], np.array([0.004])
    seen = Observation(
        Psf.even(psf[None]), data, np.ones(data.shape, bool), np.zeros(data.shape, "i1")
    )
    domain = Domain.around(seen.space, seen.taps, "auto", step=COARSER)
    plain = DataTerm.of(seen, domain)
    guessed = with_outskirts(plain, seen.psf, noise)
    np.testing.assert_allclose(guessed.data[domain.inside], data, atol=1e-6)
    before, after = (
        scenes.psnr(
            tv.total_variation(term, tv.Settings.for_noise(noise, 1, 7))[domain.inside], truth
        )
        for term in (plain, guessed)
    )
    assert after > before + 0.5
