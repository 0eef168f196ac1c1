"""What is measured once for each picture, on samples of it, before any method runs."""

import itertools
import math
from dataclasses import dataclass, field, fields, replace

import numpy as np

from deblur.backend import Array, backend_of
from deblur.noise import Spectrum, fit_spectrum
from deblur.operators.blur import Blur
from deblur.pipeline.options import Options
from deblur.pipeline.sensor import Levels, filled
from deblur.pipeline.source import Source
from deblur.pipeline.tiles import Window
from deblur.variational.grid import CLIPPED, SEEN, UNSEEN
from deblur.variational.rl import most_steps
from deblur.variational.wiener import best_weight

LEAST_NOISE = 1e-4  # of the contrast; no PSF is known better than that

_LIT = 2e-4  # a share of clipped pixels that is worth extra work
_NARROW = 0.2  # under a PSF with a tap this large, lights cannot ring far
_EMPTY = 0.2  # with its median this close to its darkest parts, a picture shows its background
_SAMPLE = 1 << 16  # pixels, for the levels
_PATCH_SIDES = {1: (8192,), 2: (256, 256), 3: (48, 96, 96)}
_PATCHES = {1: (9,), 2: (3, 3), 3: (1, 2, 2)}


@dataclass(frozen=True)
class Survey:
    """But for `psfs`, each array has an entry for each member, and is in units of the contrast."""

    psfs: np.ndarray = field(metadata={"shared": True})
    levels: Levels
    measured: np.ndarray  # (members, channels): the white noise that the spectrum shows
    sigma: np.ndarray  # (members, channels): the white noise, measured or stated
    noise: np.ndarray  # (members, channels): with what the PSF does not explain
    smoothing: np.ndarray  # the best weight for the quadratic fit
    lit: np.ndarray  # whether enough pixels are clipped to need care
    bulk: np.ndarray  # (members, channels, 2): the median and the 90th percentile, above the 1st
    background: np.ndarray  # (members, channels): the least that the scene can be
    signal: np.ndarray  # (members, channels): the mean above that
    busiest: np.ndarray  # (members, ndim): the centre of the patch with the most in it
    steps: np.ndarray  # (members, channels): Richardson-Lucy's; at first only a bound

    def members(self, which: slice) -> "Survey":
        parts = {f.name: getattr(self, f.name) for f in fields(self) if not f.metadata}
        levels = Levels(*(values[which] for values in parts.pop("levels")))
        return replace(self, levels=levels, **{name: part[which] for name, part in parts.items()})


def surveyed(source: Source, psfs: np.ndarray, options: Options) -> Survey:
    backend, (members, channels, *shape) = source.backend, source.frames.shape
    sample = sampled(source)
    levels = levels_of(sample, options)
    black, contrast = levels.black[:, None], levels.contrast[:, None]
    means = (sample.mean(axis=-1) - black[..., None]) / contrast[..., None]
    low, median, high = np.percentile(means, [1, 50, 90], axis=2)
    lit = (sample[..., 0] >= levels.clip[:, None, None]).mean(axis=(1, 2)) > _LIT
    lit &= psfs.max() < _NARROW

    windows = patch_windows(shape, psfs.shape[1:])
    seen = [source.observe(window, levels, psfs) for window in windows]
    patches = backend.xp.stack([one.data for one in seen], axis=2)
    kinds = backend.xp.stack([one.kinds for one in seen], axis=2)
    del seen
    fits = [_noise(patches[:, c], kinds[:, c], psfs[c % len(psfs)], lit) for c in range(channels)]
    spectra, sigmas, noises = zip(*fits, strict=True)
    measured, noise = np.column_stack(sigmas), np.column_stack(noises)
    spread = backend.to_host(patches.reshape(members, channels, len(windows), -1).std(axis=-1))
    centres = np.array([[(part.start + part.stop) // 2 for part in window] for window in windows])

    zero = -black / contrast
    background = np.where(
        (median - low < _EMPTY) & (low > zero) | (low < zero - 3 * noise), low, zero
    )
    if options.background is not None:
        background = np.ones_like(low) * (zero + options.background / contrast)
    signal = np.maximum(means.mean(axis=2) - background, 1e-12)
    stated = _stated_noise(options, sample[..., 0] / contrast[..., None], signal, contrast)
    noise = np.maximum(noise.clip(options.least_noise) if stated is None else stated, LEAST_NOISE)
    weights = [best_weight(spectrum, noise[:, c]) for c, spectrum in enumerate(spectra)]
    steps = [most_steps(s, None if stated is None else noise[:, c]) for c, s in enumerate(spectra)]
    return Survey(
        psfs,
        levels,
        measured=measured,
        sigma=measured if stated is None else stated,
        noise=noise,
        smoothing=np.exp(np.log(weights).mean(axis=0)),
        lit=lit,
        bulk=np.stack([median - low, high - low], axis=-1),
        background=background,
        signal=signal,
        busiest=centres[spread.sum(axis=1).argmax(axis=1)],
        steps=np.column_stack(steps),
    )


def _stated_noise(
    options: Options, values: np.ndarray, signal: np.ndarray, contrast: np.ndarray
) -> np.ndarray | None:
    stated = options.stated_noise
    if stated.sigma is not None:
        return np.ones_like(signal) * stated.sigma / contrast
    if stated.share is not None:
        typical = np.sqrt(np.mean(values**2, axis=(1, 2)))
        return np.ones_like(signal) * stated.share * typical[:, None]
    return None if options.gain is None else np.sqrt(options.gain / contrast * signal)


def _noise(
    patches: Array, kinds: Array, psf: np.ndarray, lit: np.ndarray
) -> tuple[Spectrum, np.ndarray, np.ndarray]:
    """One channel's spectrum, its white noise, and its noise with what the PSF does not explain."""
    backend, axes = backend_of(patches), tuple(range(1, patches.ndim))

    def levels(spectrum: Spectrum, seen: Array) -> np.ndarray:
        share = backend.to_host(seen.mean(axis=axes))  # filled-in pixels have no noise
        both = [spectrum.sigma, spectrum.noise] / np.sqrt(np.maximum(share, 0.1))
        return np.where(share > 0.1, both, np.inf)

    spectrum = fit_spectrum(patches, psf)
    found = levels(spectrum, (kinds != UNSEEN) | (kinds == UNSEEN).all(axis=axes, keepdims=True))
    if lit.any():
        # The hard edge of a clipped light looks like noise, so fit again without the lights.
        lights, reach = (kinds == CLIPPED).astype(patches.dtype), (psf > 0.02 * psf.max()) * 1.0
        for spread in (reach, np.flip(reach)):
            lights = Blur(spread, patches.shape[2:], "zero") @ lights
        away = (lights < 0.5) & (kinds == SEEN)
        without = levels(fit_spectrum(filled(patches, away, psf.ndim), psf), away)
        found = np.where(lit & (without[1] < found[1]), without, found)
    sigma, noise = np.minimum(found, 1)
    return spectrum, sigma, noise


def sampled(source: Source) -> np.ndarray:
    """Pairs of neighbours from all over each picture, on the host: (members, channels, pairs, 2).

    A pair with a missing pixel is replaced by one that is whole.
    """
    *_, width = shape = source.frames.shape[2:]
    stride = 1
    while math.prod(math.ceil(n / stride) for n in shape) > _SAMPLE:
        stride += 1 + stride // 8
    rows, sides = [slice(0, None, stride)] * (len(shape) - 1), []
    for first in (0, min(1, width - 1)):
        values, mask = source.load((*rows, slice(first, max(width - 1, 1) + first, stride)))
        values = values if mask is None else source.backend.xp.where(mask == 0, values, np.nan)
        sides.append(source.backend.to_host(values).reshape(*values.shape[:2], -1))
    pairs = np.stack(sides, axis=-1).astype(float)
    whole = np.isfinite(pairs).all(axis=-1)
    for index in map(tuple, np.argwhere(~whole.all(axis=-1))):
        good = pairs[index][whole[index]]
        if len(good) == 0:
            good = np.repeat(pairs[index][np.isfinite(pairs[index])], 2).reshape(-1, 2)
        pairs[index] = np.resize(good, pairs[index].shape)
    return pairs


def levels_of(sample: np.ndarray, options: Options) -> Levels:
    first, second = (sample[..., side].reshape(len(sample), -1) for side in (0, 1))
    # Both pixels of a pair must agree on an extreme, so that hot pixels do not set it.
    lower, upper = np.minimum(first, second), np.maximum(first, second)
    black, white = np.percentile(upper, 0.1, axis=1), np.percentile(lower, 99.9, axis=1)
    top = upper.max(axis=1)
    if options.boundary == "zero":  # the one rule that tells a picture from it plus a constant
        black, white = 0 * black, np.maximum(abs(black), abs(white))
    contrast = white - black
    for fallback in (top - lower.min(axis=1), abs(top), 1):
        contrast = np.where(contrast > 1e-6 * abs(top), contrast, fallback)
    at_top = (upper == top[:, None]).sum(axis=1)
    near_top = (upper > (top - 0.02 * contrast)[:, None]).sum(axis=1) - at_top
    clips = (at_top >= 4) & (at_top >= near_top / 2) & (top - black > contrast / 2)
    clip = np.where(clips, top - 0.005 * contrast, np.inf)
    if options.saturation is not None:
        clip[:] = options.saturation
    rough_noise = 1.05 * np.median(upper - lower, axis=1)
    return Levels(black, contrast, clip, np.maximum(4 * rough_noise, 0.02 * contrast))


def patch_windows(shape: list[int], taps: tuple[int, ...]) -> list[Window]:
    """Patches that are several PSFs wide, spread evenly over the picture."""
    axes = []
    for n, reach, side, most in zip(
        shape, taps, _PATCH_SIDES[len(shape)], _PATCHES[len(shape)], strict=True
    ):
        side = min(
            n, side if len(shape) == 3 else min(max(side, 64 * math.ceil(reach / 16)), 3 * side)
        )
        count = min(most, round(1.5 * n / side - 0.5))
        starts = ((np.arange(count) + 0.5) * n / count - side / 2).clip(0, n - side)
        axes.append([slice(int(start), int(start) + side) for start in starts])
    return list(itertools.product(*axes))
