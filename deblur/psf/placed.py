"""`Psf`: the blur of one picture, for each of its channels and each place in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deblur.backend import Array, backend_of
from deblur.operators.blur import Blur
from deblur.operators.field import Mix, centres_of, shares_at
from deblur.windows import Shape, Window

_ONE_POINT = 0.7  # of the light, in one tap
_REACH_SHARE = 0.95  # of the light; faint wings would make a halo huge, and do little


@dataclass(frozen=True, eq=False)
class Psf:
    """Each of its PSFs has the sum 1.

    Attributes:
        cells: (channels, rows, columns, *taps), with one channel if all have the same PSF, and one
            cell if that is the same all over.
        centres: Along Y and X, where the cells' centres lie. Empty if there is one cell.
    """

    cells: np.ndarray
    centres: tuple[np.ndarray, ...] = ()

    @classmethod
    def even(cls, psfs: np.ndarray) -> "Psf":
        """From one PSF, or one for each channel, along the first axis."""
        return cls(psfs[:, None, None])

    @classmethod
    def over(cls, cells: np.ndarray, picture: Shape) -> "Psf":
        """With cells that tile this picture."""
        if (cells == cells[:, :1, :1]).all():
            return cls(cells[:, :1, :1])
        return cls(cells, centres_of(cells.shape[1:3], picture))

    @property
    def varies(self) -> bool:
        return bool(self.centres)

    @property
    def channels(self) -> int:
        return len(self.cells)

    @property
    def taps(self) -> Shape:
        return self.cells.shape[3:]

    @property
    def every(self) -> np.ndarray:
        """The PSFs of all channels and cells, along one axis."""
        return self.cells.reshape(-1, *self.taps)

    @property
    def middle(self) -> np.ndarray:
        """The middle cell's, for each channel."""
        return self.cells[:, self.cells.shape[1] // 2, self.cells.shape[2] // 2]

    @cached_property
    def typical(self) -> np.ndarray:
        """For each channel, one PSF that stamps the picture's spectrum as all the cells do.

        A field's has their mean power and no phase, so it serves to measure but not to restore.
        """
        if not self.varies:
            return self.middle
        sides = [taps | 1 for taps in self.taps]
        power = (abs(np.fft.rfft2(self.cells, sides)) ** 2).mean(axis=(1, 2))
        return np.fft.fftshift(np.fft.irfft2(np.sqrt(power), sides), axes=(1, 2))

    def typical_of(self, channel: int) -> np.ndarray:
        return self.typical[channel if self.channels > 1 else 0]

    @property
    def peak(self) -> float:
        return float(self.cells.max())

    @property
    def area(self) -> float:
        """Over how many pixels it spreads a point."""
        return float(len(self.every) / np.sum(self.cells**2))

    @cached_property
    def spread(self) -> float:
        """How far its light lies from its centre within a plane, as a root mean square."""
        plane = self.cells.reshape(-1, *self.taps[-2:]).sum(axis=0) / len(self.every)
        light, places = plane.ravel(), np.indices(plane.shape).reshape(plane.ndim, -1)
        offsets = places - (places @ light)[:, None]
        return float(np.sqrt(abs((offsets**2 @ light).sum())))

    @cached_property
    def reach(self) -> Shape:
        """Along each axis, the distance from the centre that holds most of any cell's light."""
        psfs = self.cells.sum(axis=0).reshape(-1, *self.taps)
        return tuple(max(_reach(psf, axis) for psf in psfs) for axis in range(len(self.taps)))

    def at(self, *point: float) -> np.ndarray:
        """For each channel, how a point of the scene at this place spreads."""
        if not self.varies:
            return self.middle
        down, across = (
            shares_at(*one).ravel() for one in zip(self.centres, np.c_[list(point)], strict=True)
        )
        return np.einsum("i,j,cijyx->cyx", down, across, self.cells, optimize=True)

    def of_channels(self, which: slice) -> "Psf":
        return Psf(self.cells[which], self.centres) if self.channels > 1 else self

    def within(self, window: Window) -> "Psf":
        """For a part of the picture. It keeps every cell, so all parts have the same figures."""
        if not self.varies:
            return self
        moved = (own - span.start for own, span in zip(self.centres, window, strict=True))
        return Psf(self.cells, tuple(moved))

    def changed(self, change: Callable[[np.ndarray], np.ndarray], coarser: int = 1) -> "Psf":
        """`change` maps `every` to as many others, which are on pixels so many times `coarser`."""
        psfs = change(self.every)
        centres = tuple((own + 0.5) / coarser - 0.5 for own in self.centres)
        return Psf(psfs.reshape(*self.cells.shape[:3], *psfs.shape[1:]), centres)

    def mix(self, channel: int, places: Sequence[np.ndarray]) -> Mix:
        """Of a field, for a grid whose points lie at these places along each axis."""
        return Mix.of(self.cells[channel if self.channels > 1 else 0], self.centres, places)

    def map_of(self, values: np.ndarray, like: Array) -> Array:
        """From a value for each of `every`: one for each pixel of `like`, ready to broadcast."""
        backend, values = backend_of(like), values.reshape(1, *self.cells.shape[:3])
        if not self.varies:
            return backend.asarray(values, like.dtype)
        down, across = map(shares_at, self.centres, map(np.arange, like.shape[-2:]))
        return backend.asarray(down.T, like.dtype) @ backend.asarray(values @ across, like.dtype)

    def operator(self, channel: int, shape: Shape, boundary: str = "reflect") -> Blur:
        if self.varies:
            return Blur(self.mix(channel, [np.arange(n) for n in shape]), shape, boundary)
        return Blur(self.typical_of(channel), shape, boundary)

    def blurred(self, x: Array, boundary: str = "reflect") -> Array:
        """Of (members, channels, ..., *space)."""
        shape = x.shape[-len(self.taps) :]
        if self.channels == 1:
            return self.operator(0, shape, boundary) @ x
        channels = [self.operator(c, shape, boundary) @ x[:, c] for c in range(self.channels)]
        return backend_of(x).xp.stack(channels, axis=1)


def is_nearly_a_point(psfs: np.ndarray) -> bool:
    """Then it has no light to gather, and its inverse does not amplify rounding."""
    return bool(psfs.max() >= _ONE_POINT)


def _reach(psf: np.ndarray, axis: int) -> int:
    taps = psf.shape[axis]
    light = np.moveaxis(psf, axis, 0).reshape(taps, -1).sum(axis=1)
    within = np.bincount(abs(np.arange(taps) - taps // 2), light).cumsum()
    return int(np.argmax(within >= _REACH_SHARE * within[-1]))
