import numpy as np
import pytest

from deblur.operators.kept import kept


def test_a_result_is_kept_by_the_values_type_and_shape_of_its_arguments():
    calls = []
    total = kept(lambda x, more: calls.append(x.shape) or x.sum() + more)
    x = np.arange(6.0)
    assert (total(x, 1), total(x.copy(), 1), len(calls)) == (16, 16, 1)
    x[0] = 4
    assert (total(x, 1), total(x, 2), total(x.reshape(2, 3), 2), len(calls)) == (20, 21, 21, 4)
    assert total(np.ones(4, "i4"), 0) != total(np.ones(4, "i4").view("f4"), 0)


@pytest.mark.parametrize("large", [np.zeros(1 << 16), (3, 100_000)], ids=["array", "shape"])
def test_nothing_is_kept_for_a_large_argument(large):
    calls = []
    count = kept(lambda x: calls.append(1))
    count(large)
    count(large)
    assert len(calls) == 2
