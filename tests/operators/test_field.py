import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deblur import Blur, InputError, PsfField, arnoldi, solve
from deblur.backend import host
from deblur.krylov.catalog import PRECONDITIONERS
from deblur.operators.boundary import BOUNDARIES
from deblur.operators.local import LocalCirculants
from tests import dense, fields, scenes

SHAPE = (9, 12)
PSFS = np.random.default_rng(0).random((2, 3, 3, 4)) / 10
PSFS[..., 1, 2] += 0.5
MATRIX = dense.field_matrix(PSFS, SHAPE)
B = MATRIX @ (scenes.grey(*SHAPE).ravel() + np.random.default_rng(1).random(108))


@pytest.mark.parametrize("evaluation", ["direct", "fft"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_it_and_its_adjoint_are_the_dense_matrix(boundary, evaluation):
    A = Blur(PsfField(PSFS), SHAPE, boundary, evaluation=evaluation)
    expected = dense.field_matrix(PSFS, SHAPE, boundary)
    np.testing.assert_allclose(A @ np.eye(108), expected.T, atol=1e-14)
    np.testing.assert_allclose(A.H @ np.eye(108), expected, atol=1e-14)


@given(
    st.lists(st.tuples(*[st.integers(1, n) for n in (4, 9, 12)]), min_size=2, max_size=2),
    st.sampled_from(list(BOUNDARIES)),
    st.sampled_from(["direct", "fft"]),
)
def test_any_sizes_even_psfs_wider_than_the_picture(sides, boundary, evaluation):
    cells, more, taps = zip(*sides, strict=True)
    random, shape = np.random.default_rng(1), np.add(cells, more) - 1
    psfs, (x, y) = random.random((*cells, *taps)), random.random((2, *shape))
    A = Blur(PsfField(psfs), shape, boundary, evaluation=evaluation)
    np.testing.assert_allclose(A @ x, dense.spread(x, psfs, boundary), atol=1e-7)
    assert np.vdot(A @ x, y) == pytest.approx(np.vdot(x, A.H @ y), abs=1e-7)


@pytest.mark.parametrize("evaluation", ["direct", "fft"])
def test_cells_of_many_pixels_in_single_precision_and_in_a_batch(random, evaluation):
    psfs = random.random((3, 2, 6, 9)) * (random.random((3, 2, 6, 9)) < 0.3)
    x = random.random((2, 70, 1300), np.float32)
    A = Blur(PsfField(psfs), x.shape[1:], evaluation=evaluation)
    found = pickle.loads(pickle.dumps(A)) @ x
    assert found.dtype == np.float32
    assert scenes.relative(found[1], dense.spread(x[1].astype(float), psfs)) < 2e-6


def test_a_point_between_cells_spreads_by_their_bilinear_mix(random):
    psfs, x = random.random((2, 2, 3, 3)), np.zeros((10, 30))
    x[3, 13] = 1  # the centres are at 2 and 7, and at 7 and 22
    expected = np.einsum("i,j,ijyx->yx", [0.8, 0.2], [0.6, 0.4], psfs)
    np.testing.assert_allclose((Blur(PsfField(psfs), x.shape) @ x)[2:5, 12:15], expected)


def test_arnoldi():
    found, (V, H) = arnoldi(Blur(PsfField(PSFS), SHAPE), B, 9), dense.arnoldi(MATRIX, B, 9)
    np.testing.assert_allclose(found.hessenberg, H, atol=1e-9)
    np.testing.assert_allclose(found.basis, V.T, atol=1e-9)


@pytest.mark.parametrize("name", PRECONDITIONERS)
def test_solve_with_every_preconditioner_and_circulants_of_the_mean_psf(name):
    weights = [dense.shares(*one).mean(axis=1) for one in zip(PSFS.shape, SHAPE, strict=False)]
    mean = dense.matrix(np.einsum("i,j,ijyx->yx", *weights, PSFS), SHAPE)
    M = dense.preconditioner(name, mean if name.startswith("C") else MATRIX, B, SHAPE, 7)
    found = solve(Blur(PsfField(PSFS), SHAPE), B, method="gmres", precond=name, kp=7, iterations=5)
    assert scenes.relative(found.x, dense.solution("gmres", MATRIX, M, B, 5)) < 1e-7


def test_local_circulants_are_symmetric_positive_and_nearer_the_inverse_than_one_circulant(random):
    shape, weight = (150, 180), 0.01
    A = Blur(PsfField(fields.turning(shape, 8)), shape, "periodic")
    local = LocalCirculants(A.mix, host(), np.float64).inverse(np.full((150, 91), weight))
    x, y = random.standard_normal((2, 1, *shape))
    assert np.vdot(local @ x, y) == pytest.approx(np.vdot(x, local @ y))
    assert np.vdot(local @ x, x) > 0
    right, power = A.H @ (A @ x) + weight * x, abs(np.fft.rfft2(A.psf, shape)) ** 2
    single = np.fft.irfft2(np.fft.rfft2(right) / (power + weight))
    assert scenes.relative(local @ right, x) < 0.6 * scenes.relative(single, x)


def with_cell(value):
    psfs = np.ones((2, 3, 4, 4))
    psfs[1, 2] = value
    return psfs


@pytest.mark.parametrize(
    ("psfs", "text"),
    [
        (np.ones((3, 5, 5)), r"\(rows, columns, height, width\); got \(3, 5, 5\)"),
        (np.ones((2, 0, 5, 5)), "must have the shape"),
        (np.ones((2, 2, 2, 3, 3, 3)), "3-D stack is not supported"),
        (np.ones((65, 2, 3, 3)), "at most 64"),
        (np.ones((2, 2, 3, 3), complex), "real numbers"),
        ([[np.ones((3, 3)), np.ones((5, 5))]], "must all have one size"),
        ("field.npz", r"np\.load"),
        (with_cell(0), r"cell \[1, 2\] is empty"),
        (with_cell(np.nan), r"cell \[1, 2\] holds NaN"),
    ],
)
def test_a_bad_field(psfs, text):
    with pytest.raises(InputError, match=text):
        PsfField(psfs)


@pytest.mark.parametrize(
    ("psf", "shape", "options", "text"),
    [
        (PsfField(PSFS), (5, 20, 20), {}, "two axes"),
        (PsfField(PSFS), (20, 2), {}, "2 x 3 cells, but the picture only"),
        (PsfField(PSFS), SHAPE, {"evaluation": "separable"}, "needs one psf"),
        (PSFS, SHAPE, {}, r"give a field as deblur\.PsfField"),
    ],
)
def test_a_field_that_does_not_suit(psf, shape, options, text):
    with pytest.raises(InputError, match=text):
        Blur(psf, shape, **options)
