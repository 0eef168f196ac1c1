"""Slices that went wrong: blank ones, and those that a flickering lamp made brighter or dimmer.

Both show in the means of large blocks. A PSF spreads light along z, so no scene can make those
jump from one slice to the next.
"""

import numpy as np
import scipy  # its submodules load on first use

from deblur.backend import Array, backend_of
from deblur.members import runs_of

_BLOCKS = 6  # along each side of a slice
_FAINT = 0.1  # a blank slice has less than this share of what the PSF carries over to it
_MOST_DARK = 2  # slices in a row that a shutter may have missed
_CLEAR = 5  # in σ of a block's mean
_LEAST_SLICES = 7  # to tell a flicker from a trend
_LEAST_FLICKER = 0.01  # of the light
_MOSTLY = 0.7  # of the slices jump by more than that, under a lamp that flickers
_AGREEMENT = 1.6  # tuned; the jump that blocks share is so many times larger than their scatter
_JUMP = np.array([1, -4, 6, -4, 1]) / 70**0.5  # which keeps the σ of white noise


class Slices:
    """Of a stack (1, 1, z, y, x) that holds the light above the ground, and has this much noise."""

    def __init__(self, light: Array, psf: np.ndarray, sigma: float) -> None:
        backend, (depth, *plane) = backend_of(light), light.shape[2:]
        rows, columns = (min(_BLOCKS, n) for n in plane)
        tall, wide = plane[0] // rows, plane[1] // columns
        blocks = light[0, 0, :, : rows * tall, : columns * wide]
        blocks = blocks.reshape(depth, rows, tall, columns, wide).mean(axis=4).mean(axis=2)
        self._means = backend.to_host(blocks).reshape(depth, -1).astype(float)
        self._noise = sigma / (tall * wide) ** 0.5
        planes = light[0, 0]
        self._is_constant = backend.to_host(backend.minima(planes) == backend.maxima(planes))
        self._profile = np.pad(psf.sum(axis=(1, 2)), 1)

    def blank(self) -> np.ndarray:
        """Those that were never filled, and a few in a row that got no light."""
        means, depth = self._means, len(self._means)
        contrast, found = means.std(axis=1), np.zeros(depth, bool)
        middle = len(self._profile) // 2
        carried = _FAINT * self._profile[middle - 1 : middle + 2].min() / self._profile.max()

        def beside(run: slice) -> list[int]:
            return [z for z in (run.start - 1, run.stop) if 0 <= z < depth]

        for is_constant, run in runs_of(self._is_constant.tolist()):
            if is_constant and beside(run):
                gaps = abs(np.median(means[beside(run)], axis=1) - means[run].mean())
                found[run] = gaps.max() > _CLEAR * self._noise and carried > 0
        for length in range(1, min(_MOST_DARK, depth - 2) + 1):
            for start in range(depth - length + 1):
                run = slice(start, start + length)
                least = contrast[beside(run)].min()
                is_dark = contrast[run].max() < carried * least + 1.5 * self._noise
                found[run] |= is_dark and carried * least > 1.5 * self._noise
        return found

    def lamp(self, blank: np.ndarray) -> np.ndarray | None:
        """How bright it was for each slice, around 1. None if it was steady."""
        places, means = np.flatnonzero(~blank), self._means[~blank]
        lit = means[:, means.min(axis=0) > _CLEAR * self._noise]
        if len(places) < _LEAST_SLICES or lit.shape[1] < _BLOCKS / 2:
            return None
        jumps = scipy.signal.convolve(np.log(lit), _JUMP[:, None], "valid")
        shared = np.median(jumps, axis=1)
        scatter = np.median(abs(jumps - shared[:, None]), axis=1)
        light = np.log(means.clip(self._noise).sum(axis=1))
        least = max(_LEAST_FLICKER, self._jump_of_layer())
        is_frequent = np.mean(abs(np.convolve(light, _JUMP, "valid")) > least) >= _MOSTLY
        if not is_frequent or np.median(abs(shared) - _AGREEMENT * scatter) <= 0:
            return None
        lamp = np.ones(len(blank))
        trend = scipy.interpolate.make_smoothing_spline(places, light)
        lamp[places] = np.exp(light - trend(places))
        return lamp

    def _jump_of_layer(self) -> float:
        """What a flat layer in the scene makes itself: at a confocal focus, or under a cut PSF."""
        reach = len(self._means) // 2
        profile = np.pad(self._profile / self._profile.max(), reach).clip(0) + _FAINT / 10
        middle = len(profile) // 2
        jumps = abs(np.convolve(np.log(profile), _JUMP, "same"))
        near, around = (jumps[middle - r : middle + r + 1] for r in (2, reach - 2))
        return float(max(near.max(), 2 * np.quantile(around, 1 - _MOSTLY)))
