"""Reductions over whole pictures, for which an array's own methods are slow on a GPU.

CuPy gives each result of a reduction with `axis=` one block, so a sum over one picture leaves most
of the card idle. And it takes seconds to compile each kind of reduction of flags.
"""

from deblur.backend.pointwise import Array


class Reductions:
    """The part of `Backend` whose twin is `kernels/reduction.cu`.

    The first `keep` axes stay, and all others are reduced. Arrays need not be contiguous.
    """

    def sums(self, x: Array, keep: int = 1) -> Array:
        """Of real numbers, in their own precision; or of flags, as whole numbers."""
        return x.sum(axis=tuple(range(keep, x.ndim)))

    def maxima(self, x: Array, keep: int = 1) -> Array:
        """Of real numbers. A NaN among them gives NaN."""
        return x.max(axis=tuple(range(keep, x.ndim)))

    def minima(self, x: Array, keep: int = 1) -> Array:
        """Likewise."""
        return x.min(axis=tuple(range(keep, x.ndim)))

    def any(self, flags: Array) -> Array:
        """Whether any flag is set. The answer stays on the device until it is looked at."""
        return flags.any()

    def all(self, flags: Array) -> Array:
        """Likewise, whether every flag is set."""
        return flags.all()
