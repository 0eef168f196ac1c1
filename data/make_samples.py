"""Make the samples in this folder from scikit-image's public-domain pictures: `make samples`."""

from pathlib import Path

import numpy as np
from scipy import signal
from skimage import color, data

import deblur
from deblur.files.access import write_psf
from deblur.psf.spec import from_spec

HERE = Path(__file__).parent
RANDOM = np.random.default_rng(0)


def photographed(scene, psf):
    """The blurred inside of a larger scene, as a camera sees it, and the same part sharp."""
    kernel = psf.reshape(psf.shape + (1,) * (scene.ndim - 2))
    inside = tuple(slice(p // 2, -(p // 2)) for p in psf.shape)
    return signal.fftconvolve(scene, kernel, "valid"), scene[inside]


def save(name, picture, noise=0.0):
    deblur.write(HERE / name, picture + noise * RANDOM.standard_normal(picture.shape), depth=8)


motion = np.eye(17) / 17
blurred, sharp = photographed(data.camera() / 255, motion)
write_psf(HERE / "motion.png", motion)
save("blurred.png", blurred, noise=0.003)
save("sharp.png", sharp)

shake = from_spec("shake:size=17,seed=3")
write_psf(HERE / "shake.png", shake)
save("shaken.jpg", photographed(data.astronaut()[:400, 40:460] / 255, shake)[0], noise=0.004)

sky = color.rgb2gray(data.hubble_deep_field())[300:600, 300:660]
photons = 3000 * photographed(sky, from_spec("moffat:fwhm=4"))[0]
deblur.write(HERE / "sky.tif", RANDOM.poisson(photons).astype(np.uint16))
