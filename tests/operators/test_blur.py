import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.fft import next_fast_len
from scipy.sparse import linalg

from deblur import Blur, InputError, solve
from deblur.operators import circulant
from deblur.operators.asymmetry import asymmetry
from deblur.operators.boundary import BOUNDARIES
from deblur.operators.evaluation import fast_length
from tests import dense, scenes

CASES = [((37,), (6,)), ((23, 31), (5, 4)), ((70, 530), (3, 35)), ((6, 9, 11), (3, 2, 5))]


def outer(random, taps):
    psf = np.ones(())
    for side in taps:
        psf = np.multiply.outer(psf, random.uniform(0.2, 1, side))
    return psf


@pytest.mark.parametrize("evaluation", ["direct", "separable", "fft"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "taps"), CASES)
def test_equals_scipy_and_has_an_exact_adjoint(random, shape, taps, boundary, evaluation):
    psf = outer(random, taps) if evaluation == "separable" else random.standard_normal(taps)
    x, y = random.standard_normal((2, *shape))
    A = Blur(psf, shape, boundary, evaluation=evaluation)
    expected = dense.convolved(x, psf, boundary)
    if boundary in dense.MODES:
        expected = ndimage.convolve(x, psf, mode=dense.MODES[boundary])
    assert scenes.relative(A @ x, expected) < 1e-13
    assert np.vdot(A @ x, y) == pytest.approx(np.vdot(x, A.H @ y), rel=1e-10)
    single = A @ x.astype(np.float32)
    assert single.dtype == np.float32
    assert scenes.relative(single, expected) < 2e-6


@given(
    st.lists(st.tuples(st.integers(1, 6), st.integers(1, 14)), min_size=1, max_size=3),
    st.sampled_from(list(BOUNDARIES)),
    st.sampled_from(["direct", "fft"]),
)
def test_any_sizes_even_a_psf_wider_than_the_picture(sides, boundary, evaluation):
    shape, taps = zip(*sides, strict=True)
    random = np.random.default_rng(1)
    psf, (x, y) = random.random(taps) * (random.random(taps) < 0.6), random.random((2, *shape))
    A = Blur(psf, shape, boundary, evaluation=evaluation)
    np.testing.assert_allclose(A @ x, dense.convolved(x, psf, boundary), atol=1e-7)
    assert np.vdot(A @ x, y) == pytest.approx(np.vdot(x, A.H @ y), abs=1e-7)


def test_takes_batches_flat_vectors_integers_and_complex_numbers(random):
    A, x = Blur(scenes.HOOK, (12, 15)), random.integers(0, 9, (2, 3, 12, 15))
    expected = ndimage.convolve(x.astype(float), scenes.HOOK[None, None])
    np.testing.assert_allclose(A @ x, expected)
    np.testing.assert_allclose(A @ x.reshape(6, -1), expected.reshape(6, -1))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(A)) @ (1j * x), 1j * expected)


def test_picks_the_evaluation_by_cost(random):
    psfs = {"direct": np.eye(17), "separable": scenes.bell(3, 12), "fft": random.random((41, 41))}
    assert [Blur(psf, (512, 512)).evaluation for psf in psfs.values()] == list(psfs)


def test_works_inside_scipy(random):
    A, x = Blur([[0.1, 1, 0.3], [0, 0.2, 0]], (7, 9)), random.random(63)
    assert scenes.relative(linalg.lsqr(A, A @ x, atol=1e-13, btol=1e-13, iter_lim=999)[0], x) < 1e-6
    assert scenes.relative(linalg.gmres(A, A @ x, rtol=1e-12, restart=63)[0], x) < 1e-6


def test_works_inside_pylops(random):
    import pylops

    A, x = Blur([[0.1, 0.2, 0], [0.1, 1, 0.3]], (7, 9)), random.random(63)
    for operator in (A, pylops.aslinearoperator(A)):
        found = pylops.optimization.basic.cgls(operator, A @ x, np.zeros(63), niter=200, tol=0)[0]
        assert scenes.relative(found, x) < 1e-8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 3)), (8, 8, 3)), "as many axes"),
        (([1, np.nan], (8,)), "NaN"),
        (([1j], (8,)), "real"),
        (([1], (0,)), "shape"),
        (([1], (8,), "mirror"), "boundary"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        Blur(*arguments)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_asymmetry_is_the_distance_to_the_symmetric_matrices(random, boundary):
    psf = random.random((4, 5))
    A = dense.matrix(psf, (6, 9), boundary)
    expected = np.linalg.norm(A - A.T) / 2 / np.linalg.norm(A)
    assert asymmetry(Blur(psf, (6, 9), boundary)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["C1", "C2"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("shape", "taps"), [((11,), (4,)), ((3, 4, 5), (2, 3, 4))])
def test_circulants_are_exact_for_every_rule(random, shape, taps, boundary, name):
    psf, b = random.random(taps), random.random(np.prod(shape))
    A = dense.matrix(psf, shape, boundary)
    expected = dense.solution("gmres", A, dense.preconditioner(name, A, b, shape, 0), b, 2)
    found = solve(Blur(psf, shape, boundary), b, precond=name, iterations=2).x
    assert scenes.relative(found, expected) < 1e-8


def test_a_large_psf_gets_a_probed_c2_and_a_note(random, monkeypatch):
    A, b = Blur(scenes.HOOK, (40, 50)), random.random((40, 50))
    exact = solve(A, b, precond="C2", iterations=1)
    monkeypatch.setattr(circulant, "_MOST_TAPS", 10)
    probed = solve(A, b, precond="C2", iterations=1)
    assert exact.notes == ()
    assert "probes" in probed.notes[0]
    assert 0 < scenes.relative(probed.x, exact.x) < 0.15


def test_fast_lengths_are_scipys():
    for n in (*range(1, 300), 1049, 4099, 6017):
        assert (fast_length(n), fast_length(n, True)) == (next_fast_len(n), next_fast_len(n, True))


def test_a_product_keeps_zeros_and_nan_in_place_though_a_solver_takes_the_fft():
    A, x = Blur(np.tri(19), (200, 256)), np.zeros((200, 256))
    x[50, 60], x[150, 160] = 1e4, np.nan
    assert np.count_nonzero(A @ x) < 2 * 20**2
    assert A.for_solver().evaluation == "fft"
    assert Blur(np.tri(19), x.shape, evaluation="direct").for_solver().evaluation == "direct"
    x[150, 160] = 1
    np.testing.assert_allclose(A.for_solver() @ x, A @ x, atol=1e-9)


@pytest.mark.parametrize("boundary", ["reflect", "periodic"])
@pytest.mark.parametrize("taps", [(5, 7), (4, 7)])
def test_the_fft_takes_a_symmetric_psf(random, taps, boundary):
    half, x = random.random(taps), random.random((20, 36))
    A, B = (Blur(half + np.flip(half), x.shape, boundary, evaluation=e) for e in ("fft", "direct"))
    np.testing.assert_allclose([A @ x, A.H @ x], [B @ x, B.H @ x], atol=1e-12)
