"""The paper's examples, propositions and Table 1."""

import numpy as np
import pytest
from scipy import optimize

from deblur import InputError, arnoldi, solve
from deblur.study import nearness, problems
from tests import scenes


@pytest.mark.parametrize("problem", [problems.downshift(12), problems.cyclic_shift(12)])
def test_gmres_stalls_on_a_shift_where_lsqr_takes_one_step(problem):
    assert not solve(problem.A, problem.b, iterations=11).x.any()
    found = solve(problem.A, problem.b, method="lsqr")
    assert found.steps == 1
    np.testing.assert_allclose(found.x, problem.x)


def test_gmres_solves_the_cyclic_shift_at_its_last_step_or_at_once_with_c1():
    A, b, x = problems.cyclic_shift(12)
    np.testing.assert_allclose(solve(A, b).x, x, atol=1e-14)
    np.testing.assert_allclose(solve(A, b, precond="C1", iterations=1).x, x, atol=1e-14)


def test_the_distances_of_the_downshift():
    A = problems.downshift(30).A
    distances = [nearness.distance(A, kind, relative=True) for kind in nearness.KINDS[:4]]
    assert distances == pytest.approx([0.5**0.5] * 2 + [3**0.5 / 2] * 2)
    assert nearness.normality_bound(A, relative=True) == pytest.approx(30**-0.5)


def test_the_nearest_generalized_hermitian_matrix_beats_every_angle(random):
    A = random.standard_normal((6, 6)) + 1j * random.standard_normal((6, 6)) + 2j * np.eye(6)

    def gap(angle):
        B = np.exp(-1j * angle) * A
        skew = (B - B.conj().T) / 2
        return np.linalg.norm(skew - np.trace(skew) / 6 * np.eye(6))

    best = optimize.brute(lambda a: gap(a[0]), [(0, np.pi)], Ns=50, full_output=True)[1]
    assert nearness.distance(A, "generalized_hermitian") == pytest.approx(best, rel=1e-6)
    assert nearness.distance(A, "generalized_positive_semidefinite") >= best


@pytest.mark.parametrize("angle", [0.4, 2.0, -2.8])
def test_a_rotated_positive_matrix_is_its_own_nearest(random, angle):
    root = random.standard_normal((5, 5))
    A = np.exp(1j * angle) * (root @ root.T + 0.7j * np.eye(5))
    assert nearness.distance(A, "generalized_positive_semidefinite") < 1e-12


def test_nearness_needs_a_matrix():
    with pytest.raises(InputError, match="entries"):
        nearness.distance(problems.two_direction_motion().A, "hermitian")


def test_a_m1_is_positive_semidefinite_of_rank_kp(random):
    A, b = random.standard_normal((20, 20)), random.standard_normal(20)
    found = arnoldi(A, b, 6)
    M = found.basis[:-1].T @ found.hessenberg.T @ found.basis
    assert nearness.distance(A @ M, "positive_semidefinite", relative=True) < 1e-13
    assert np.linalg.matrix_rank(A @ M) == 6
    named, formed = (solve(A, b, precond=p, kp=6, iterations=4).x for p in ("M1", M))
    np.testing.assert_allclose(named, formed)


@pytest.mark.parametrize("name", ["M2", "M4"])
def test_the_iterates_lie_in_the_krylov_space_of_kp_plus_j_vectors(random, name):
    A, b = random.standard_normal((30, 30)), random.standard_normal(30)
    x, V = solve(A, b, precond=name, kp=4, iterations=6).x, arnoldi(A, b, 9).basis
    assert scenes.relative(V.T @ V @ x, x) < 1e-12
    assert scenes.relative(V[:5].T @ V[:5] @ x, x) > 1e-3


@pytest.mark.parametrize(
    ("problem", "method", "name", "published"),
    [
        (problems.baart, "tsvd", "none", 0.0472),
        (problems.baart, "tikhonov", "none", 0.0675),
        (problems.baart, "gmres", "none", 0.3095),
        (problems.baart, "tikhonov", "M2", 0.1773),
        (problems.baart, "gmres", "M3", 0.0450),
        (problems.baart, "lsqr", "none", 0.1579),
        (problems.heat, "gmres", "none", 1.0584),
        (problems.heat, "lsqr", "none", 0.0921),
    ],
)
def test_table_1(problem, method, name, published):
    posed = problem()
    b, noise = map(np.array, zip(*(posed.noisy(0.01, seed) for seed in range(30)), strict=True))
    noise = noise if method in ("tsvd", "tikhonov") else None
    options = {"method": method, "precond": name, "kp": 9, "iterations": 60}
    errors = solve(posed.A, b, noise_norm=noise, x_true=posed.x, **options).errors
    assert np.nanmin(errors, axis=1).mean() == pytest.approx(published, rel=0.2)


def test_the_order_of_the_circulants_under_two_direction_motion():
    posed = problems.two_direction_motion()
    b, _ = posed.noisy(0.02)
    runs = {
        p: solve(posed.A, b, precond=p, x_true=posed.x).errors for p in ("none", "C1", "C2", "C3")
    }
    plain = min(runs["none"].min(), runs["C3"].min())
    assert 2 * runs["C2"][:5].min() < runs["C1"].min() < 0.85 * plain


def test_under_diagonal_motion_m1_is_as_good_as_none_and_m3_is_worse():
    posed = problems.diagonal_motion(scenes.grey(100, 120))
    b, noise = posed.noisy(0.005)
    none, m1, m3 = (
        solve(posed.A, b, method="tsvd", precond=p, noise_norm=noise, x_true=posed.x).errors.min()
        for p in ("none", "M1", "M3")
    )
    assert m1 == pytest.approx(none, rel=0.15)
    assert m3 > 1.4 * m1
