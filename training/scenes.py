"""Sharp scenes to train on: parts of photographs, and drawings of what those lack.

A scene is (height, width, 3) in stored values, with white at 1.
"""

from functools import cache, lru_cache
from pathlib import Path

import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

SUFFIXES = {".jpg", ".jpeg", ".png", ".webp", ".tif", ".tiff", ".bmp"}

_LONGEST = 1024  # pixels; a photograph is reduced to this, which also sheds its noise and JPEG
_ODDS = 0.82, 0.075, 0.05, 0.03, 0.025  # of a photograph, a page, leaves, spots and stripes
_FINER = 2  # drawings are made this much larger, and reduced
_LETTERS = list(
    "eeeeeettttaaaooonnniiisssrrhhlldcumfpgwybvkxjqz" * 2 + "ABCDEFGHIKMNPRSTUW0123456789,."
)


def photographs_in(folder: Path) -> list[Path]:
    """Each is opened now, so that a damaged one does not end a run after hours."""
    paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() in SUFFIXES)
    paths = [path for path in paths if not path.name.startswith(".")]
    if not paths:
        raise ValueError(f"{folder} holds no photographs ({', '.join(sorted(SUFFIXES))})")
    for path in paths:
        try:
            _opened(path)
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error}") from None
    return paths


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def random_scene(
    rng: Generator, photographs: list[Path], side: int, odds: tuple[float, ...] = _ODDS
) -> np.ndarray:
    kind = rng.choice(5, p=odds)
    if kind > 0:
        return (_page, _leaves, _spots, _stripes)[kind - 1](rng, side).astype(np.float32)
    scene = _photograph(rng, photographs[rng.integers(len(photographs))], side)
    if rng.random() < 0.06:  # signs and captions
        ink = _writing(rng, side, density=0.3)[..., None]
        scene += ink * (_colour(rng, rng.random()) - scene)
    return _on_backdrop(rng, scene) if rng.random() < 0.07 else scene


def _on_backdrop(rng: Generator, scene: np.ndarray) -> np.ndarray:
    """Some parts of it, as subjects before a plain wall."""
    heights = clouds(rng, len(scene), log_uniform(rng, 50, 160))
    edge = np.quantile(heights, rng.uniform(0.5, 0.88))
    subject = ndimage.gaussian_filter((heights > edge).astype(np.float32), rng.uniform(0, 1))
    wall = _colour(rng, rng.uniform(0.02, 1.1))
    return wall + subject[..., None] * (scene - wall)


@lru_cache(512)
def _opened(path: Path) -> Image.Image:
    with Image.open(path) as file:
        is_deep = file.mode.startswith("I;16")  # which Pillow would clip, and not scale
        image = (Image.fromarray(np.asarray(file) >> 8) if is_deep else file).convert("RGB")
    image.thumbnail((_LONGEST, _LONGEST), Image.Resampling.LANCZOS)
    return image


def _photograph(rng: Generator, path: Path, side: int) -> np.ndarray:
    image = _opened(path)
    zoom = rng.choice([1, log_uniform(rng, 0.45, 1), log_uniform(rng, 1, 1.7)], p=[0.5, 0.3, 0.2])
    span = min(round(side / zoom), *image.size)
    left, top = (int(rng.integers(n - span + 1)) for n in image.size)
    image = image.crop((left, top, left + span, top + span))
    scene = np.asarray(image.resize((side, side), Image.Resampling.LANCZOS), np.float32) / 255
    if rng.random() < 0.4:  # so that a shape says little about its colour
        scene = scene[..., rng.permutation(3)]
    if rng.random() < 0.3:
        grey = scene.mean(axis=2, keepdims=True)
        scene = (grey + np.float32(max(rng.uniform(-0.3, 1.5), 0)) * (scene - grey)).clip(0, 1)
    if rng.random() < 0.4:
        scene = (np.float32(rng.uniform(0.9, 1.25)) * scene ** log_uniform(rng, 0.75, 1.7)).clip(
            0, 1
        )
    return scene


def _colour(rng: Generator, grey: float) -> np.ndarray:
    return (grey + rng.choice([0, 0.05, 0.25]) * rng.standard_normal(3)).clip(0, 1).astype("f4")


def _reduced(rng: Generator, canvas: Image.Image, side: int) -> np.ndarray:
    """With edges as soft as a lens leaves them, or as hard as a screen has them."""
    way = Image.Resampling[rng.choice(["BICUBIC", "BOX", "NEAREST"], p=[0.45, 0.35, 0.2])]
    return np.asarray(canvas.resize((side, side), way), np.float32) / 255


@cache
def _fonts() -> list[Path]:
    """Those that come with Matplotlib, but for its symbols."""
    folder = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    patterns = "DejaVu*.ttf", "STIXGeneral*.ttf", "cmr10.ttf", "cmss10.ttf", "cmb10.ttf"
    return sorted(
        p for pattern in patterns for p in folder.glob(pattern) if "Display" not in p.name
    )


def _writing(rng: Generator, side: int, density: float) -> np.ndarray:
    """How much ink each pixel has. Letters come at random, so that no word can be learned."""
    wide = _FINER * side
    canvas, size, top = Image.new("L", (wide, wide)), log_uniform(rng, 10, 48) * _FINER, 0.0
    font = ImageFont.truetype(_fonts()[rng.integers(len(_fonts()))], size)
    draw, spacing = ImageDraw.Draw(canvas), size * rng.uniform(1.05, 1.7)
    while top < wide:
        if rng.random() < density:
            letters = rng.choice(_LETTERS, int(2.2 * wide / size) + 1)
            letters[rng.random(len(letters)) < 0.16] = " "
            draw.text((-rng.uniform(0, size), top), "".join(letters), 255, font)
        top += spacing
    if rng.random() < 0.4:
        canvas = canvas.rotate(rng.normal(0, 8), Image.Resampling.BILINEAR)
    return _reduced(rng, canvas, side)


def _page(rng: Generator, side: int) -> np.ndarray:
    paper = _colour(rng, rng.choice([1, rng.uniform(0.6, 1)]))
    ink = _colour(rng, rng.choice([0, rng.uniform(0, 0.4)]))
    if rng.random() < 0.15:
        paper, ink = ink, paper
    page = paper + _writing(rng, side, rng.uniform(0.6, 1.2))[..., None] * (ink - paper)
    return page * (1 - rng.choice([0, 0.3]) * clouds(rng, side, 60)[..., None])


def clouds(rng: Generator, side: int, width: float) -> np.ndarray:
    """Smooth, from 0 to 1."""
    cells = rng.random((max(2, round(side / width)),) * 2).astype(np.float32)
    return np.asarray(Image.fromarray(cells).resize((side, side), Image.Resampling.BICUBIC)).clip(
        0, 1
    )


def _leaves(rng: Generator, side: int) -> np.ndarray:
    """Shapes and strokes of all sizes, which hide each other."""
    wide = _FINER * side
    canvas = Image.new("RGB", (wide, wide), tuple((255 * _colour(rng, rng.random())).astype(int)))
    draw, tint = ImageDraw.Draw(canvas), rng.choice([0, 0.1, 0.3])
    for size in np.sort(6 * 50 ** rng.random(round(log_uniform(rng, 30, 500))) ** 1.5)[::-1]:
        fill = tuple((255 * (rng.random() + tint * rng.standard_normal(3)).clip(0, 1)).astype(int))
        points = rng.uniform(0, wide, 2) + size * rng.uniform(-0.5, 0.5, (4, 2))
        box, kind = [*points.min(axis=0), *points.max(axis=0)], rng.integers(4)
        if kind == 0:
            draw.line(points.ravel().tolist(), fill, int(rng.integers(1, 7)))
        elif kind == 1:
            draw.polygon(points.ravel().tolist(), fill)
        else:
            (draw.ellipse, draw.rectangle)[kind - 2](box, fill)
    return _reduced(rng, canvas, side) * (
        1 - rng.choice([0, 0.4]) * clouds(rng, side, 40)[..., None]
    )


def _spots(rng: Generator, side: int) -> np.ndarray:
    """Points and blobs on a faint haze, as under a microscope."""
    scene = rng.uniform(0, 0.5) * clouds(rng, side, log_uniform(rng, 8, 80)) ** 2
    for _ in range(2):
        width, count = log_uniform(rng, 0.25, 4), round(log_uniform(rng, 20, 600))
        points = np.zeros((side, side), np.float32)
        points[tuple(rng.integers(side, size=(2, count)))] = rng.random(count) ** 2
        points = ndimage.gaussian_filter(points, width)
        scene = scene + rng.uniform(0.3, 1) * points / points.max()
    scene = (scene[..., None] * _colour(rng, 0.9)).clip(0, 1)
    return 1 - scene if rng.random() < 0.25 else scene


def _stripes(rng: Generator, side: int) -> np.ndarray:
    """Gratings and checks, smooth or hard."""
    y, x = np.indices((side, side), np.float32)
    angle = rng.choice([0, rng.uniform(0, np.pi)], p=[0.3, 0.7])
    period, hardness = log_uniform(rng, 4, 60), max(log_uniform(rng, 0.15, 10), 1)
    waves = [
        np.sin(2 * np.pi / period * (x * np.cos(a) + y * np.sin(a)))
        for a in (angle, angle + np.pi / 2)
    ]
    wave = waves[0] * waves[1] if rng.random() < 0.4 else waves[0]
    share = (0.5 + hardness * wave / 2).clip(0, 1)
    share *= 1 - rng.choice([0, 0.5]) * clouds(rng, side, 80)
    dark, light = _colour(rng, rng.uniform(0, 0.4)), _colour(rng, rng.uniform(0.5, 1))
    return dark + share[..., None] * (light - dark)
