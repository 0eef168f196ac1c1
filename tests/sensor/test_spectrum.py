import numpy as np
import pytest
from scipy import optimize

from deblur import restore
from deblur.sensor import whittle
from deblur.sensor.power import Power
from deblur.sensor.spectrum import fit_spectrum
from tests import scenes
from tests.scenes import HOOK, LINE, photographed


@pytest.mark.parametrize("sigma", [0.002, 0.01, 0.05])
@pytest.mark.parametrize("psf", [LINE, HOOK, scenes.bell(2, 6)])
def test_the_noise_is_found(psf, sigma):
    blurred, _ = photographed(scenes.grey(250, 300), psf, sigma)
    assert fit_spectrum(Power.of(blurred[None, None]), psf).sigma == pytest.approx(sigma, rel=0.15)
    assert 0.85 * sigma < restore(blurred, psf, method="wiener").report.noise < sigma + 0.003


def test_whittles_fit_finds_each_members_minimum_within_the_bounds(random):
    frequency = np.linspace(0.02, 0.5, 900)
    response = np.sinc(9 * frequency) ** 2
    terms = np.array([np.ones(900), np.log(frequency / 0.2)])
    scenes_ = np.exp(np.array([[-6, -2.2], [-4, -3.8]]) @ terms)  # the second is too steep
    power = ((response + 1e-3) * scenes_ + 1e-5) * random.exponential(size=(2, 900))
    low, high = np.array([-30, -12, -30, -3]), np.array([0, -3, 10, -1])
    problem = whittle.Problem(power, np.full(900, 1 / 900), response, terms, low, high)
    found = whittle.fit(problem, whittle.first_guess(problem, np.full(2, 1e-4), -9, -2.5), 1e-9)

    def loss(theta, power):
        expected = (response + np.exp(theta[1])) * np.exp(theta[2:] @ terms) + np.exp(theta[0])
        return np.mean(np.log(expected) + power / expected)

    for member in range(2):
        bounds = optimize.Bounds(low, high)
        best = optimize.minimize(
            loss, [-11, -7, -5, -2.5], (power[member],), bounds=bounds, tol=1e-13
        )
        assert found.loss[member] == pytest.approx(best.fun, abs=1e-6)
    assert found.parameters[1, whittle.SLOPE] == -3
