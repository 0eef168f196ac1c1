"""Simulated photographs with the faults of real ones, and their true kernels."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from deblur.estimate import kernels
from training import psfs
from training.camera import Camera
from training.scenes import clouds, log_uniform, random_scene

_ODDS = 0.72, 0.23, 0.03, 0.005, 0.015  # of each kind of scene; print is shaken often
_LARGEST = 576  # pixels; the smallest photographs to train on have no more
_NOISES = (0.002, 0.015), (0.01, 0.05), (0.05, 0.3)  # usual, high and hopeless
_POINTS = 400  # along a path


@dataclass(frozen=True)
class Shot:
    picture: np.ndarray  # of 8 bits, grey or in colour
    psf: np.ndarray  # the mean, where it varies


def random_shot(rng: Generator, photographs: list[Path]) -> Shot:
    blurs = _random_psfs(rng)
    taps, extent = blurs.shape[-1], kernels.extent_of(blurs[len(blurs) // 2])
    side = min(max(round(extent * log_uniform(rng, 8, 24)), rng.integers(90, 480)) + taps, _LARGEST)
    camera, axis = _random_camera(rng), int(rng.integers(2))
    scene = random_scene(rng, photographs, side, _ODDS)
    scene = np.rot90(scene, int(rng.integers(4))) if rng.random() < 0.3 else scene
    scene = _built_up(rng, scene) if rng.random() < 0.17 else scene
    light = camera.light(camera.sharp(scene).astype(np.float32))
    if rng.random() < (0.4 if camera.exponent > 1 else 0.05):
        light = _at_night(rng, light)
    elif camera.exponent == 1 and rng.random() < 0.25:  # as dark as linear light really is
        light = light**2
    if rng.random() < 0.15:
        light = _partly_out_of_focus(rng, light)
    picture = camera.exposed(rng, _blurred(light, blurs, axis))
    if camera.exponent > 1 and rng.random() < 0.45:  # cameras sharpen
        soft = ndimage.gaussian_filter(picture, rng.uniform(0.6, 1.6), axes=(1, 2))
        picture += rng.uniform(0, 1) * (picture - soft)
    levels = np.rint(255 * camera.saved(picture)).astype(np.uint8)
    psf = np.average(blurs, 0, _shares(np.linspace(0, 1, 9), len(blurs)).mean(axis=1))
    return Shot(np.moveaxis(levels, 0, -1).squeeze(), psf)


def _random_camera(rng: Generator) -> Camera:
    """Its JPEG and its noise say little about its tone curve: the edges should tell that."""
    camera, is_bent = Camera.random(rng), rng.random() < 0.62
    is_jpeg = rng.random() < (0.75 if is_bent else 0.4)
    noise = log_uniform(rng, *_NOISES[rng.choice(3, p=[0.8, 0.14, 0.06])])
    counts_photons = rng.random() < (0.75 if is_bent else 0.35)
    return replace(
        camera,
        is_colour=bool(rng.random() < 0.25),
        exponent=rng.uniform(1.7, 2.5) if is_bent else 1.0,
        shoulder=rng.uniform(0, 0.5) if is_bent and rng.random() < 0.5 else 0,
        read_noise=noise * (rng.uniform(0, 0.5) if counts_photons else 1),
        photon_noise=1.4 * noise * counts_photons,
        shared_over=rng.uniform(0.3, 1) if rng.random() < 0.5 else 0,
        quality=round(100 - log_uniform(rng, 2, 35)) if is_jpeg else None,
        hot_pixels=0,
    )


def _random_psfs(rng: Generator) -> np.ndarray:
    kind = rng.choice(4, p=[0.53, 0.13, 0.22, 0.12])
    if kind == 0:
        blurs = _shaken(rng)
    elif kind == 1:
        blurs = psfs.random_psf(rng)[None]
    elif kind == 2:
        blurs = (psfs.disk if rng.random() < 0.45 else psfs.soft)(rng)[None]
    else:
        blurs = kernels.POINT[None]
    blurs = np.pad(
        blurs, [(0, 0), *[((max(blurs.shape[1:]) - n) // 2,) * 2 for n in blurs.shape[1:]]]
    )
    return blurs / blurs.sum(axis=(1, 2), keepdims=True)


def _shaken(rng: Generator) -> np.ndarray:
    """A hand's path, which may shudder and rest. If the camera also turns, there are three."""
    length, times = log_uniform(rng, 6, 80), np.linspace(0, 1, _POINTS)
    speed = ndimage.gaussian_filter1d(
        rng.standard_normal((_POINTS, 3)), log_uniform(rng, 9, 110), axis=0
    )
    speed = speed / speed.std() + rng.choice([0, rng.uniform(0, 1.2)]) * rng.standard_normal(3)
    if rng.random() < 0.25:
        swing = np.sin(
            rng.uniform(0, 6) + rng.uniform(5, 25) * times[:, None] + rng.normal(0, 0.5, 3)
        )
        speed += swing * rng.standard_normal(3)
    path = np.cumsum(speed, axis=0)
    path = (path - path.mean(axis=0)) * length / np.ptp(path[:, :2], axis=0).max()
    light = np.exp(rng.uniform(0, 1) * np.sin(rng.uniform(0, 6) + rng.uniform(3, 14) * times))
    paths = path[None, :, :2]
    if rng.random() < 0.55:
        turn = path[:, 2:] * rng.standard_normal(2)
        turn *= min(length * rng.uniform(0.05, 0.35), 6) / np.ptp(turn, axis=0).max()
        paths = paths + np.array([-turn, 0 * turn, turn])
    softness = rng.choice(
        [0, rng.uniform(0.3, 0.9), log_uniform(rng, 0.7, 2.5)], p=[0.45, 0.4, 0.15]
    )
    reach = int(abs(paths).max() + 2 + 3 * softness)
    tents = (1 - abs(np.arange(-reach, reach + 1) - paths[..., None])).clip(0)
    drawn = (light[:, None] * tents[:, :, 0]).mT @ tents[:, :, 1]
    return ndimage.gaussian_filter(drawn, (0, softness, softness))


def _built_up(rng: Generator, scene: np.ndarray) -> np.ndarray:
    """With walls, beams and rows of windows, whose straight edges a kernel is apt to take in."""
    side = len(scene)
    y, x = np.indices((side, side), np.float32)
    for _ in range(rng.integers(4, 25)):
        lean, slope = rng.normal(0, rng.choice([0.004, 0.04]), 2)
        inside = np.ones((side, side), np.float32)
        for along in (x + lean * y, y + slope * x):
            away = abs(along - rng.uniform(0, side))
            inside *= (side * log_uniform(rng, 0.02, 0.8) - away).clip(0, 1)
            if rng.random() < 0.4:
                period = log_uniform(rng, 8, 90)
                inside *= (period * rng.uniform(0.05, 0.4) - abs(away % period - period / 2)).clip(
                    0, 1
                )
        paint = log_uniform(rng, 0.05, 1) * rng.uniform(0.7, 1, 3)
        scene = scene + inside[..., None] * rng.uniform(0.4, 0.95) * (paint - scene)
    return scene


def _at_night(rng: Generator, light: np.ndarray) -> np.ndarray:
    """Darker, with small lamps that may be far brighter than white."""
    count, side = round(log_uniform(rng, 2, 80) * light.shape[1] / 300) + 1, light.shape[1]
    light = light * np.minimum(light, 1) ** rng.uniform(0, 0.6) * log_uniform(rng, 0.1, 1)
    for _ in range(2):
        lamps = np.zeros(light.shape, np.float32)
        rows, columns = rng.integers(side, size=(2, count))
        tints = rng.uniform(0.3, 1, (len(light), count))
        lamps[:, rows, columns] = tints * log_uniform(rng, 5, 600) * rng.random(count) ** 3
        width = log_uniform(rng, 0.4, 2.5)
        light = light + ndimage.gaussian_filter(lamps * max(width, 1), (0, width, width))
    return light.astype(np.float32)


def _partly_out_of_focus(rng: Generator, light: np.ndarray) -> np.ndarray:
    heights, width = (
        clouds(rng, light.shape[1], log_uniform(rng, 50, 160)),
        log_uniform(rng, 0.8, 4),
    )
    near = (heights > np.quantile(heights, rng.uniform(0.3, 0.7))).astype(np.float32)
    far = ndimage.gaussian_filter(light, (0, width, width))
    return far + ndimage.gaussian_filter(near, rng.choice([1, 8])) * (light - far)


def _blurred(light: np.ndarray, blurs: np.ndarray, axis: int) -> np.ndarray:
    """Only where all of the scene is known."""
    side, taps = light.shape[1], blurs.shape[1]
    grid = (fft.next_fast_len(side, real=True),) * 2
    spectrum, blurred = fft.rfft2(light, grid), 0
    for blur, share in zip(
        blurs, _shares(np.linspace(0, 1, side - taps + 1), len(blurs)), strict=True
    ):
        one = fft.irfft2(spectrum * fft.rfft2(blur.astype(np.float32), grid), grid)
        blurred = blurred + one[:, taps - 1 : side, taps - 1 : side] * np.expand_dims(
            share, 1 - axis
        )
    return np.clip(blurred, 0, None).astype(np.float32)


def _shares(places: np.ndarray, count: int) -> np.ndarray:
    """Of each of `count` evenly spaced PSFs, at places from 0 to 1."""
    return (1 - abs(places * (count - 1) - np.arange(count)[:, None])).clip(0)
