"""A grey picture at ever smaller scales, and the parts of it that show the most."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from deblur.backend import Array, backend_of
from deblur.backend.tables import Remap

STEP = math.sqrt(2)  # from one level to the next

_SMALLEST = 42  # pixels; no level has a shorter side
_MAP = 200  # the side on which parts are picked, at least
_CENTRE = 0.5  # a part in a corner counts this much less, since blur varies over a frame


class Level(NamedTuple):
    """Each array is (parts, height, width). Light goes from about 0 to about 1."""

    stored: Array
    straightened: Array  # with the usual tone curve undone
    missing: Array  # the share of each pixel that is masked or defective
    clipped: Array  # and the share that is brighter than it shows

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored.shape[1:]

    def light(self, is_bent: bool) -> Array:
        return self.straightened if is_bent else self.stored

    def cut(self, corners: Sequence[Sequence[int]], height: int, width: int) -> "Level":
        """Each corner is a part, a row and a column."""
        xp = backend_of(self.stored).xp
        windows = [(n, slice(y, y + height), slice(x, x + width)) for n, y, x in corners]
        return Level(*(xp.stack([plane[one] for one in windows]) for plane in self))


class Pyramid:
    """Its levels are whole. The first is the picture itself."""

    def __init__(self, picture: Level) -> None:
        self.levels = [picture]
        while min(self.levels[-1].shape) >= _SMALLEST * STEP:
            stored, straightened, missing, clipped = map(_shrunk, self.levels[-1])
            self.levels.append(Level(stored, straightened, missing.clip(0, 1), clipped.clip(0, 1)))
        large = [one for one in self.levels if min(one.shape) >= _MAP]
        self._merit = _merit(large[-1] if large else picture)

    def parts(self, number: int, area: int, side: int) -> Level:
        """Of one level: about this area, in squares of at least this side. They seldom overlap."""
        level = self.levels[number]
        if level.stored.size < 1.4 * area:
            return level
        count = max(area // side**2, 1)
        height = min(math.isqrt(area // count), level.shape[0])
        width = min(area // count // height, level.shape[1])
        height = min(area // count // width, level.shape[0])
        zoom, sides = len(self._merit) / level.shape[0], np.array([height, width])
        merit, corners = self._merit.copy(), []
        spans = np.minimum(np.ceil(zoom * sides).astype(int), merit.shape)
        for _ in range(count):
            sums = np.pad(merit, (1, 0)).cumsum(0).cumsum(1)
            sums = sums[spans[0] :] - sums[: -spans[0]]
            sums = sums[:, spans[1] :] - sums[:, : -spans[1]]
            best = np.array(np.unravel_index(sums.argmax(), sums.shape))
            merit[tuple(map(slice, best, best + spans))] *= 0.05
            corners.append([0, *np.minimum(best / zoom, level.shape - sides).astype(int).tolist()])
        return level.cut(corners, height, width)


def _merit(level: Level) -> np.ndarray:
    """Edges show a blur, but not where they are clipped."""
    stored, missing, clipped = (
        backend_of(one).to_host(one[0]) for one in (level.stored, level.missing, level.clipped)
    )
    edges = ndimage.gaussian_gradient_magnitude(stored.clip(0, 1).astype(float), 1)
    y, x = np.ix_(*(np.linspace(-1, 1, n) ** 2 for n in edges.shape))
    flaws = ndimage.maximum_filter(np.maximum(missing, 0.8 * clipped), 5)
    return edges * (1 - flaws) * (1 - _CENTRE * (y + x) / 2)


def _shrunk(planes: Array) -> Array:
    backend = backend_of(planes)
    matrices = [_cubic(n) for n in planes.shape[1:]]
    out = backend.xp.zeros((len(planes), *(m.shape[0] for m in matrices)), planes.dtype)
    if planes.any():  # often no pixel is missing or clipped
        tables = backend.upload(Remap.of(matrices, planes.dtype))
        backend.remap(backend.asarray(planes), tables, out)
    return out


def _cubic(n: int) -> sparse.csr_array:
    """Keys (1981), "Cubic convolution interpolation for digital image processing"."""
    count, reach = int(n / STEP), math.ceil(2 * STEP)
    centres = (np.arange(count)[:, None] + 0.5) * STEP - 0.5
    columns = np.floor(centres).astype(int) + np.arange(1 - reach, reach + 1)
    x = abs(columns - centres) / STEP
    near, far = (1.5 * x - 2.5) * x**2 + 1, ((2.5 - 0.5 * x) * x - 4) * x + 2
    weights = np.where(x < 1, near, far * (x < 2))
    weights /= weights.sum(axis=1, keepdims=True)
    places = np.arange(count).repeat(2 * reach), columns.clip(0, n - 1).ravel()
    return sparse.csr_array((weights.ravel(), places), (count, n))
