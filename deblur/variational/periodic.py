"""A blur that is the same all over a periodic grid, so that the FFT solves its equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators import evaluation
from deblur.variational.domain import Domain


class PeriodicBlur:
    """A `SceneBlur`, for arrays on the device and in the precision of `like`.

    `psfs` holds one PSF, or one for each channel, along its first axis.
    """

    def __init__(self, psfs: np.ndarray, domain: Domain, like: Array) -> None:
        self.psfs, self.domain = psfs, domain
        self.backend, self.dtype = backend_of(like), like.dtype
        # Inside a solver's step, the FFT's way to blur costs only one more transform.
        self._way = evaluation.cheapest(psfs[0], domain.shape, 1)
        self.by_fft = self._way == "fft" or len(psfs) > 1

    @cached_property
    def transfer(self) -> Array:
        """The half spectrum of each PSF."""
        shape, backend = self.domain.shape, self.backend
        spectra = [evaluation.transfer(psf, shape, backend, self.dtype) for psf in self.psfs]
        return backend.xp.stack(spectra) if spectra[1:] else spectra[0][None]

    @cached_property
    def conjugate(self) -> Array:
        return self.transfer.conj()

    @cached_property
    def power(self) -> Array:
        xp, power = self.backend.xp, abs(self.transfer)
        power *= power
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
            spread = self.spread(x, None)
        return self.domain.tied(spread)

    def solver(self, penalty: Array, start: Array | None = None) -> "FourierSolver":
        inverse = self.power + penalty
        return FourierSolver(self, self.backend.xp.reciprocal(inverse, out=inverse))

    def spread(self, u: Array, pull: Array | None) -> Array:
        """Kᵀu + pull, by the direct sum."""
        total = self._summed(self._backward, u)
        if pull is not None:
            total += pull
        return total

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
        shape = self.domain.shape
        return evaluation.prepared(self._way, psf, shape, "periodic", self.backend, self.dtype)

    def _summed(self, blur: evaluation.Evaluation, x: Array) -> Array:
        out, shape = self.backend.xp.empty_like(x), self.domain.shape
        blur.forward(x.reshape(-1, *shape), out.reshape(-1, *shape))
        return out


@dataclass(frozen=True)
class FourierSolver:
    """A `Solver` that divides one spectrum by another."""

    blur: PeriodicBlur
    inverse: Array

    @property
    def last_scene(self) -> None:
        return None

    def scene(self, u: Array, pull: Array | None = None) -> Array:
        blur, shape = self.blur, self.blur.domain.shape
        if not blur.by_fft:
            x = blur.backend.filtered(blur.spread(u, pull), self.inverse, shape)
        elif pull is None:
            x = blur.backend.filtered(u, self._of_data, shape)
        else:
            x = blur.backend.irfft(self._spectrum(u, pull), shape)
        return blur.domain.tied(x)

    def scene_and_blur(self, u: Array, pull: Array | None = None) -> tuple[Array, Array]:
        blur, shape = self.blur, self.blur.domain.shape
        if blur.domain.mirrored or not blur.by_fft:
            x = self.scene(u, pull)
            return x, blur.apply(x)
        spectrum = self._spectrum(u, pull)
        blurred = blur.backend.irfft(spectrum * blur.transfer, shape)
        return blur.backend.irfft(spectrum, shape), blurred

    def blurred_scene(self, u: Array) -> Array:
        if self.blur.domain.mirrored:
            return self.scene_and_blur(u)[1]
        return self.blur.backend.filtered(u, self.blur.power * self.inverse, self.blur.domain.shape)

    @cached_property
    def _of_data(self) -> Array:
        return self.blur.conjugate * self.inverse

    def _spectrum(self, u: Array, pull: Array | None) -> Array:
        backend, ndim = self.blur.backend, len(self.blur.domain.shape)
        spectrum = backend.rfft(u, ndim)
        spectrum *= self.blur.conjugate
        if pull is not None:
            spectrum += backend.rfft(pull, ndim)
        spectrum *= self.inverse
        return spectrum
