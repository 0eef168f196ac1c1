"""A small data term, and dense matrices to judge its solvers by."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from deblur.psf.placed import Psf
from deblur.sensor.observation import Observation
from deblur.variational.data_term import DataTerm
from deblur.variational.domain import Domain
from tests import scenes

SHAPE = (7, 10)
PSF = np.array([[0.05, 0.2, 0], [0.1, 0.4, 0.1], [0, 0.05, 0.1]])


def term_of(data, weights=1.0, clipped=False, boundary="auto", psfs=PSF[None]):
    """For one member, whose data are (channels, *shape)."""
    weights, clipped = (np.broadcast_to(a, (1, *data.shape)) for a in (weights, clipped))
    seen = Observation(Psf.even(psfs), data[None], weights, clipped)
    return DataTerm.of(seen, Domain.around(seen.space, seen.taps, boundary))


def awkward_term(random, way="direct", clipped_share=0.0):
    """Two channels with an edge, a weight for each pixel, and no rule beyond the border."""
    data = np.stack([scenes.grey(*SHAPE), scenes.grey(14, 10)[7:]]) + 0.3 * (np.arange(10) > 4)
    data += 0.02 * random.standard_normal(data.shape)
    weights = random.uniform(0.2, 1, data.shape) * (random.random(data.shape) > 0.1)
    psfs = PSF[None] if way == "direct" else np.stack([PSF, PSF])
    return term_of(data, weights, random.random(data.shape) < clipped_share, psfs=psfs)


def differences(shape):
    """The periodic forward differences along each axis: (2, N, N)."""
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([(np.roll(units, -1, a) - units).reshape(len(units), -1).T for a in (1, 2)])


def circulant(spectrum, shape):
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    spectrum = spectrum.reshape(spectrum.shape[-2:])
    return np.fft.irfft2(np.fft.rfft2(units) * spectrum, shape).reshape(len(units), -1).T


@dataclass
class MatrixBlur:
    """A `SceneBlur` that knows no FFT."""

    K: np.ndarray
    domain: Domain

    def apply(self, x):
        return (x.reshape(-1, len(self.K)) @ self.K.T).reshape(x.shape)

    def adjoint(self, x):
        return (x.reshape(-1, len(self.K)) @ self.K).reshape(x.shape)

    def solver(self, penalty, start=None):
        inverse = np.linalg.inv(self.K.T @ self.K + circulant(penalty, self.domain.shape))

        def scene(u, pull=None):
            right = self.adjoint(u) + (0 if pull is None else pull)
            return (right.reshape(-1, len(inverse)) @ inverse.T).reshape(u.shape)

        def scene_and_blur(u, pull=None):
            return scene(u, pull), self.apply(scene(u, pull))

        return SimpleNamespace(
            scene=scene,
            scene_and_blur=scene_and_blur,
            blurred_scene=lambda u: self.apply(scene(u)),
            last_scene=None,
        )
