"""`hybrid`, GCV, `L`, `x0`, `callback` and rectangular operators, against dense computations."""

import pickle

import numpy as np
import pytest
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

from deblur import Blur, InputError, solve
from deblur.krylov.solve import METHODS
from tests import dense, scenes
from tests.scenes import relative

SHAPE, STEPS = (9, 12), 8
PSF = scenes.bell(1, 2) * [1, 2, 3, 2, 0.5] / 2.2
MATRIX = dense.matrix(PSF, SHAPE)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(108)
TRUTH = scenes.grey(90, 120)[::10, ::10].ravel()
B = MATRIX @ TRUTH + NOISE
DOWN, ACROSS = (np.diff(np.eye(n), axis=0) for n in SHAPE)
GRADIENT = np.vstack([np.kron(DOWN, np.eye(SHAPE[1])), np.kron(np.eye(SHAPE[0]), ACROSS)])


def space(method, A, b, steps):
    """An orthonormal basis of the Krylov space that the method searches."""
    if method == "hybrid":
        A, b = A.conj().T @ A, A.conj().T @ b
    return dense.arnoldi(A, b, steps - 1)[0]


def tikhonov(A, b, X, penalty, mu):
    """X z for the z that minimizes ‖A X z - b‖² + μ‖penalty z‖²."""
    stacked = np.vstack([A @ X, np.sqrt(mu) * penalty])
    return X @ linalg.lstsq(stacked, np.pad(b, (0, len(penalty))))[0]


def rectangular(random, shape, kind=float):
    A, b = random.standard_normal(shape), random.standard_normal(shape[0])
    return (A + 1j * random.standard_normal(shape), b * (1 + 2j)) if kind is complex else (A, b)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("shape", [(30, 17), (17, 30), (20, 20)])
def test_hybrid_is_tikhonov_on_the_space_of_lsqr(random, shape, kind):
    A, b = rectangular(random, shape, kind)
    expected = tikhonov(A, b, space("hybrid", A, b, 5), np.eye(5), 0.7)
    assert relative(solve(A, b, method="hybrid", mu=0.7, iterations=5).x, expected) < 1e-10
    whole = tikhonov(A, b, np.eye(shape[1]), np.eye(shape[1]), 0.7)
    assert relative(solve(A, b, method="hybrid", mu=0.7).x, whole) < 1e-10


@pytest.mark.parametrize("shape", [(30, 17), (17, 30)])
def test_lsqr_takes_every_kind_of_rectangular_operator(random, shape):
    import pylops

    A, b = rectangular(random, shape)
    for operator in (A, sparse.csr_array(A), aslinearoperator(A), pylops.MatrixMult(A)):
        found = solve(operator, np.stack([b, -2 * b]), method="lsqr", iterations=6).x
        assert relative(found, np.outer([1, -2], lsqr(A, b, iter_lim=6)[0])) < 1e-10
    assert relative(solve(A, b, method="lsqr").x, np.linalg.pinv(A) @ b) < 1e-10


@pytest.mark.parametrize("precond", ["none", "flip", "C2"])
@pytest.mark.parametrize("method", ["tikhonov", "hybrid"])
@pytest.mark.parametrize(
    ("L", "entries"),
    [
        ("gradient", GRADIENT),
        ("laplacian", GRADIENT.T @ GRADIENT),
        (sparse.csr_array(GRADIENT[:50]), GRADIENT[:50]),
        (aslinearoperator(GRADIENT[:3]), GRADIENT[:3]),
    ],
    ids=["gradient", "laplacian", "sparse", "of low rank"],
)
def test_the_penalty_is_on_l_times_x(L, entries, method, precond):
    M = dense.preconditioner(precond, MATRIX, B, SHAPE, 0).real
    X = M @ space(method, MATRIX @ M, B, STEPS)
    options = {"method": method, "precond": precond, "L": L, "iterations": STEPS}
    expected = tikhonov(MATRIX, B, X, entries @ X, 0.02)
    assert relative(solve(Blur(PSF, SHAPE), B, mu=0.02, **options).x, expected) < 1e-7
    residual = np.linalg.norm(B - MATRIX @ expected)
    found = solve(Blur(PSF, SHAPE), B, noise_norm=residual, tau=1, **options)
    assert found.parameter == pytest.approx(0.02, rel=1e-4)


@pytest.mark.parametrize("L", [None, GRADIENT], ids=["identity", "gradient"])
@pytest.mark.parametrize(("method", "steps"), [("tikhonov", 30), ("hybrid", 30), ("hybrid", 108)])
def test_gcv_minimizes_its_function(method, steps, L):
    """After k steps there are k + 1 equations; after the last, it is GCV on the whole problem."""
    X = np.eye(108) if steps == 108 else space(method, MATRIX, B, steps)
    AX, penalty = MATRIX @ X, np.eye(steps) if L is None else L @ X

    def gcv(log_mu):
        influence = AX @ np.linalg.solve(AX.T @ AX + np.exp(log_mu) * penalty.T @ penalty, AX.T)
        return np.linalg.norm(B - influence @ B) / (min(steps + 1, 108) - np.trace(influence))

    mu = np.exp(optimize.brute(lambda t: gcv(t[0]), [(-14, 2)], Ns=33)[0])
    found = solve(MATRIX, B, method=method, rule="gcv", L=L, iterations=steps)
    assert found.parameter == pytest.approx(mu, rel=0.01)
    assert relative(found.x, tikhonov(MATRIX, B, X, penalty, mu)) < 1e-3


def test_gcv_picks_the_rank():
    V = space("tsvd", MATRIX, B, 30)
    U, s, Wh = np.linalg.svd(MATRIX @ V, full_matrices=False)
    xs = [V @ Wh[:j].T @ (U[:, :j].T @ B / s[:j]) for j in range(1, 31)]
    best = np.argmin([np.linalg.norm(B - MATRIX @ x) / (30 - j) for j, x in enumerate(xs)])
    found = solve(MATRIX, B, method="tsvd", rule="gcv", iterations=30)
    assert found.parameter == best + 1
    assert relative(found.x, xs[best]) < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_a_start_moves_the_problem_and_the_callback_sees_each_iterate(random, method):
    start, seen = random.random(SHAPE), []
    A, b = Blur(PSF, SHAPE), B.reshape(SHAPE)
    options = {"method": method, "noise_norm": 0.01}
    found = solve(A, b, x0=start, iterations=6, callback=seen.append, **options)
    assert len(seen) == found.steps == 6
    for steps, x in enumerate(seen, 1):
        expected = start + solve(A, b - A @ start, iterations=steps, **options).x
        np.testing.assert_allclose(x, expected, atol=1e-9)
        assert found.residuals[steps - 1] == pytest.approx(np.linalg.norm(b - A @ x))


def test_a_start_that_fits_is_the_answer():
    found = solve(MATRIX, B, x0=TRUTH, noise_norm=np.linalg.norm(NOISE))
    assert (found.stop, found.steps) == ("zero", 0)
    np.testing.assert_array_equal(found.x, TRUTH)


def test_a_callback_may_change_its_argument():
    found = solve(MATRIX, B, method="lsqr", iterations=4, callback=lambda x: x.fill(0))
    np.testing.assert_array_equal(found.x, solve(MATRIX, B, method="lsqr", iterations=4).x)


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_can_be_pickled(method):
    found = solve(MATRIX, B, method=method, noise_norm=0.1, iterations=5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).residuals, found.residuals)


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        (MATRIX, {"method": "hybrid"}, "rule='gcv'"),
        (MATRIX, {"rule": "gcv"}, "belongs to the methods"),
        (MATRIX, {"method": "tsvd", "rule": "gcv", "noise_norm": 1}, "leave noise_norm out"),
        (MATRIX, {"method": "tsvd", "rank": 2, "L": "gradient"}, "L belongs"),
        (MATRIX, {"method": "hybrid", "mu": 1, "L": np.eye(5)}, "as many columns"),
        (MATRIX, {"x0": np.ones(5)}, "shape of x0"),
        (MATRIX, {"callback": 1}, "callback"),
        (MATRIX[:, :50], {}, "method='lsqr' or method='hybrid'"),
        (MATRIX[:, :50], {"method": "lsqr", "precond": "C1"}, "square"),
    ],
)
def test_bad_requests(A, options, message):
    with pytest.raises(InputError, match=message):
        solve(A, B, **options)
