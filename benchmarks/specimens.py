"""Simulated specimens for a microscope. Their brightest voxel is 1."""

import numpy as np
from scipy import ndimage, signal

OPTICS = "na=1.3,wavelength=520,index=1.515,pixel=130,step=300"


def vesicles_and_fibres(shape, seed=0):
    random, stack = np.random.default_rng(seed), np.zeros(shape, np.float32)
    count, places = int(np.prod(shape) / 25000), np.mgrid[-12:13, -12:13, -12:13]
    radii, padded = np.linalg.norm(places, axis=0), np.pad(stack, 12)
    for corner in random.integers(0, shape, (count, 3)):
        wall = random.uniform(0.3, 1) * np.exp(-((radii - random.uniform(2, 9)) ** 2))
        box = padded[tuple(slice(at, at + 25) for at in corner)]
        np.maximum(box, wall, out=box)
    for start in random.uniform(0, shape, (count // 2, 3)):
        path = np.linspace(start, start + random.normal(0, (10, 50, 50)), 400).astype(int)
        stack[tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T)] = 1
    fibres = ndimage.gaussian_filter(stack, 0.8)
    return 0.01 + 0.99 * np.maximum(padded[12:-12, 12:-12, 12:-12], fibres / fibres.max())


def exposed(scene, psf, seed=0):
    """As photons, above a camera's offset of 100."""
    light = signal.oaconvolve(scene, psf.astype(np.float32), "same").clip(0)
    return (np.random.default_rng(seed).poisson(light) + 100).astype(np.uint16)
