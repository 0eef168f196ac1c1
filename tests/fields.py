"""Pictures whose blur varies over them, made without the package."""

import numpy as np
from scipy import ndimage, signal

from tests import dense


def offsets(shape, cells):
    """Of the cells' centres from the picture's, in pixels: (rows, columns, 2)."""
    axes = (((np.arange(c) + 0.5) / c - 0.5) * n for c, n in zip(cells, shape, strict=True))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def turning(shape, degrees=3.0, cells=(5, 5), reach=11):
    """A camera that draws a hook while it turns."""
    time = np.linspace(-1, 1, 200)[:, None]
    path = 3 * np.hstack([time**2 - 1 / 3, time - time**3 / 2])
    psfs = np.zeros((*cells, 2 * reach + 1, 2 * reach + 1))
    for cell in np.ndindex(cells):
        down, across = offsets(shape, cells)[cell]
        points = path + np.radians(degrees / 2) * time * [across, -down]
        tents = (1 - abs(points[..., None] - np.arange(-reach, reach + 1))).clip(0)
        psfs[cell] = tents[:, 0].T @ tents[:, 1] / len(time)
    return psfs


def stretched(place, middle, along, across, reach=9):
    """A Gaussian of σ `middle`, which has the other two at a `place` of length 1."""
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    angle, growth = np.arctan2(*place), np.dot(place, place)
    outward, round_ = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    variances = middle**2 + growth * (np.array([along, across]) ** 2 - middle**2)
    taps = np.exp(-(outward**2 / variances[0] + round_**2 / variances[1]) / 2)
    return taps / taps.sum()


def lens(shape, middle=0.6, along=2.4, across=1.5, cells=(5, 7)):
    places = offsets(shape, cells) / (np.hypot(*shape) / 2)
    return np.array([[stretched(one, middle, along, across) for one in row] for row in places])


def photographed(scene, psfs, sigma=0.003, seed=0):
    """The noisy blurred inside of a scene, and its truth. The cells tile that inside."""
    reach = psfs.shape[-1] // 2
    truth = scene[reach:-reach, reach:-reach]
    down, across = (
        np.pad(dense.shares(cells, n), [(0, 0), (reach, reach)], "edge")
        for cells, n in zip(psfs.shape[:2], truth.shape, strict=False)
    )
    planes, blurred = np.moveaxis(np.atleast_3d(scene), 2, 0), 0
    for i, j in np.ndindex(psfs.shape[:2]):
        own = planes * np.outer(down[i], across[j])
        blurred += signal.fftconvolve(own, psfs[i, j, None], "valid", axes=(1, 2))
    blurred = np.moveaxis(blurred, 0, 2).reshape(truth.shape)
    blurred += sigma * np.random.default_rng(seed).standard_normal(truth.shape)
    return blurred.astype(np.float32), truth


def star_frame(shape, along, across=1.5, middle=1.4, pitch=30, seed=0):
    """Stars on a lattice, on a sky of 300 photons."""
    random, frame = np.random.default_rng(seed), np.full(shape, 300.0)
    places = [
        (y, x) for y in range(20, shape[0] - 19, pitch) for x in range(20, shape[1] - 19, pitch)
    ]
    for y, x in places:
        place = (np.array([y, x]) - np.divide(shape, 2)) / (np.hypot(*shape) / 2)
        star = stretched(place, middle, along, across, reach=13)
        frame[y - 13 : y + 14, x - 13 : x + 14] += 10 ** random.uniform(4.3, 5) * star
    return random.poisson(frame).astype(np.float32)


def star_axes(image, y, x):
    """The σ of a star along its short and its long axis, after a slight smoothing."""
    star = ndimage.gaussian_filter(image[y - 8 : y + 9, x - 8 : x + 9] - 300, 0.7)
    light = np.where(star > 0.05 * star.max(), star, 0).ravel()
    places = np.indices(star.shape).reshape(2, -1)
    return np.sqrt(np.linalg.eigvalsh(np.cov(places, aweights=light)))
