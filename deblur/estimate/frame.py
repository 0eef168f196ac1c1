"""A caller's picture, made grey and clean for the estimators."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from deblur.backend import Array, Backend, is_lazy
from deblur.estimate.canvas import rough_noise
from deblur.estimate.pyramid import Level, Pyramid
from deblur.estimate.softness import Edges, edges_of
from deblur.psf.placed import Psf
from deblur.report import Gamma
from deblur.sensor.clipping import find_piles
from deblur.sensor.curve import Curve
from deblur.sensor.defects import Defects
from deblur.sensor.fills import fill_values
from deblur.sensor.levels import measure_levels
from deblur.sensor.lines import Lines
from deblur.sensor.observation import Observation, observe
from deblur.sensor.source import Source
from deblur.sensor.tone import USUAL, StatedTone
from deblur.windows import Window

_STRIP = 1 << 21  # pixels that are cleaned at once, to save memory
_EDGES = 90_000, 150  # pixels on which edges are measured, and the side of each part of those
_NEAR_CEILING = 0.015  # of the contrast; JPEG takes a clipped pixel this far below its ceiling


@dataclass(frozen=True)
class Frame:
    """One picture.

    Attributes:
        curve: The tone curve that the pyramid's straightened light has undone.
        is_bent: Whether the picture is likely to have that curve.
        knows_tone: Whether that is beyond question.
    """

    pyramid: Pyramid
    backend: Backend
    curve: Gamma
    is_bent: bool
    knows_tone: bool
    _edges: dict[int, Edges] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Source, window: Window, tone: StatedTone) -> "Frame":
        stated = tone.of_file if tone.option == "auto" else tone.option
        is_bent = tone.white == 255 if stated is None else stated != 1
        curve = stated if stated is not None and is_bent else USUAL
        planes = Cleaner(source, window, despike=True).planes(curve, tone.white)
        return cls(Pyramid(planes), source.backend, curve, is_bent, tone.option != "auto")

    def edges(self, number: int) -> Edges:
        """On a sample of one level, or of the coarsest."""
        number = min(number, len(self.pyramid.levels) - 1)
        if number not in self._edges:
            self._edges[number] = edges_of(self.pyramid.parts(number, *_EDGES), self.is_bent)
        return self._edges[number]

    def has_structure(self) -> bool:
        """Whether there is more at middle scales than white noise and a smooth ramp would give."""
        images = self.backend.to_host(self.pyramid.parts(0, 350_000, 300).stored)
        fine, coarse = (ndimage.gaussian_filter(images, sigma, axes=(1, 2)) for sigma in (2, 4))
        return bool((fine - coarse)[:, 8:-8, 8:-8].std() > 0.13 * rough_noise(images) + 1e-4)

    def gamma(self, is_bent: bool) -> Gamma:
        return self.curve if is_bent else 1.0


class Cleaner:
    """For a window of one picture. Its first three channels are averaged, so they share levels."""

    def __init__(self, source: Source, window: Window, despike: bool) -> None:
        part = source.of_channels(slice(0, min(source.channels, 3))).within(window)
        self._source = part = replace(
            part, frames=_computed(part.frames), maps=part.maps.each(_computed)
        )
        # Under this blur, every lone spike is a defect.
        self._mild_blur = Psf.even(np.full((1, *[3] * len(window)), 3.0 ** -len(window)))
        fills, joint = fill_values(Lines.of(part), self._mild_blur), np.ones(1, bool)
        sample = part.sample(fills)
        levels = measure_levels(sample.reshape(1, 1, -1, 2))
        self._levels = levels = levels.of_channels(np.zeros(part.channels, int))
        self._piles = find_piles(sample, levels, joint, fills, None)
        self._defects = Defects.of(levels, fills, joint, despike)

    def grey(self) -> Array:
        """With a contrast of 1, and without bad pixels."""
        return self._observed(self._source).data[0].mean(axis=0)

    def planes(self, gamma: Gamma, white: float | None) -> Level:
        source, levels, piles = self._source, self._levels, self._piles
        backend, (height, width) = source.backend, source.space
        curve = Curve.of(gamma, levels.black, levels.contrast, white)
        ceiling = np.where(piles.is_exact, levels.scaled(piles.ceiling) - _NEAR_CEILING, np.inf)
        ceiling = backend.asarray(ceiling[..., None, None], np.float32)
        planes = Level(*backend.xp.empty((4, 1, height, width), np.float32))
        edges = np.linspace(0, height, math.ceil(height * width / _STRIP) + 1, dtype=int).tolist()
        for rows in map(slice, edges[:-1], edges[1:]):
            seen = self._observed(source.within((rows, slice(0, width))))
            strips = seen.data, curve.light(seen.data), ~seen.weights, seen.data > ceiling
            for plane, strip in zip(planes, strips, strict=True):
                plane[:, rows] = strip.mean(axis=1, dtype=np.float32)
        return planes

    def _observed(self, source: Source) -> Observation:
        return observe(source, self._levels, self._piles, self._defects, self._mild_blur)


def _computed(array: Array) -> Array:
    return array.compute() if is_lazy(array) else array
