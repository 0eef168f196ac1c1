"""Simulated skies, and their measurement, made without the package."""

import numpy as np
from scipy import ndimage

SKY, CELL = 500, 40
Y, X = np.mgrid[-19:20, -19:20]
RADII = np.hypot(Y, X)


def moffat(fwhm=3.5, beta=3, at=(0, 0), stretch=1):
    squares = ((Y - at[0]) / stretch) ** 2 + ((X - at[1]) * stretch) ** 2
    taps = (1 + 4 * (2 ** (1 / beta) - 1) * squares / fwhm**2) ** -beta
    return taps / taps.sum()


PSF = moffat()


def cell(image, row, column):
    return image[CELL * row + 1 : CELL * (row + 1), CELL * column + 1 : CELL * (column + 1)]


def offset(row, column):
    return np.random.default_rng([row, column]).uniform(-0.5, 0.5, 2)


def starlight(fluxes=(1e4, 3e4, 1e5, 5e5), rows=3, **shape):
    """A column of stars for each flux, between pixels; and a last column without any."""
    light = np.zeros((CELL * rows, CELL * (len(fluxes) + 1)))
    for row, column in np.ndindex(rows, len(fluxes)):
        cell(light, row, column)[:] = fluxes[column] * moffat(at=offset(row, column), **shape)
    return light


def exposed(light, sky=SKY, seed=0):
    return np.random.default_rng(seed).poisson(light + sky).astype(np.float32)


def clouds(shape, seed=0):
    """A sharp nebula of mean 1, and the same under `PSF`."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    scene = np.exp(sum(0.9 * s * ndimage.gaussian_filter(noise, s) for s in (1.5, 3, 8)))
    return scene / scene.mean(), ndimage.convolve(scene / scene.mean(), PSF)


def moments(cut, reach=4):
    """Of a star on a ground of zero: its centre, and its FWHM along its short and long axis."""
    light = (cut * (reach >= RADII)).ravel()
    places = np.array([Y.ravel(), X.ravel()])
    centre = places @ light / light.sum()
    gaps = places - centre[:, None]
    return centre, 2.355 * np.sqrt(np.linalg.eigvalsh(gaps * light @ gaps.T / light.sum()))


def rings(cut):
    """The mean of each, from 4 pixels outward."""
    return np.array([cut[abs(RADII - r) < 0.7].mean() for r in range(4, 18)])


def empty(image):
    return image[:, -CELL + 5 :]
