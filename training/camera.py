"""A simulated camera: it blurs light, adds noise, clips, bends, rounds and compresses."""

import io
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur.backend import host
from deblur.operators import evaluation
from deblur.report import Gamma
from training.psfs import misjudged, random_psf
from training.scenes import log_uniform


def hides_curve(psf: np.ndarray) -> bool:
    """Whether it is like a Gaussian, and so has no zeros for the ripple test."""
    centred = np.fft.fft2(np.fft.ifftshift(psf))
    return bool(centred.real.min() > -0.01)


@dataclass(frozen=True)
class Camera:
    """And what its user believes of it. Pictures are (channels, height, width); white is 1."""

    is_colour: bool
    psf: np.ndarray
    believed_psf: np.ndarray
    admits_doubt: bool  # whether that is known to be an estimate
    exponent: float
    believed_gamma: Gamma
    shoulder: float  # how much the tone curve is also bent like an S
    read_noise: float  # in stored values
    photon_noise: float  # in light, at white
    shared_over: float  # pixels over which noise is smoothed
    tint: float  # how much the colours' noises differ, from 0 to 1
    clips: bool
    lamps: float  # times white, for the brightest parts of a scene
    lamps_have_colour: bool  # whether one bright channel makes a lamp
    quality: int | None  # of JPEG
    hot_pixels: float  # a share of all

    @classmethod
    def random(cls, rng: Generator) -> "Camera":
        def chance(probability: float) -> bool:
            return bool(rng.random() < probability)

        is_colour, psf = chance(0.68), random_psf(rng)
        is_hidden = hides_curve(psf)
        is_bent, is_wrong = chance(0.38 if is_colour else 0.25), chance(0.27)
        psf, believed_psf = misjudged(rng, psf) if is_wrong else (psf, psf)
        exponent = rng.uniform(1.7, 2.5) if is_bent else 1.0
        believed: Gamma = exponent + is_bent * rng.normal(0, 0.15)
        if is_bent and chance(0.4):
            believed = "srgb"
        # Its file may say nothing. Were it ever wrong, the network would believe no curve fully.
        if chance(0.2 if is_hidden else 0.01):
            believed = 1.0
        is_processed = is_bent and chance(0.8)  # by a camera; the others are simulated, or from RAW
        noise = log_uniform(rng, 0.0015, 0.032) if chance(0.85) else log_uniform(rng, 3e-4, 0.08)
        counts_photons = chance(0.9 if is_processed else 0.15)
        is_jpeg = chance(0.8 if is_processed else 0.6 if is_colour else 0.1)
        noise = min(noise, log_uniform(rng, 0.002, 0.05)) if is_jpeg else noise
        if is_processed and chance(0.14):  # in poor light
            noise = log_uniform(rng, 0.012, 0.04)
        return cls(
            is_colour,
            psf,
            believed_psf,
            admits_doubt=chance(0.55 if is_wrong else 0.04),
            exponent=exponent,
            believed_gamma=believed,
            shoulder=rng.uniform(0, 0.3) if is_processed and chance(0.3) else 0,
            read_noise=noise * (rng.uniform(0, 0.5) if counts_photons else 1),
            photon_noise=noise * exponent**0.5 * 1.4 * counts_photons,
            shared_over=rng.uniform(0.3, 0.9) if chance(0.75 if is_processed else 0.1) else 0,
            tint=max(rng.uniform(-0.1, 1), 0) if chance(0.2) else 1,
            clips=is_jpeg or is_bent or chance(0.4),
            lamps=log_uniform(rng, 1.5, 15) if chance(0.25 if is_bent else 0.06) else 1,
            lamps_have_colour=chance(0.5),
            quality=round(100 - log_uniform(rng, 2, 35)) if is_jpeg else None,
            hot_pixels=log_uniform(rng, 1e-4, 1e-2) if chance(0.06) else 0,
        )

    def sharp(self, scene: np.ndarray) -> np.ndarray:
        """The picture that it would take of a scene with no blur, noise or clipping."""
        planes = np.moveaxis(scene, -1, 0) if self.is_colour else scene.mean(axis=2)[None]
        brightness = planes.max(axis=0) if self.lamps_have_colour else planes.mean(axis=0)
        glow = ((brightness - 0.85) / 0.15).clip(0, 1) ** 2
        return planes * (1 + (self.lamps - 1) * glow) ** (1 / self.exponent)

    def shot(self, rng: Generator, sharp: np.ndarray, is_periodic: bool) -> np.ndarray:
        """Blurred, and otherwise as large as `sharp`."""
        light = self.light(sharp)
        reach = 0 if is_periodic else max(self.psf.shape) // 2
        extra = [evaluation.fast_length(n + 2 * reach, True) - n - reach for n in light.shape[1:]]
        if reach:
            light = np.pad(light, [(0, 0), *((reach, n) for n in extra)], "symmetric")
        transfer = evaluation.transfer(self.psf, light.shape[1:], host(), np.float32)
        light = host().filtered(light, transfer, light.shape[1:]).clip(0)
        light = light[:, reach : reach + sharp.shape[1], reach : reach + sharp.shape[2]]
        picture = self.exposed(rng, light)
        return self.saved(picture) if self.clips else picture

    def exposed(self, rng: Generator, light: np.ndarray) -> np.ndarray:
        """With noise and the tone curve."""
        if self.photon_noise:
            spread = self.photon_noise * np.sqrt(light + self.photon_noise**2)
            light = light + spread * self._noise(rng, light.shape)
        picture = self._stored(light) + self.read_noise * self._noise(rng, light.shape)
        if self.hot_pixels:
            hot = rng.random(picture.shape) < self.hot_pixels
            picture[hot] = rng.choice([0, 1, rng.random()], hot.sum())
        return picture

    def _noise(self, rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
        noise = rng.standard_normal(shape, np.float32)
        noise += np.float32(1 - self.tint) * (noise.mean(axis=0) - noise)
        noise = ndimage.gaussian_filter(noise, (0, self.shared_over, self.shared_over), mode="wrap")
        return noise / noise.std()

    def light(self, stored: np.ndarray) -> np.ndarray:
        if self.shoulder:
            levels = np.linspace(0, 1, 256)
            within = np.interp(stored, self._bent_like_s(levels), levels).astype(np.float32)
            stored = np.where(stored < 1, within, stored)
        return stored.clip(0) ** self.exponent

    def _stored(self, light: np.ndarray) -> np.ndarray:
        return (
            light if self.exponent == 1 else self._bent_like_s(light.clip(0) ** (1 / self.exponent))
        )

    def _bent_like_s(self, x: np.ndarray) -> np.ndarray:
        return x + self.shoulder * np.where(x < 1, x * (1 - x) * (2 * x - 1), 0)

    def saved(self, picture: np.ndarray) -> np.ndarray:
        levels = np.rint(255 * picture.clip(0, 1)).astype(np.uint8)
        if self.quality:
            file, image = io.BytesIO(), Image.fromarray(np.moveaxis(levels, 0, -1).squeeze())
            image.save(
                file, "JPEG", quality=self.quality, subsampling=0 if self.quality % 4 == 0 else 2
            )
            levels = np.moveaxis(np.atleast_3d(np.asarray(Image.open(file))), -1, 0)
        return np.ascontiguousarray(levels / np.float32(255))
