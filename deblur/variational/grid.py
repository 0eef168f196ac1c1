"""The periodic grid on which a scene is fitted, with the blur and the data on it.

A real picture obeys no boundary rule. So the scene is larger than the picture, and the grid's
points outside the picture count as data that were not seen, just as masked pixels do.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from deblur.backend import Array, backend_of
from deblur.backend.tables import Remap, as_volume
from deblur.operators import evaluation
from deblur.operators.boundary import extension

SEEN, UNSEEN, CLIPPED = 1, 0, -1
BOUNDARIES = ("auto", "periodic", "reflect")

_GAP = 8


class Grid:
    """Arrays on the grid are (members, channels, *shape).

    Args:
        data: (members, channels, *picture shape), finite everywhere.
        kinds: `SEEN`, `UNSEEN` or `CLIPPED` for each datum, or None if all were seen.
        psfs: One PSF, or one for each channel, along the first axis.
        boundary: With `reflect`, the grid holds the picture and its mirror images, tied together.
        gap: Free pixels between the scene's far edges, which the grid joins. A prior needs them.
        eased: Whether the first guess for the unseen data joins the picture without a kink. No
            blurred picture has one, and a quadratic fit ripples along the border to explain it.
    """

    def __init__(
        self,
        data: Array,
        kinds: Array | None,
        psfs: np.ndarray,
        boundary: str,
        gap: int = _GAP,
        eased: bool = False,
    ) -> None:
        self.backend, self.dtype, self.psfs = backend_of(data), data.dtype, psfs
        picture, xp = data.shape[2:], self.backend.xp
        self.shape = grid_shape(picture, psfs.shape[1:], boundary, gap)
        self.axes = tuple(range(2, data.ndim))
        self.mirrored = self.axes if boundary == "reflect" else ()
        self.copies = 2 ** len(self.mirrored)  # of the scene, for the one that was seen
        self.inside = (..., *(slice(n) for n in picture))
        pads = [
            extension("reflect", n, 0, n) if self.mirrored else _bridge(n, length, eased)
            for n, length in zip(picture, self.shape, strict=True)
        ]
        self.data = xp.empty((*data.shape[:2], *self.shape), data.dtype)
        self.backend.remap(data, self.backend.upload(Remap.of(pads, data.dtype)), self.data)
        self.kinds = xp.zeros(self.data.shape, np.int8)
        self.kinds[self.inside] = SEEN if kinds is None else kinds
        self.rows, self.width = self.data.size // self.shape[-1], self.shape[-1]
        self.depth, self.height, _ = as_volume(self.shape)
        self.rows_each = self.rows // len(data)
        self._direct = self._direct_blurs()

    @cached_property
    def transfer(self) -> Array:
        spectra = [evaluation.transfer(k, self.shape, self.backend, self.dtype) for k in self.psfs]
        return self.backend.xp.stack(spectra)

    @cached_property
    def conjugate(self) -> Array:
        return self.transfer.conj()

    @cached_property
    def power(self) -> Array:
        """The spectrum of KᵀK, among the scenes that the boundary allows."""
        xp, power = self.backend.xp, abs(self.transfer) ** 2
        for axis in self.mirrored[:-1]:  # the last axis follows, since the PSF is real
            power = (power + xp.roll(xp.flip(power, axis - 1), 1, axis - 1)) / 2
        return power

    def laplacian(self) -> Array:
        return evaluation.laplacian(self.shape, self.backend, self.dtype)

    def each(self, values: np.ndarray) -> Array:
        """One number for each member, or for each of its channels, ready to broadcast."""
        shape = (len(values), -1, *(1 for _ in self.shape))
        return self.backend.asarray(values.reshape(shape), self.dtype)

    def launch(self, kernel: str, *arguments: Any) -> None:
        """Run a pointwise kernel over the whole grid."""
        self.backend.launch(kernel, self.rows, self.width, *arguments)

    def blur(self, x: Array) -> Array:
        if self._direct:
            return self._apply(self._direct[0], x)
        return evaluation.filtered(self.backend, x, self.transfer, self.shape)

    def blur_adjoint(self, x: Array) -> Array:
        if self._direct:
            return self.tie(self._apply(self._direct[1], x))
        return self.tie(evaluation.filtered(self.backend, x, self.conjugate, self.shape))

    def solve(self, u: Array, prior: Array | None, inverse: Array) -> Array:
        """The scene whose spectrum is `inverse` times that of Kᵀu + prior."""
        return self.tie(self.backend.irfft(self._solved(u, prior, inverse), self.shape))

    def solve_and_blur(self, u: Array, prior: Array | None, inverse: Array) -> tuple[Array, Array]:
        """The same scene, and its blur."""
        if self._direct or self.mirrored:
            x = self.solve(u, prior, inverse)
            return x, self.blur(x)
        spectrum = self._solved(u, prior, inverse)
        blurred = self.backend.irfft(spectrum * self.transfer, self.shape)
        return self.backend.irfft(spectrum, self.shape), blurred

    def tie(self, x: Array) -> Array:
        """The nearest scene that the boundary allows."""
        for axis in self.mirrored:
            x = self.backend.asarray((x + self.backend.xp.flip(x, axis)) / 2)
        return x

    def _solved(self, u: Array, prior: Array | None, inverse: Array) -> Array:
        if self._direct:
            right = self._apply(self._direct[1], u)
            if prior is not None:
                right += prior
            spectrum = self.backend.rfft(right, len(self.shape))
        else:
            spectrum = self.backend.rfft(u, len(self.shape))
            spectrum *= self.conjugate
            if prior is not None:
                spectrum += self.backend.rfft(prior, len(self.shape))
        spectrum *= inverse
        return spectrum

    def _direct_blurs(self) -> list[evaluation.Evaluation]:
        """The blur and its adjoint without the FFT, if that is faster."""
        name = evaluation.cheapest(self.psfs[0], self.shape, transforms=1)
        if len(self.psfs) > 1 or name == "fft":
            return []
        odd = np.pad(self.psfs[0], [(0, 1 - taps % 2) for taps in self.psfs.shape[1:]])
        prepare = evaluation.EVALUATIONS[name]
        return [
            prepare(k, self.shape, "periodic", self.backend, self.dtype)
            for k in (odd, np.flip(odd))
        ]

    def _apply(self, blur: evaluation.Evaluation, x: Array) -> Array:
        out = self.backend.xp.empty_like(x)
        blur.forward(x.reshape(-1, *self.shape), out.reshape(-1, *self.shape))
        return out


def grid_shape(
    picture: Sequence[int], taps: Sequence[int], boundary: str, gap: int = _GAP
) -> tuple[int, ...]:
    if boundary != "auto":
        return tuple(n * (2 if boundary == "reflect" else 1) for n in picture)
    reach = tuple(p + min(gap, math.ceil((n - 1) / 4)) for n, p in zip(picture, taps, strict=True))
    return evaluation.padded_grid(tuple(picture), reach)


def _bridge(n: int, length: int, eased: bool) -> Any:
    """The matrix that keeps `n` pixels, and goes on from the last back to the first."""
    rows, along = np.arange(n, length), np.linspace(0, 1, length - n + 2)[1:-1]
    if eased:
        along = (1 - np.cos(np.pi * along)) / 2
    places = np.r_[0:n, rows, rows], np.r_[0:n, 0 * rows, 0 * rows + n - 1]
    return sparse.csr_array((np.r_[np.ones(n), along, 1 - along], places), (length, n))
