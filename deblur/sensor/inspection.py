"""What can be measured of a picture while little is known of its PSF, so that it serves many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from deblur.psf.placed import Psf
from deblur.sensor.clipping import Clipping, find_piles
from deblur.sensor.colours import are_colours
from deblur.sensor.defects import Defects
from deblur.sensor.levels import Levels, measure_levels
from deblur.sensor.lines import Lines
from deblur.sensor.observation import Observation, observe
from deblur.sensor.patches import Patches, patch_windows
from deblur.sensor.source import Source
from deblur.sensor.spikes import spike_widths
from deblur.sensor.trend import contrast_beside_trend, is_only_blurred
from deblur.windows import Window

Result = TypeVar("Result")

_FEW_LEVELS = 12


@dataclass(frozen=True)
class Givens:
    """What a caller says of the sensor."""

    saturation: float | None = None
    despike: bool = True
    keeps_zero: bool = False  # whether black is 0, whatever the picture holds
    keeps_trend: bool = True  # whether the method needs the whole scene
    are_dyes: bool = False  # whether the channels are named as pictures of their own
    is_mosaic: bool = False  # whether the picture is known to be one
    is_of_sky: bool = False  # whether its file states a scale on the sky
    gain: float | None = None  # the units for one photon that the picture's file states
    voxel: tuple[float, ...] | None = None  # its sides along z, y and x, if they are known


class Range(NamedTuple):
    levels: Levels
    piles: Clipping
    is_colour: np.ndarray  # for each member
    sample: np.ndarray  # see `Source.sample`


@dataclass
class Inspection:
    """If it `keeps` its results, they serve the next PSF too. Patches take a few megabytes."""

    keeps: bool
    _kept: dict[str, tuple[object, Any]] = field(default_factory=dict)

    def range(
        self,
        source: Source,
        lines: Lines,
        fills: np.ndarray,
        psf: Psf,
        givens: Givens,
        starry: np.ndarray,
    ) -> Range:
        """The `starry` members keep their trend, which would take in a part of each star."""
        (levels, piles, is_colour, sample), rest = self._once(
            "range", (source.space, fills.tobytes()), lambda: _range(source, lines, fills, givens)
        )
        if np.isfinite(rest).any():
            rest = np.where(is_only_blurred(lines, levels.grey_level, psf), np.nan, rest)
            rest[starry] = np.nan
            rest = np.where(is_colour[:, None], rest.max(axis=1, keepdims=True), rest)
            levels = levels.beside_trend(rest)
            piles = piles.only(~levels.has_trend, ~levels.has_trend)
        levels = levels.from_zero() if givens.keeps_zero else levels
        return Range(levels, piles, is_colour, sample)

    def patches(self, source: Source, found: Range, defects: Defects, psf: Psf) -> list[Patches]:
        """For each channel. Every pile counts as clipped in them."""
        windows = patch_windows(source.space, psf.taps)

        def observed(some: list[Window]) -> Observation:
            rows = np.arange(len(source.frames)).repeat(len(some))
            levels, piles = found.levels.of_members(rows), found.piles.of_members(rows)
            parts, own = source.within_each(some), psf.within(some[0])
            return observe(parts, levels, piles, defects.of_members(rows), own)

        def measure() -> list[Patches]:
            every = [observed([at]) for at in windows] if psf.varies else [observed(windows)]
            return [Patches.of(every, len(source.frames), c) for c in range(source.channels)]

        edges = psf.typical.tobytes() if defects.fills.size else None  # are judged by the PSF
        trends = found.levels.has_trend.tobytes()
        depends_on = source.space, windows, spike_widths(psf.every), edges, trends
        return self._once("patches", depends_on, measure)

    def _once(self, name: str, depends_on: object, measure: Callable[[], Result]) -> Result:
        kept = self._kept.get(name)
        if kept is None or kept[0] != depends_on:
            kept = depends_on, measure()
            if self.keeps:
                self._kept[name] = kept
        return kept[1]


def _range(
    source: Source, lines: Lines, fills: np.ndarray, givens: Givens
) -> tuple[Range, np.ndarray]:
    """That of the whole picture, and the contrast that it has beside a trend."""
    sample = light = source.sample(fills)
    levels = stored = measure_levels(sample)
    is_colour = np.zeros(len(sample), bool)
    if source.channels > 1 and not givens.are_dyes:
        is_colour = are_colours(lines, levels.contrast)
    levels = levels.shared(is_colour)
    if source.maps.background is not None:  # a sensor clips the sum
        sample = source.without_background().sample(fills)
        stored = measure_levels(sample)
    piles = find_piles(sample, stored, is_colour, fills, givens.saturation)
    if len(source.space) == 3 and givens.saturation is None:  # so few levels are single photons
        is_high = piles.ceiling - stored.black > _FEW_LEVELS * stored.grey_level
        piles = piles.only(is_high, is_high | np.isinf(piles.ceiling))
    rest = np.full(levels.contrast.shape, np.nan)
    if not givens.keeps_trend:
        rest = contrast_beside_trend(lines, levels.contrast, levels.grey_level)
    return Range(levels, piles, is_colour, light), rest
