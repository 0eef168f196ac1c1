"""Bayer mosaics, in which the four sites of each 2 by 2 cell see different colours.

Each site makes a picture of half the size, which is restored as a channel of its own. So the order
of the colours does not matter.
"""

from dataclasses import replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.psf.placed import Psf
from deblur.sensor.lines import Lines
from deblur.sensor.source import Source
from deblur.windows import Shape, Window

_SITES = ((0, 0), (0, 1), (1, 0), (1, 1))
_LEAST_SIDE = 16  # a smaller picture shows no pattern beyond doubt
# The curvature from pixel to pixel, over that between every second pixel. White noise gives 1,
# and a blurred scene less.
_ALTERNATING = 1.1
_CHANCE = 3  # in standard errors of that ratio
_BETWEEN = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16  # cubic: a site's share of the taps around it


def may_be_mosaic(source: Source) -> bool:
    return source.channels == 1 and len(source.space) == 2 and min(source.space) >= _LEAST_SIDE


def shows_mosaic(lines: Lines) -> np.ndarray:
    """For each member, whether its values alternate along both its rows and its columns."""
    return _alternates(lines.rows) & _alternates(lines.columns)


def _alternates(lines: Array) -> np.ndarray:
    backend = backend_of(lines)
    xp, twice = backend.xp, 2 * lines[..., 2:-2]
    with np.errstate(invalid="ignore"):
        near = abs(lines[..., 1:-3] + lines[..., 3:-1] - twice)
        far = abs(lines[..., :-4] + lines[..., 4:] - twice)
    usable = xp.isfinite(near + far)
    if not backend.all(usable):
        near, far = (xp.where(usable, one, 0) for one in (near, far))
    near, far, count = backend.fetch(*map(backend.sums, (near, far, usable)))
    return near > far * (_ALTERNATING + _CHANCE / np.sqrt(np.maximum(count, 1)))


def as_sites(source: Source, corner: Shape = (0, 0)) -> Source:
    """With a channel for each site. `corner` is where the source lies in the whole picture.

    A cell that the source cuts is completed from its neighbour.
    """
    pads = [(at % 2, (at + n) % 2) for at, n in zip(corner, source.space, strict=True)]

    def split(frames: Array) -> Array:
        backend = backend_of(frames)
        with backend.active():
            cells = backend.xp.pad(frames, [(0, 0), (0, 0), *pads], mode="reflect")
            return backend.xp.concatenate([cells[..., y::2, x::2] for y, x in _SITES], axis=1)

    frames, maps = split(source.frames), source.maps.each(split)
    others = tuple(as_sites(other, corner) for other in source.companions)
    return replace(source, frames=frames, maps=maps, companions=others)


def of_sites(window: Window) -> Window:
    """The cells that `as_sites` makes of this part of the picture."""
    return tuple(slice(span.start // 2, (span.stop + 1) // 2) for span in window)


def as_mosaic(sites: Array, corner: Shape, space: Shape) -> Array:
    """The inverse of `as_sites`, for a source of this `space`."""
    members, _, height, width = sites.shape
    cells = sites.reshape(members, 2, 2, height, width).transpose(0, 3, 1, 4, 2)
    inside = (slice(at % 2, at % 2 + n) for at, n in zip(corner, space, strict=True))
    return cells.reshape(members, 1, 2 * height, 2 * width)[(..., *inside)]


def psf_for_sites(psf: Psf) -> Psf:
    """On pixels of twice the size."""
    return psf.changed(lambda psfs: np.array([_halved(one) for one in psfs]), coarser=2)


def _halved(psf: np.ndarray) -> np.ndarray:
    for axis, taps in enumerate(psf.shape):
        reach = (taps // 2 + 1) // 2
        distance = np.subtract.outer(2 * np.arange(-reach, reach + 1), np.arange(taps) - taps // 2)
        shares = np.interp(distance, np.arange(-3, 4), _BETWEEN, left=0, right=0)
        psf = np.moveaxis(np.tensordot(shares, psf, (1, axis)), 0, axis)
    psf = psf.clip(0)
    return psf / psf.sum()
