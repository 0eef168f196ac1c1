"""The kernels that find bad pixels and fill them in, as typed methods."""

from deblur.backend.pointwise import Array, PointwiseKernels, reals, rows_of
from deblur.backend.tables import as_volume

WINDOW = 7  # the side of the square by which a mark is judged; also in kernels/flaws.cu


class FlawKernels(PointwiseKernels):
    """The part of `Backend` that runs `loops/flaws.py`, or its twin `kernels/flaws.cu`."""

    def tally_marks(
        self,
        planes: Array,
        *,
        run: int,
        limits: Array,
        surprise: Array,
        grains: float,
        abruptness: float,
        out: Array,
    ) -> None:
        """For runs of pixels along each row: the suspects, the marks, and two sums over the marks.

        `limits` has two numbers for each plane. A suspect's Laplacian exceeds the first in size.
        A mark is a suspect that leaves the median of its mirrored window by more than the second,
        and by more than `grains` times the lower tercile of the window's mixed differences. Its
        surprise, the product of `surprise` with the window less its median, must also exceed
        `abruptness` times that height. The sums are of the squared surprises, and of the medians.

        `out` is (4, planes, height, runs).
        """
        arguments = planes, out, *planes.shape[1:], run, limits, surprise
        self._launch("tally_marks", *rows_of(out[0]), *arguments, *reals(grains, abruptness))

    def scale_light(self, x: Array, *, levels: Array, out: Array) -> None:
        """out = (x - black) / contrast; NaN where x is not finite.

        `levels` has those two numbers for each member and channel.
        """
        rows, width = rows_of(x)
        self._launch("scale_light", rows, width, x, out, levels, 2 * rows // levels.size)

    def halve(self, x: Array, *, ndim: int, out: Array) -> None:
        """The means of blocks of 2 along the last `ndim` axes, without NaN; NaN if all are."""
        arguments = x, out, *as_volume(x.shape[-ndim:]), *as_volume(out.shape[-ndim:])[:2]
        self._launch("halve", *rows_of(out), *arguments)

    def fill_from(self, halved: Array, *, ndim: int, out: Array) -> None:
        """Replace each NaN in `out` by linear interpolation in the picture of half the size."""
        arguments = halved, out, *as_volume(out.shape[-ndim:])[:2]
        self._launch("fill_from", *rows_of(out), *arguments)
