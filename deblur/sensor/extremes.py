"""The highest or lowest value near each pixel."""

from collections.abc import Callable

from deblur.backend import Array, backend_of


def extreme(of_two: Callable[[Array, Array], Array], x: Array, reach: int, ndim: int) -> Array:
    """Within `reach` along the last `ndim` axes. Each pass doubles what a value spans."""
    pads = [(0, 0)] * (x.ndim - ndim) + [(reach, reach)] * ndim
    x = backend_of(x).xp.pad(x, pads, mode="edge")
    for later_axes in range(ndim):
        rest, length = [slice(None)] * later_axes, 1
        while step := min(length, 2 * reach + 1 - length):
            x = of_two(x[(..., slice(step, None), *rest)], x[(..., slice(None, -step), *rest)])
            length += step
    return x
