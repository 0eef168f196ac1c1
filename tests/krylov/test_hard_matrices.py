"""Matrices that are nearly singular or badly scaled: the answer is right, or it says so."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import linalg

from deblur import Blur, solve
from deblur.krylov import reduced
from deblur.krylov.solve import METHODS
from deblur.study import problems
from tests import scenes
from tests.scenes import relative


@pytest.mark.parametrize(("least", "dtype"), [(1e-5, "f4"), (1e-6, "f4"), (1e-14, "f8")])
def test_gmres_resolves_what_scipy_does(least, dtype):
    d, b = np.geomspace(1, least, 80).astype(dtype), np.ones(80, dtype)
    peer = linalg.gmres(np.diag(d), b, rtol=0, restart=80, maxiter=1)[0]
    found = solve(np.diag(d), b)
    assert np.linalg.norm(d * found.x - 1) < 5 * np.linalg.norm(d * peer - 1)
    assert found.notes == ()


@pytest.mark.parametrize("scale", [1e-25, 1e-12, 1e12, 1e25])
@pytest.mark.parametrize("precond", ["none", "adjoint", "C1", "M3"])
@pytest.mark.parametrize("method", ["gmres", "tikhonov", "tsvd"])
def test_the_scale_of_a_single_precision_matrix_does_not_matter(random, method, precond, scale):
    A, x = np.eye(30) + 0.05 * random.standard_normal((30, 30)), random.standard_normal(30)
    options = {"method": method, "precond": precond, "noise_norm": 1e-4}
    found = solve((scale * A).astype("f4"), (A @ x).astype("f4"), **options)
    assert relative(scale * found.x.astype(float), x) < 1e-3


@pytest.mark.parametrize("scale", [1e-25, 1e25])
@pytest.mark.parametrize("method", METHODS)
def test_nor_does_the_scale_of_both_sides(random, method, scale):
    A, x = np.eye(30) + 0.05 * random.standard_normal((30, 30)), random.standard_normal(30)
    A, b = (scale * A).astype("f4"), (scale * A @ x).astype("f4")
    assert relative(solve(A, b, method=method, noise_norm=1e-4 * scale).x, x) < 1e-3


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("seed", range(6))
def test_a_singular_matrix_gives_no_false_zero_at_the_end_of_a_history(seed, dtype):
    random = np.random.default_rng(seed)
    Q, rank = np.linalg.qr(random.standard_normal((24, 24)))[0], random.integers(3, 20)
    A = (Q[:, :rank] * random.uniform(0.3, 1, rank) @ Q[:, :rank].T).astype(dtype)
    b = random.standard_normal(24).astype(dtype)
    least = np.linalg.norm(Q[:, rank:].T @ b)
    for method in METHODS:
        found = solve(A, b, method=method, noise_norm=least / 10)
        assert found.stop == "unreachable"
        assert found.residuals[-1] == pytest.approx(least, rel=0.05)
        assert np.linalg.norm(b - A @ found.x) == pytest.approx(least, rel=0.05)


@pytest.mark.parametrize("method", ["gmres", "tikhonov", "tsvd"])
def test_nor_does_the_breakdown_of_m1(method):
    b = scenes.grey(40, 50)
    A = Blur(scenes.HOOK, b.shape)
    found = solve(A, b, method=method, precond="M1", kp=10, noise_norm=0)
    assert found.residuals[-1] == pytest.approx(np.linalg.norm(b - A @ found.x), rel=1e-3)


@pytest.mark.parametrize("options", [{"mu": 1e-3}, {"noise_norm": 0.5}, {"rank": 20}], ids=str)
def test_a_regularizing_method_takes_one_svd_however_many_steps(monkeypatch, options):
    calls, projected = [], reduced.Projected
    monkeypatch.setattr(reduced, "Projected", lambda *call: calls.append(1) or projected(*call))
    b, method = scenes.grey(30, 40), "tsvd" if "rank" in options else "tikhonov"
    assert solve(Blur(scenes.LINE, b.shape), b, method=method, **options).steps == 100
    assert len(calls) == 1


@pytest.mark.parametrize("seed", range(5))
def test_an_answer_that_blew_up_says_so_and_names_a_method_that_works(seed):
    p = problems.heat(200)
    b, noise = p.noisy(0.01, seed=seed)
    blown, sound = (solve(p.A, b, method=m, noise_norm=noise) for m in ("gmres", "lsqr"))
    assert relative(blown.x, p.x) > 1
    assert "blew up" in blown.notes[0]
    assert "lsqr" in blown.notes[0]
    assert relative(sound.x, p.x) < 0.2
    assert sound.notes == ()


@pytest.mark.parametrize("method", ["hybrid", "tikhonov", "tsvd"])
@pytest.mark.parametrize("size", [32, 64])
def test_gcv_on_the_whole_space_is_sound_or_says_so(size, method):
    p, sound = problems.heat(size), 0
    for seed in range(8):
        found = solve(p.A, p.noisy(0.01, seed)[0], method=method, rule="gcv")
        assert bool(found.notes) == (relative(found.x, p.x) > 1)
        sound += not found.notes
    assert sound >= 6


@pytest.mark.parametrize("seed", range(3))
def test_a_space_that_gives_out_above_the_noise_level_gets_no_allowance_for_low_noise(seed):
    p = problems.heat(100)
    b, noise = p.noisy(1e-6, seed=seed)
    found = solve(p.A, b, method="gmres", noise_norm=noise)
    assert found.stop == "unreachable"
    assert relative(found.x, p.x) > 1
    assert "blew up" in found.notes[0]


def test_the_large_solution_of_a_differential_equation_has_not_blown_up():
    second = 2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1)
    assert solve(sparse.kronsum(second, second), np.ones(900), iterations=30).notes == ()


@pytest.mark.parametrize("level", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize(
    "problem", [problems.baart(100), problems.heat(100)], ids=["baart", "heat"]
)
def test_the_note_goes_with_the_error(problem, level):
    b, noise = problem.noisy(level, seed=0)
    for method in METHODS:
        found = solve(problem.A, b, method=method, noise_norm=noise)
        error = relative(found.x, problem.x)
        assert error > 1 if found.notes else error < 5
