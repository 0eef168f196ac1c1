"""The grid and the penalty, against SciPy and against their definitions."""

import itertools

import numpy as np
import pytest
from scipy import signal

from deblur.backend import host
from deblur.stack.grid import SlabBlur, domain_for


@pytest.mark.parametrize(("shape", "taps"), [((5, 9, 11), (4, 3, 5)), ((6, 7, 8), (11, 5, 3))])
def test_a_scene_inside_the_stack_is_blurred_exactly(random, shape, taps):
    psf, scene = random.random(taps), random.random(shape)
    domain = domain_for(shape, taps, "auto")
    x = domain.padded(scene[None, None], float)
    blur = SlabBlur(psf, domain, like=x)
    inner = tuple(slice(t // 2, t // 2 + n) for t, n in zip(taps, shape, strict=True))
    np.testing.assert_allclose(
        blur.apply(x)[domain.inside][0, 0], signal.convolve(scene, psf)[inner]
    )

    x, y = random.random(x.shape), random.random(blur.apply(x).shape)
    assert np.vdot(blur.apply(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))


def test_a_deep_psf_needs_a_grid_of_less_than_three_stacks():
    assert domain_for((40, 256, 256), (79, 181, 181), "auto").size < 3 * 40 * 256 * 256


def penalty(x, slopes, bends, scales):
    def step(a, axis):
        return scales[axis] * (np.roll(a, -1, axis) - a)

    axes = range(x.ndim)
    hessian = [
        np.roll(step(step(x, a), a), 1, a) if a == b else step(step(x, a), b)
        for a, b in itertools.product(axes, axes)
    ]
    gradient = [step(x, a) for a in axes]
    squares = slopes * np.square(gradient).sum(0) + bends * np.square(hessian).sum(0)
    return 1.5 * np.sqrt(squares + 0.3**2).sum()


@pytest.mark.parametrize("shape", [(4, 5, 37), (2, 1, 3), (6, 7), (9,)])
def test_the_kernels_give_the_penaltys_gradient_and_a_step_that_lowers_it(random, shape):
    x, slopes, bends, direction = random.uniform(0.2, 1, (4, 1, 1, *shape))
    scales, stiffness, backend = (0.5, 1.1, 0.9)[-len(shape) :], np.empty((2, *x.shape)), host()
    backend.stiffen(x, slopes, bends, scales=scales, rounding=0.3, strength=1.5, out=stiffness)

    def share(coverage):
        excess = np.zeros_like(x)
        backend.restrain(x, stiffness, scales=scales, coverage=0 * x + coverage, excess=excess)
        return excess

    def value(at):
        return penalty(at[0, 0], slopes[0, 0], bends[0, 0], scales)

    slope = (value(x + 1e-6 * direction) - value(x - 1e-6 * direction)) / 2e-6
    assert -1e12 * np.vdot(share(1e12), direction) == pytest.approx(slope, rel=1e-5)
    assert value(x * (1 + share(0))) < value(x)
