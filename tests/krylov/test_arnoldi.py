import numpy as np
import pytest

from deblur import Blur, InputError, arnoldi
from deblur.krylov import blocks
from deblur.krylov.arnoldi import Arnoldi
from deblur.psf.spec import from_spec
from tests import dense, scenes
from tests.krylov import relation


def check_identities(A, found, tolerance):
    V = found.basis.reshape(len(found.basis), -1).astype(complex)
    assert abs(V.conj() @ V.T - np.eye(len(V))).max() < tolerance
    products = np.array([A @ v for v in V[:-1]])
    assert abs(products - found.hessenberg.T @ V).max() < tolerance * abs(found.hessenberg).max()
    assert not np.tril(found.hessenberg, -2).any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_a_matrix(random, dtype):
    A, b = random.standard_normal((40, 40)), random.standard_normal(40)
    if np.dtype(dtype).kind == "c":
        A, b = A + 1j * random.standard_normal(A.shape), b + 1j * b[::-1]
    found, epsilon = arnoldi(A, b.astype(dtype), 15), np.finfo(dtype).eps
    assert found.basis.dtype == dtype
    check_identities(A, found, 20 * epsilon)
    assert scenes.relative(found.hessenberg, dense.arnoldi(A, b, 15)[1]) < 200 * epsilon


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
@pytest.mark.parametrize("psf", [scenes.LINE, scenes.HOOK, scenes.bell(3, 9)])
def test_blocks_of_steps(psf, dtype):
    b = scenes.grey(61, 70).astype(dtype)
    if b.dtype.kind == "c":
        b += 1j * b[::-1]
    A = Blur(psf, b.shape)
    found = arnoldi(A, b, 50)
    assert found.basis.shape == (51, 61, 70)
    check_identities(A, found, 20 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_second_pass_over_a_block_corrects_the_hessenberg_matrix_too(dtype):
    A = Blur(from_spec("shake:size=9"), (40, 50))
    found = arnoldi(A, (A @ np.random.default_rng(0).random((40, 50))).astype(dtype), 50)
    V = found.basis.astype(float)
    gap = A @ V[:-1] - np.tensordot(found.hessenberg.T, V, 1)
    assert abs(gap).max() < 6 * np.finfo(dtype).eps


@pytest.mark.parametrize("seed", range(30))
def test_the_relation_holds_for_500_steps_of_any_blur(seed):
    A, b = relation.random_problem(seed, (37, 50))
    dtype = (np.float32, np.float64)[seed // 6 % 2]  # so each PSF and each boundary meets both
    found = arnoldi(A, b.astype(dtype), 500)
    gap, skew = relation.gaps(A, found.basis, found.hessenberg)
    assert gap < 1000
    assert skew < 50


def test_blocks_stay_long_and_waste_few_products():
    A, products = Blur(from_spec("disk:radius=4"), (90, 110), "periodic"), []
    blur = A.apply_into
    A.apply_into = lambda x, out: products.append(1) or blur(x, out)
    process = Arnoldi(A, scenes.grey(90, 110).reshape(1, -1).astype(np.float32), 300)
    looks = 0
    while process.length < 300:
        process.extend(process.length + process.stride)
        looks += 1
    assert looks < 60
    assert len(products) < 1.3 * process.length


def test_each_member_breaks_down_on_its_own():
    """A cosine is an eigenvector of a symmetric blur, so a sum of seven lasts for seven steps."""
    A = Blur([0.25, 0.5, 0.25], (1500,))
    waves = np.cos(np.pi * np.outer(200 * np.arange(7), np.arange(1500) + 0.5) / 1500)
    b = np.stack([scenes.grey(30, 50).ravel(), waves[:3].sum(axis=0), waves[0], 0 * waves[0]])
    found = arnoldi(A, b, 20)
    assert found.steps[[0, 2, 3]].tolist() == [20, 1, 0]
    assert not found.basis[2, 1:].any()
    assert found.hessenberg[1, 3, 2] < 1e-11
    np.testing.assert_allclose(found.hessenberg[0], arnoldi(A, b[0], 20).hessenberg, atol=1e-10)


def test_a_breakdown_inside_a_block():
    shift = Blur([0, 0, 1.0], (1200,), "zero")
    found = arnoldi(shift, np.eye(1200)[1189], 30)
    assert found.steps == 11
    np.testing.assert_allclose(
        found.hessenberg, np.eye(12, 11, -1) * (np.arange(11) < 10), atol=1e-14
    )


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_size_of_b_does_not_matter(random, scale):
    A, b = random.random((9, 9)), random.random(9).astype(np.float32)
    expected = arnoldi(A, b, 4).hessenberg
    np.testing.assert_allclose(arnoldi(A, scale * b, 4).hessenberg, expected, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
@pytest.mark.parametrize("shape", [(9, 11), (40, 45)])
def test_the_size_of_a_does_not_matter(scale, shape):
    b = scenes.grey(*shape).astype(np.float32)
    expected = arnoldi(Blur(scenes.HOOK, shape), b, 12).hessenberg
    found = arnoldi(Blur(scale * scenes.HOOK, shape), b, 12).hessenberg
    np.testing.assert_allclose(found / scale, expected, atol=1e-3)


def test_expanding_gives_what_one_run_would(random):
    A, b = random.random((20, 20)), random.random(20)
    short = arnoldi(A, b, 4)
    np.testing.assert_allclose(short.expand(9).basis, arnoldi(A, b, 9).basis, atol=1e-12)
    assert short.basis.shape == (5, 20)
    assert arnoldi(A, b, 10**9).steps == 20


def test_nan_is_refused():
    with pytest.raises(InputError, match="b holds NaN"):
        arnoldi(np.eye(2), [1, np.nan], 1)


@pytest.mark.parametrize(("seed", "skips"), [(0, True), (1, True), (3, False)])
def test_blocks_go_unmeasured_only_where_that_costs_no_orthogonality(monkeypatch, seed, skips):
    measured, skew, found = [], blocks.skew, []
    monkeypatch.setattr(blocks, "skew", lambda products: measured.append(1) or skew(products))
    A, b = relation.random_problem(seed, (340, 338))
    for _ in range(2):
        own = arnoldi(A, b.astype("f4"), 52)
        found.append((len(measured), relation.gaps(A, own.basis, own.hessenberg)[1]))
        measured.clear()
        monkeypatch.setattr(blocks, "_SURELY_SMALL", 0)  # then each is measured
    (few, gap), (every, least) = found
    assert (few < every) == skips
    assert gap < least + 3
