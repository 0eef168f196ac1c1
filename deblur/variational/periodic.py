"""A blur that is the same all over a periodic grid, so that the FFT solves its equations."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from deblur.backend import Array, Backend, backend_of
from deblur.operators import evaluation
from deblur.variational.domain import Domain
from deblur.windows import Shape


class PeriodicBlur:
    """A `SceneBlur`, for arrays on the device and in the precision of `like`.

    `psfs` holds one PSF, or one for each channel, along its first axis.
    """

    def __init__(self, psfs: np.ndarray, domain: Domain, like: Array) -> None:
        self.psfs, self.domain = psfs, domain
        self.backend, self.dtype = backend_of(like), like.dtype
        # Inside a solver's step, the FFT's way to blur costs only one more transform.
        self._way = evaluation.cheapest(psfs[0], domain.shape, transforms=1)
        self.by_fft = self._way == "fft" or len(psfs) > 1

    @cached_property
    def transfer(self) -> Array:
        """The half spectrum of each PSF."""
        shape, backend = self.domain.shape, self.backend
        spectra = [evaluation.transfer(psf, shape, backend, self.dtype) for psf in self.psfs]
        return backend.xp.stack(spectra)

    @cached_property
    def conjugate(self) -> Array:
        return self.transfer.conj()

    @cached_property
    def power(self) -> Array:
        xp, power = self.backend.xp, abs(self.transfer) ** 2
        if self.domain.mirrored:
            for axis in self.domain.axes[:-1]:  # the last axis follows, since the PSF is real
                power = (power + xp.roll(xp.flip(power, axis), 1, axis)) / 2
        return power

    def apply(self, x: Array) -> Array:
        if self.by_fft:
            return self.backend.filtered(x, self.transfer, self.domain.shape)
        return self._summed(self._forward, x)

    def adjoint(self, x: Array) -> Array:
        if self.by_fft:
            spread = self.backend.filtered(x, self.conjugate, self.domain.shape)
        else:
            spread = self._summed(self._backward, x)
        return self.domain.tied(spread)

    def solver(self, penalty: Array, start: Array | None = None) -> "FourierSolver":
        return FourierSolver(self, 1 / (self.power + penalty))

    def right_side(self, u: Array, pull: Array | None) -> Array:
        """The half spectrum of Kᵀu + pull, in the fewest transforms."""
        ndim = len(self.domain.shape)
        if self.by_fft:
            spectrum = self.backend.rfft(u, ndim)
            spectrum *= self.conjugate
            if pull is not None:
                spectrum += self.backend.rfft(pull, ndim)
            return spectrum
        total = self._summed(self._backward, u)
        if pull is not None:
            total += pull
        return self.backend.rfft(total, ndim)

    @cached_property
    def _forward(self) -> evaluation.Evaluation:
        return self._direct_sum(self._odd_psf())

    @cached_property
    def _backward(self) -> evaluation.Evaluation:
        return self._direct_sum(np.flip(self._odd_psf()))

    def _odd_psf(self) -> np.ndarray:
        """With odd sides, so that flipping it keeps its centre."""
        return np.pad(self.psfs[0], [(0, 1 - taps % 2) for taps in self.psfs.shape[1:]])

    def _direct_sum(self, psf: np.ndarray) -> evaluation.Evaluation:
        taps = psf.astype(float).tobytes()
        return _prepared(self._way, taps, psf.shape, self.domain.shape, self.backend, self.dtype)

    def _summed(self, blur: evaluation.Evaluation, x: Array) -> Array:
        out, shape = self.backend.xp.empty_like(x), self.domain.shape
        blur.forward(x.reshape(-1, *shape), out.reshape(-1, *shape))
        return out


@lru_cache(16)
def _prepared(
    way: str, taps: bytes, sides: Shape, grid: Shape, backend: Backend, dtype: Any
) -> evaluation.Evaluation:
    """Kept for the next tile or window: its tables are small, but take milliseconds to make."""
    psf = np.frombuffer(taps).reshape(sides)
    return evaluation.EVALUATIONS[way](psf, grid, "periodic", backend, dtype)


@dataclass(frozen=True)
class FourierSolver:
    """A `Solver` that divides one spectrum by another."""

    blur: PeriodicBlur
    inverse: Array

    def scene(self, u: Array, pull: Array | None = None) -> Array:
        domain = self.blur.domain
        return domain.tied(self.blur.backend.irfft(self._spectrum(u, pull), domain.shape))

    def scene_and_blur(self, u: Array, pull: Array | None = None) -> tuple[Array, Array]:
        blur, shape = self.blur, self.blur.domain.shape
        if blur.domain.mirrored or not blur.by_fft:
            x = self.scene(u, pull)
            return x, blur.apply(x)
        spectrum = self._spectrum(u, pull)
        blurred = blur.backend.irfft(spectrum * blur.transfer, shape)
        return blur.backend.irfft(spectrum, shape), blurred

    def _spectrum(self, u: Array, pull: Array | None) -> Array:
        spectrum = self.blur.right_side(u, pull)
        spectrum *= self.inverse
        return spectrum
