"""Seeded pictures of ordinary kinds, each with its PSF and its truth. Made without the package."""

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage import data


class Case(NamedTuple):
    name: str
    image: np.ndarray
    psf: np.ndarray
    truth: np.ndarray


def flat(random, shape):
    return np.full(shape, random.uniform(0.1, 0.9))


def sparse(random, shape):
    """Points or small patches, brighter or darker than their ground."""
    marks, side = np.zeros(shape), random.choice([1, 1, 3, 8, 20])
    for _ in range(random.choice([1, 4, 15, 60] if side < 8 else [1, 3])):
        y, x = (random.integers(n) for n in shape)
        marks[y : y + side, x : x + side] = random.uniform(0.3, 1)
    ground = random.choice([0, 0.05, 0.3])
    scene = ground + (1 - ground) * marks
    return 1 - scene if random.random() < 0.4 else scene


def text(random, shape, size=None, lines=None):
    size, lines = size or int(random.integers(9, 30)), lines or random.choice([1, 3, 99])
    page = Image.new("L", shape[::-1], 255)
    for line in range(lines):
        top = (shape[0] // 3 if lines < 99 else 0) + 1.3 * size * line
        words = f"Line {line} of a page of printed words, and then some more of them"
        ImageDraw.Draw(page).text((8, top), words, 0, ImageFont.load_default(size))
    return np.array(page) / 255


def printed(random, shape):
    paper, ink = [(1, 0), (1, 0), (0.85, 0.15), (0, 1), (0.6, 0.4)][random.integers(5)]
    return ink + (paper - ink) * text(random, shape)


def texture(random, shape):
    kind = random.choice(["white", "grain", "stripes", "grass", "gravel", "brick"])
    if kind == "stripes":
        y, x = np.indices(shape)
        angle, period = random.uniform(0, np.pi), random.uniform(3, 24)
        values = np.sin(2 * np.pi * (y * np.sin(angle) + x * np.cos(angle)) / period)
    elif kind in ("white", "grain"):
        sigma = random.uniform(0.5, 3) if kind == "grain" else 0
        values = ndimage.gaussian_filter(random.standard_normal(shape), sigma)
    else:
        top, left = (random.integers(512 - n) for n in shape)
        values = getattr(data, kind)()[top : top + shape[0], left : left + shape[1]] * 1.0
    return 0.5 + random.uniform(0.1, 0.45) * (values - values.mean()) / np.ptp(values) * 2


def ramp(random, shape):
    """A plane, or a broad hill."""
    y, x = np.indices(shape) / max(shape)
    if random.random() < 0.5:
        values = random.normal() * y + random.normal() * x
    else:
        top, left, width = *random.random(2), random.uniform(0.15, 0.5)
        values = np.exp(-((y - top) ** 2 + (x - left) ** 2) / (2 * width**2))
    return 0.1 + 0.8 * (values - values.min()) / np.ptp(values)


SCENES = flat, sparse, printed, texture, ramp


def any_psf(random):
    """Of one to 31 taps along each side."""
    kind = random.choice(["tap", "bell", "disk", "line", "shake"], p=[0.08, *[0.23] * 4])
    reach = 0 if kind == "tap" else int(random.choice([1, 1, 2, 3, 4, 6, 8, 11, 15]))
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    if kind in ("tap", "bell"):
        taps = np.exp(-(x * x + y * y) / (2 * (random.uniform(0.25, 0.4) * max(reach, 1)) ** 2))
    elif kind == "disk":
        taps = np.clip(reach + random.uniform(-0.4, 0.5) - np.hypot(x, y), 0, 1)
    else:
        if kind == "line":
            angle = random.choice([0, np.pi / 2, *random.uniform(0, np.pi, 3)])
            path = np.outer(np.linspace(-1, 1, 200), [np.sin(angle), np.cos(angle)])
        else:
            path = random.standard_normal((200, 2)).cumsum(axis=0).cumsum(axis=0)
            path -= path.mean(axis=0)
        path *= reach / abs(path).max()
        down, across = (np.clip(1 - abs(x[0] - path[:, [axis]]), 0, 1) for axis in (0, 1))
        taps = down.T @ across
    return f"{kind} {2 * reach + 1}", taps / taps.sum()


def case(seed):
    """The inside of a larger scene, so that no boundary rule is true."""
    random = np.random.default_rng(seed)
    make, (psf_name, psf) = SCENES[seed % len(SCENES)], any_psf(random)
    shape, reach = random.integers(64, 200, 2), len(psf) // 2
    scene = make(random, tuple((shape + 2 * reach).tolist())).clip(0, 1)
    depth = random.choice(["u1", "u2", "f4"])
    noise = random.choice([0 if depth == "u1" else 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1])
    blurred = signal.fftconvolve(scene, psf, "valid") + noise * random.standard_normal(shape)
    white, offset = {
        "u1": (255, 0),
        "u2": [(65535, 0), (4095, 100), (1000, 20000)][random.integers(3)],
        "f4": [(1, 0), (1, -0.5), (1e-3, 0), (500, 3000)][random.integers(4)],
    }[depth]
    image = offset + white * blurred
    if depth != "f4":
        image = image.round().clip(0, np.iinfo(depth).max)
    truth = offset + white * scene[reach : reach + shape[0], reach : reach + shape[1]]
    name = f"{seed}: {make.__name__}, {psf_name}, noise {noise}, {depth} {offset}+{white}"
    return Case(name, image.astype(depth), psf, truth)


def gain(result, image, truth):
    """The dB by which a result is nearer to the truth than its input, as both would be saved.

    Errors below the rounding of float32 count as that.
    """
    if image.dtype.kind == "u":
        result = result.clip(0, np.iinfo(image.dtype).max)
    rounding = (1e-6 * max(abs(truth).max(), 1e-30)) ** 2
    before, after = (np.mean((one - truth) ** 2) + rounding for one in (image, result))
    return 10 * np.log10(before / after)
