"""The CPU's own FFT, against SciPy's."""

import numpy as np
import pytest
from scipy import fft

from deblur.backend import fourier, host

# Every radix, odd sides, partly filled vectors, and sides that SciPy takes.
GRIDS = [(72, 70), (33, 45), (6, 1), (1, 16), (128, 22), (13, 40), (40, 13), (4, 9, 14), (50,)]


@pytest.fixture(autouse=True)
def even_if_small(monkeypatch):
    monkeypatch.setattr(fourier, "_LEAST_SIZE", 1)


def assert_close(found, expected, dtype):
    assert found.dtype == expected.dtype
    limit = 8 * np.finfo(dtype).eps * abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=limit)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("grid", GRIDS)
def test_both_ways(random, grid, dtype):
    x, axes = random.standard_normal((2, *grid)).astype(dtype), range(1, 1 + len(grid))
    spectrum = host().rfft(x, len(grid))
    assert_close(spectrum, fft.rfftn(x, axes=axes), dtype)
    spectrum *= 1 + 2j  # no longer that of anything real
    expected = fft.irfftn(spectrum, grid, axes)
    assert_close(host().irfft(spectrum, grid), expected, dtype)


@pytest.mark.parametrize("kind", ["f4", "c8", "f8"])
@pytest.mark.parametrize("batch", [(), (3,), (2, 1, 1), (1, 2, 3), (2, 1, 3), (2, 2, 3)])
@pytest.mark.parametrize("grid", [(24, 45), (13, 8), (4, 6, 10)])
def test_a_filter_with_any_broadcast(random, grid, batch, kind):
    x, axes = random.standard_normal((2, 2, 3, *grid), "f4"), range(-len(grid), 0)
    real, imag = random.random((2, *batch, *grid[:-1], grid[-1] // 2 + 1))
    response = (real + 1j * imag if kind == "c8" else real).astype(kind)
    expected = fft.irfftn(fft.rfftn(x, axes=axes) * response, grid, axes).astype("f4")
    assert_close(host().filtered(x, response, grid), expected, "f4")


def test_a_member_takes_nothing_from_its_neighbours(random):
    x = random.standard_normal((3, 7, 20), "f4") * np.float32([1e20, 1e-20, np.nan])[:, None, None]
    assert_close(host().rfft(x, 2)[1], fft.rfft2(x[1]), "f4")


def test_a_stack_with_zeros_added(random):
    x, spectrum = random.standard_normal((5, 6, 14)), np.ones((8, 6, 8), complex)
    host().rfft_into(x, spectrum)
    assert_close(spectrum, fft.rfftn(x, (8, 6, 14)), "f8")
    host().irfft_into(spectrum, back := np.empty_like(x))
    assert_close(back, x, "f8")


@pytest.mark.parametrize(
    ("grid", "corner"), [((40, 36), (33, 19)), ((13, 26), (5, 26)), ((4, 8, 9), (3, 7, 8))]
)
def test_a_filter_is_cut_to_its_room(random, grid, corner):
    x, response = random.random((2, *grid)), random.random((*grid[:-1], grid[-1] // 2 + 1))
    expected = host().filtered(x, response, grid)[(..., *map(slice, corner))]
    assert_close(host().filtered(x, response, grid, room=np.ones((2, *corner))), expected, "f8")
