"""Generated test pictures, made without the package."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data

# For a test of something else, whose PSF is not that of its picture.
unfitting_psf = pytest.mark.filterwarnings("ignore:the result (rings|does not explain)")

LINE = np.eye(9) / 9
HOOK = np.zeros((9, 11))
HOOK[[1, 2, 3, 4, 5, 6, 7, 7, 7, 6], [2, 2, 3, 4, 5, 5, 6, 7, 8, 9]] = [
    1,
    2,
    3,
    3,
    2,
    2,
    1,
    1,
    2,
    1,
]
HOOK /= HOOK.sum()


def bell(sigma, radius, ndim=2):
    squares = (np.indices((2 * radius + 1,) * ndim) - radius) ** 2
    taps = np.exp(-squares.sum(axis=0) / (2 * sigma**2))
    return taps / taps.sum()


def grey(height=120, width=150):
    return data.camera()[90 : 90 + height, 170 : 170 + width] / 255


def colour(height=110, width=130):
    return data.astronaut()[50 : 50 + height, 160 : 160 + width] / 255


def photographed(scene, psf, sigma=0.004, seed=0):
    """The noisy blurred inside of a scene, for which no boundary rule is true, and its truth."""
    kernel = psf.reshape(psf.shape + (1,) * (scene.ndim - psf.ndim))
    blurred = signal.fftconvolve(scene, kernel, "valid")
    blurred += sigma * np.random.default_rng(seed).standard_normal(blurred.shape)
    inside = tuple(
        slice((p - 1) // 2, n - p // 2) for p, n in zip(psf.shape, scene.shape, strict=False)
    )
    return blurred.astype(np.float32), scene[inside]


def stars(shape=(110, 130), count=25, seed=0):
    random, sky = np.random.default_rng(seed), np.zeros(shape)
    sky[tuple(random.integers(14, n - 14, count) for n in shape)] = random.uniform(2e3, 4e4, count)
    return ndimage.gaussian_filter(sky, 0.8) + 20


def counted(scene, psf, seed=0):
    mean, truth = photographed(scene, psf, sigma=0)
    return np.random.default_rng(seed).poisson(mean.clip(0)).astype(np.float32), truth


def psnr(image, truth):
    return -10 * np.log10(np.mean((np.clip(image, 0, 1) - np.clip(truth, 0, 1)) ** 2))


def relative(x, reference):
    return np.linalg.norm(np.ravel(x - reference)) / np.linalg.norm(np.ravel(reference))


def snapshot(scene, psf):
    """As a camera takes it, in linear light and as a JPEG; and the truth. White is 255."""
    light, truth = photographed(scene**2.2, psf, 0.001)
    levels = np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)
    Image.fromarray(levels).save(file := io.BytesIO(), "JPEG", quality=92)
    return np.array(Image.open(file)), 255 * truth ** (1 / 2.2)


def likeness(found, psf):
    found, psf = (ndimage.gaussian_filter(np.pad(k, 3), 0.7) for k in (found, psf))
    return signal.correlate(found, psf).max() / np.linalg.norm(found) / np.linalg.norm(psf)


def aligned_gain(image, blurred, truth):
    """In dB, after the best shift by whole pixels: an estimated PSF has no centre of its own."""

    def error(one):
        shifted = (np.roll(one, np.subtract(shift, 2), (0, 1)) for shift in np.ndindex(5, 5))
        return min(np.mean((each - truth)[9:-9, 9:-9] ** 2) for each in shifted)

    return 10 * np.log10(error(blurred) / error(image))
