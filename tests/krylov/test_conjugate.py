import numpy as np
import pytest
from scipy.sparse import linalg

from deblur.krylov.conjugate import NormalEquations
from tests import scenes

RANDOM = np.random.default_rng(0)
K, ROOT = RANDOM.standard_normal((2, 12, 12))
P, M = ROOT @ ROOT.T / 9, np.diag(RANDOM.uniform(0.5, 2, 12))
EQUATIONS = NormalEquations(lambda x: x @ K.T, lambda x: x @ K, lambda x: x @ P, lambda x: x @ M)


@pytest.mark.parametrize("steps", [1, 2, 5])
@pytest.mark.parametrize("is_warm", [False, True])
def test_each_member_and_channel_takes_scipys_steps(random, steps, is_warm):
    u, pull, start = random.standard_normal((3, 2, 3, 12))
    found = EQUATIONS.improved(EQUATIONS.at(start.copy()) if is_warm else None, u, pull, steps)
    for one in np.ndindex(2, 3):
        right, x0 = K.T @ u[one] + pull[one], start[one] * is_warm
        expected, _ = linalg.cg(K.T @ K + P, right, x0, M=M, maxiter=steps, rtol=0)
        assert scenes.relative(found.x[one], expected) < 1e-10
    np.testing.assert_allclose(found.blurred, found.x @ K.T, atol=1e-12)
    np.testing.assert_allclose(found.penalized, found.x @ P, atol=1e-12)


def test_a_blank_channel_stays_blank(random):
    u = random.standard_normal((1, 2, 12)) * [[1], [0]]
    found = EQUATIONS.improved(None, u, None, 30).x[0]
    np.testing.assert_allclose(found, np.linalg.solve(K.T @ K + P, K.T @ u[0].T).T, atol=1e-8)
