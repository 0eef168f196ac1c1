import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

from deblur import Blur, InputError, Stop, solve
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.krylov.solve import METHODS
from deblur.study import problems
from tests import dense, scenes

SHAPE, KP, STEPS = (9, 12), 7, 5
PSF = np.array([[0.02, 0.1, 0, 0.01], [0.05, 0.1, 0.5, 0.1], [0, 0.02, 0.06, 0.04]])
MATRIX = dense.matrix(PSF, SHAPE)
TRUTH = scenes.grey(*SHAPE).ravel() + np.random.default_rng(0).random(108)
B = MATRIX @ TRUTH
PAIRS = [
    (method, name)
    for method in METHODS
    for name in PRECONDITIONERS
    if not (method in ("lsqr", "hybrid") and name.startswith("M"))
]


def counting(A):
    calls = []
    return linalg.LinearOperator(A.shape, lambda x: calls.append(1) or A @ x, dtype=A.dtype), calls


@pytest.mark.parametrize("kind", ["blur", "complex matrix"])
@pytest.mark.parametrize("name", PRECONDITIONERS)
@pytest.mark.parametrize("method", ["gmres", "tikhonov", "tsvd"])
def test_agrees_with_the_dense_definition(random, method, name, kind):
    A, operator, b, shape = MATRIX, Blur(PSF, SHAPE), B, SHAPE
    if kind != "blur":
        A = operator = MATRIX + 0.01j * random.standard_normal(MATRIX.shape)
        b, shape = B + 0.3j * B[::-1], (108,)
    M = dense.preconditioner(name, A, b, shape, KP)
    least = np.linalg.norm(b - A @ dense.solution("gmres", A, M, b, STEPS))
    target = np.sqrt(least * np.linalg.norm(b))
    noise = None if method == "gmres" else target / 1.01
    found = solve(
        operator, b, method=method, precond=name, kp=KP, iterations=STEPS, noise_norm=noise
    )
    assert scenes.relative(found.x, dense.solution(method, A, M, b, STEPS, target)) < 1e-7
    assert found.residuals[-1] == pytest.approx(np.linalg.norm(b - A @ found.x), rel=1e-7)
    assert (found.steps, found.stop) == (STEPS, Stop.ITERATIONS)


@pytest.mark.parametrize("shift", [2, 3])
@pytest.mark.parametrize("name", ["none", "C2", "M2"])
def test_rrgmres_minimizes_over_the_shifted_space(shift, name):
    M = dense.preconditioner(name, MATRIX, B, SHAPE, KP)
    start = np.linalg.matrix_power(MATRIX @ M, shift - 1) @ B
    space = M @ dense.arnoldi(MATRIX @ M, start, STEPS - 1)[0]
    expected = space @ np.linalg.lstsq(MATRIX @ space, B)[0]
    options = {"precond": name, "kp": KP, "iterations": STEPS, "shift": shift}
    assert (
        scenes.relative(solve(Blur(PSF, SHAPE), B, method="rrgmres", **options).x, expected) < 1e-8
    )


@pytest.mark.parametrize("name", ["none", "C1", "flip"])
def test_lsqr_agrees_with_scipy(name):
    M = dense.preconditioner(name, MATRIX, B, SHAPE, KP).real
    expected = M @ linalg.lsqr(MATRIX @ M, B, iter_lim=6, atol=0, btol=0)[0]
    found = solve(Blur(PSF, SHAPE), B, method="lsqr", precond=name, iterations=6)
    assert scenes.relative(found.x, expected) < 1e-9


@pytest.mark.parametrize(("method", "name"), PAIRS)
def test_a_batch_equals_its_members(method, name):
    A = Blur(PSF, (33, 40))
    truth = np.stack([scenes.grey(33, 40), scenes.grey(66, 40)[33:], np.ones((33, 40))])
    b, noise = A @ truth, np.array([0.05, 0.5, 1e-3])
    options = {"method": method, "precond": name, "kp": 9, "iterations": 8}
    batch = solve(A, b, noise_norm=noise, x_true=truth, **options)
    for i in range(3):
        alone = solve(A, b[i], noise_norm=noise[i], x_true=truth[i], **options)
        assert (batch.steps[i], batch.stop[i]) == (alone.steps, alone.stop)
        assert scenes.relative(batch.x[i], alone.x) < 1e-6
        np.testing.assert_allclose(batch.errors[i, : alone.steps], alone.errors, atol=1e-6)
        assert np.isnan(batch.residuals[i, alone.steps :]).all()


@pytest.mark.parametrize("method", METHODS)
def test_histories_hold_every_steps_regularized_iterate(method):
    options = {"method": method, "noise_norm": 0.05, "x_true": TRUTH}
    whole = solve(MATRIX, B, iterations=12, **options)
    for step in (1, whole.steps - 1):
        x = solve(MATRIX, B, iterations=step, **options).x
        assert whole.residuals[step - 1] == pytest.approx(np.linalg.norm(B - MATRIX @ x))
        assert whole.errors[step - 1] == pytest.approx(scenes.relative(x, TRUTH))


@pytest.mark.parametrize("method", ["gmres", "rrgmres", "lsqr"])
def test_stops_at_the_first_step_within_the_discrepancy(method):
    found = solve(MATRIX, B, method=method, noise_norm=0.02, tau=1.5)
    assert found.stop == "discrepancy"
    assert found.residuals[-1] <= 0.03 < found.residuals[-2]


@pytest.mark.parametrize(("name", "products"), [("M1", KP), ("M3", KP + 1), ("M2", KP + 19)])
def test_uses_no_more_products_than_the_paper(name, products):
    A, calls = counting(MATRIX)
    solve(A, B, method="tsvd", precond=name, kp=KP, iterations=20, rank=3)
    assert len(calls) == products


def test_a_given_mu_or_rank():
    V, H = dense.arnoldi(MATRIX, B, STEPS)
    right = H[0] * np.linalg.norm(B)
    found = solve(MATRIX, B, method="tikhonov", mu=0.1, iterations=STEPS)
    np.testing.assert_allclose(
        found.x, V[:, :-1] @ np.linalg.solve(H.T @ H + 0.1 * np.eye(STEPS), right)
    )
    assert solve(MATRIX, B, method="tsvd", rank=2, iterations=STEPS).parameter == 2


def test_damping_is_relative_to_the_largest_eigenvalue():
    C = dense.nearest_circulant(3 * MATRIX, SHAPE).real
    M = np.linalg.solve(C.T @ C + 0.1 * np.linalg.norm(C, 2) ** 2 * np.eye(108), C.T)
    found = solve(Blur(3 * PSF, SHAPE), B, precond="C1", damping=0.1, iterations=2)
    assert scenes.relative(found.x, dense.solution("gmres", 3 * MATRIX, M, B, 2)) < 1e-9


def test_the_kp_rules(random):
    Q = np.linalg.qr(random.standard_normal((60, 60)))[0]
    A, b = Q * 10.0 ** -np.minimum(1.2 * np.arange(60), 13) @ Q.T, Q.sum(axis=1)
    H = dense.arnoldi(A, b, 12)[1]
    values = [np.linalg.svd(H[: k + 1, :k], compute_uv=False) for k in range(1, 13)]
    by_values = next(k for k in range(1, 12) if values[k - 1][0] * values[k][-1] < 1e-10)
    h = np.diag(H, -1)
    by_heights = next(k + 1 for k in range(1, 12) if h[k] < 1e-4 and abs(h[k] / h[k - 1] - 1) > 0.9)
    assert solve(A, b, precond="M1", kp="singular").kp == by_values
    assert solve(A, b, precond="M1", kp="subdiagonal").kp == by_heights != by_values
    assert solve(MATRIX, B, precond="M1", kp="singular").kp == 50


@pytest.mark.parametrize("name", ["M1", "M2", "M3", "M4"])
def test_the_default_kp_is_safe_on_baart(name):
    p = problems.baart(200)
    b, noise = zip(*(p.noisy(0.01, seed=seed) for seed in range(12)), strict=True)
    found = solve(p.A, np.array(b), method="tsvd", precond=name, noise_norm=noise)
    assert np.median([scenes.relative(x, p.x) for x in found.x]) < 0.3
    assert found.kp.max() < 15


@pytest.mark.parametrize("name", ["M1", "M4"])
@pytest.mark.parametrize(("psf", "sigma"), [(scenes.LINE, 0.005), (scenes.bell(3, 9), 0.001)])
def test_the_default_kp_loses_nothing_on_a_picture_and_m1_needs_few_steps(random, psf, sigma, name):
    truth = scenes.grey()
    A, noise = Blur(psf, truth.shape), sigma * random.standard_normal(truth.shape)
    options = {"method": "tsvd", "precond": name, "noise_norm": np.linalg.norm(noise)}
    default, long = (solve(A, A @ truth + noise, kp=kp, **options) for kp in (None, 50))
    assert scenes.relative(default.x, truth) < 1.1 * scenes.relative(long.x, truth)
    assert name == "M4" or default.kp < 35


@pytest.mark.parametrize(("method", "name"), PAIRS)
def test_degenerate_problems_give_finite_answers(method, name):
    A, options = np.diag([2.0, 1, 1, 0]), {"method": method, "precond": name, "kp": 30}
    for b, noise in (np.zeros(4), 0), (np.ones(4), 2):
        found = solve(A, b, noise_norm=noise, **options)
        assert (found.stop, found.steps, found.x.any()) == (Stop.ZERO, 0, False)
    found = solve(A, np.array([1.0, 2, 3, 4]), noise_norm=0.1, **options)
    assert found.stop == Stop.UNREACHABLE
    assert found.residuals[-1] == pytest.approx(np.linalg.norm([1, 2, 3, 4] - A @ found.x))
    assert found.kp == (3 if name[0] == "M" else None)


@pytest.mark.parametrize("method", ["gmres", "rrgmres", "lsqr"])
def test_a_breakdown_gives_the_exact_solution(method):
    found = solve(np.diag([2.0, 1, 1, 2]), np.ones(4), method=method)
    assert (found.stop, found.steps) == (Stop.BREAKDOWN, 2)
    np.testing.assert_allclose(found.x, [0.5, 1, 1, 0.5])


def test_every_kind_of_operator():
    import pylops

    expected = solve(MATRIX, B, precond="adjoint", iterations=4).x
    for A in (
        sparse.csc_matrix(MATRIX),
        linalg.aslinearoperator(MATRIX),
        pylops.MatrixMult(MATRIX),
    ):
        np.testing.assert_allclose(solve(A, B, precond="adjoint", iterations=4).x, expected)
        np.testing.assert_allclose(solve(MATRIX, B, precond=A.T, iterations=4).x, expected)
    by_entries = [
        solve(A, B, precond="C2", iterations=3).x for A in (MATRIX, sparse.coo_array(MATRIX))
    ]
    np.testing.assert_allclose(*by_entries)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lsqr"}, "needs the adjoint"),
        ({"precond": "adjoint"}, "needs the adjoint"),
        ({"precond": "C1"}, "need the entries"),
        ({"method": "tsvd"}, "needs noise_norm or rank"),
        ({"mu": 1}, "mu belongs"),
        ({"noise_norm": -1}, "noise_norm"),
        ({"noise_norm": [1, 2]}, "batch"),
        ({"iterations": 0}, "iterations"),
        ({"method": "rrgmres", "shift": 1}, "shift"),
        ({"method": "lsqr", "precond": "M1"}, "M1 to M4"),
        ({"precond": np.eye(3)}, "precond is"),
        ({"precond": "M1", "kp": "guess"}, "kp"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        solve(counting(MATRIX)[0], B, **options)
