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
        self._way = evaluation.cheapest(psfs[0], domain.shape, 1, False)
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
            x = blur.spread(u, pull)
            x = blur.backend.filtered(x, self.inverse, shape, room=x)
        elif pull is None:
            x = blur.backend.filtered(u, blur.conjugate * self.inverse, shape)
        else:
            x = blur.backend.irfft(self._spectra(u, pull)[0], shape)
        return blur.domain.tied(x)

    def scene_and_blur(self, u: Array, pull: Array | None = None) -> tuple[Array, Array]:
        blur, shape = self.blur, self.blur.domain.shape
        if blur.domain.mirrored or not blur.by_fft or pull is None:
            x = self.scene(u, pull)
            return x, blur.apply(x)
        scene, blurred = self._spectra(u, pull)
        scene = blur.backend.irfft(scene, shape)
        return scene, blur.backend.irfft(blurred, shape)

    def blurred_scene(self, u: Array) -> Array:
        if self.blur.domain.mirrored:
            return self.scene_and_blur(u)[1]
        response = self.blur.power * self.inverse
        return self.blur.backend.filtered(u, response, self.blur.domain.shape, room=u)

    def _spectra(self, u: Array, pull: Array) -> tuple[Array, Array]:
        """Those of x and of Kx."""
        backend, ndim = self.blur.backend, len(self.blur.domain.shape)
        blurred, scene = backend.rfft(u, ndim), backend.rfft(pull, ndim)
        inverse = backend.asarray(self.inverse, u.dtype)
        inverse = inverse.reshape(-1, *inverse.shape[-ndim - 1 :])
        backend.solve_spectra(blurred, scene, transfer=self.blur.transfer, inverse=inverse)
        return scene, blurred
