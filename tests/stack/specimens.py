"""Simulated stacks, and their measurement. Only the PSF is made with the package."""

import numpy as np
from scipy import ndimage, signal

from deblur import make_psf

OPTICS = "na=1.2,wavelength=520,index=1.33,pixel=110,step=300"
PSF = make_psf(f"widefield:{OPTICS},size=25,depth=13")
DARK = 120  # an offset of 100, and 10 photons of 2 units each
Z, Y, X = np.indices((18, 50, 58))
CELL = 1.0 * (((Z - 9) / 4) ** 2 + ((Y - 34) / 11) ** 2 + ((X - 29) / 20) ** 2 < 1)
COLUMNS = 12, 29, 46
SPOTS = ndimage.gaussian_filter(1.0 * (Z == 9) * (Y == 9) * np.isin(X, COLUMNS), (0.5, 0.8, 0.8))
SPECIMEN = 2e4 * SPOTS + 800 * CELL


def exposed(scene, psf=PSF, seed=0, lamp=1):
    """As a camera with a gain of 2 and some read noise stores a scene of photons."""
    random = np.random.default_rng(seed)
    photons = random.poisson(lamp * (signal.fftconvolve(scene, psf, "same").clip(0) + 10))
    return np.rint(2 * photons + random.normal(100, 3, scene.shape)).astype(np.uint16)


def photons_of(image):
    return (image - float(DARK)) / 2


def spot_flux(image, reach=2):
    near = slice(9 - reach, 10 + reach)
    boxes = [photons_of(image)[near, near, x - reach : x + reach + 1] for x in COLUMNS]
    return np.sum(boxes) / len(boxes)


def error_of(image, scene=SPECIMEN):
    return np.sqrt(np.mean((photons_of(image) - scene) ** 2))
