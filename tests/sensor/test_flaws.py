"""The kernels for marks and holes, against SciPy and plain NumPy."""

import numpy as np
import pytest
from scipy import ndimage

from deblur.backend import host
from deblur.sensor.inpainting import filled


@pytest.mark.parametrize("run", [1, 20])
def test_marks_are_those_of_their_definition(random, run):
    x = random.standard_normal((23, 60)) + 9 * (random.random((23, 60)) < 0.08)
    surprise = np.pad([[1.0]], 3) - random.random((7, 7)) / 9
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, 3, "reflect"), (7, 7))
    median = ndimage.median_filter(x, 7, mode="mirror")
    twists = abs(np.diff(np.diff(windows, axis=2), axis=3)).reshape(*x.shape, 36)
    own, rise = ((windows - median[..., None, None]) * surprise).sum(axis=(2, 3)), x - median
    suspects = abs(ndimage.laplace(x, mode="nearest")) > 6
    marks = suspects & (abs(rise) > np.maximum(2, 3 * np.sort(twists)[..., 12]))
    marks &= own * rise > 0.7 * rise**2
    assert 10 < marks.sum() < suspects.sum() / 2

    out, limits = np.empty((4, 1, 23, 60 // run)), np.array([[6.0, 2]])
    host().tally_marks(
        x[None], run=run, limits=limits, surprise=surprise, grains=3, abruptness=0.7, out=out
    )
    expected = np.array([suspects, marks, marks * own**2, marks * median])
    np.testing.assert_allclose(out, expected.reshape(*out.shape, run).sum(axis=-1), atol=1e-12)


def pushed_and_pulled(x):
    """NaN marks what was not seen."""
    if x.size == 1:
        return np.nan_to_num(x, nan=5)
    even = np.pad(x, [(0, n % 2) for n in x.shape], constant_values=np.nan)
    blocks = np.ma.masked_invalid(even).reshape([k for n in even.shape for k in (n // 2, 2)])
    coarse = pushed_and_pulled(blocks.mean(axis=tuple(range(1, blocks.ndim, 2))).filled(np.nan))
    places = (np.indices(x.shape) + 0.5) / 2 - 0.5
    return np.where(
        np.isnan(x), ndimage.map_coordinates(coarse, places, order=1, mode="nearest"), x
    )


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
@pytest.mark.parametrize("shape", [(37,), (9, 35), (1, 6), (5, 6, 19)])
def test_holes_are_filled_from_coarser_means(random, shape, share):
    x, seen = random.random((2, 1, *shape)), random.random((2, 1, *shape)) < share
    expected = [pushed_and_pulled(one[0]) for one in np.where(seen, x, np.nan)]
    np.testing.assert_allclose(filled(x, seen, len(shape), 5)[:, 0], expected)
