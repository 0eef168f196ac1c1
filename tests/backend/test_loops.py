"""The language of the CPU's kernels, and what it leaves alone."""

import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

from deblur.backend import host, selftest, threads
from deblur.backend.loops import kernel
from deblur.backend.loops.flow import Variable, along, lanes, wrapping
from deblur.backend.loops.simd import total


@kernel
def steps_and_sum(tasks, x, out, sums):
    for row in tasks:
        own, width, running = x.after((row, 0)), x.shape[1], Variable(x.zero())
        for i in along(width, 2, x):
            out[row, i] = own[i + wrapping(i, 2, width)] - own[i + wrapping(i, -2, width)]
        for i in lanes(0, width, x):
            running += own[i]
        sums[row] += total(running)


@pytest.mark.parametrize("width", [1, 3, 4, 5, 8, 12, 20, 37])
def test_each_task_and_place_is_taken_once_and_nothing_beyond(random, width):
    x, out, sums = random.random((100, width)), np.zeros((101, width)), np.zeros(101)
    threads.split(steps_and_sum, 100, 1 << 30, x, out, sums)
    np.testing.assert_array_equal(out[:100], np.roll(x, -2, 1) - np.roll(x, 2, 1))
    np.testing.assert_allclose(sums[:100], x.sum(axis=1))
    assert not out[100].any()
    assert sums[100] == 0


def test_a_branch_of_pythons_on_data_is_refused():
    @kernel
    def mistaken(tasks, x):
        x[0] = 1 if x[0] > 0 else 2

    with pytest.raises(TypeError, match="use `where` or `when`"):
        threads.split(mistaken, 1, 0, np.zeros(1))


def test_the_callers_own_numba_keeps_working():
    """A function made by `exec`, as SymPy's `lambdify` makes them, has no module."""
    host().norms(np.ones((1, 5)))
    exec("def twice(x): return 2 * x.sum()", made := {})
    assert numba.njit(made["twice"])(np.ones(3)) == 6


@pytest.mark.manual
def test_vectors_of_another_width_give_the_same(tmp_path):
    """Numba's generic processor gets 32 bytes; this one may have 64."""
    script = (
        "import pickle, sys\n"
        "from deblur.backend import fourier, host, selftest\n"
        "fourier._LEAST_SIZE = 1\n"
        "found = {n: c(selftest.Inputs(host(), 'f4', 0)) for n, c in selftest.CASES.items()}\n"
        "pickle.dump(found, sys.stdout.buffer)"
    )
    settings = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    found = pickle.loads(subprocess.check_output([sys.executable, "-c", script], env=settings))
    for name, case in selftest.CASES.items():
        for one, expected in zip(found[name], case(selftest.Inputs(host(), "f4", 0)), strict=True):
            np.testing.assert_allclose(one, expected, atol=1e-5 * abs(expected).max(), err_msg=name)
