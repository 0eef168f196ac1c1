"""Where each channel clips: at the top, and at the bottom.

A sensor that clips piles pixels up at one value, where a scene thins out toward its extremes. But
white paper and a black ground make piles too, so the survey tests each against the PSF.
"""

from dataclasses import dataclass, replace

import numpy as np

from deblur.backend import host
from deblur.members import PerMember
from deblur.sensor.levels import Levels

_LEAST_PILE = 4  # pixels of the sample; fewer can be chance
_NEAR_END = 0.02  # of the contrast; the pile must be half as large as all else that is this near
_MARGIN = 0.005  # of the contrast; about one grey level of 8 bits, which rounding may take
_NOISE = 5  # in σ; the highest pixel of a level ground lies within this
_LIT = 2e-4  # a share of clipped pixels that is worth extra work: a dozen of the sample's
_LEAST_CRUSHED = 0.01  # of the pixels; fewer at the bottom do no harm
# A flat field spreads a pile over a band. Its widths to try, as shares of the highest value:
_BANDS = (0.02, 0.04, 0.07, 0.11, 0.16, 0.22, 0.3)
_THINNED = 3  # so many pixels of the sample stand for one, to save time
_LEAST_BAND = 14  # pixels of that
_DENSER = 2.5  # the band must hold this many times the pixels of an equal one below it
_MOST_BAND = 0.15  # of the pixels; more are a bright part of the scene


@dataclass(frozen=True)
class Clipping(PerMember):
    """Arrays are (members, channels). Levels are in the picture's units, and infinite if none."""

    ceiling: np.ndarray  # a pixel from here up only says "at least this bright"
    floor: np.ndarray  # and one from here down, "at most this bright"
    share: np.ndarray  # of the sample's pixels, at the ceiling
    is_exact: np.ndarray  # whether the ceiling is stated or one value, and not a band's lower edge

    @property
    def is_lit(self) -> np.ndarray:
        return self.share > _LIT

    def only(self, ceilings: np.ndarray, floors: np.ndarray) -> "Clipping":
        return replace(
            self,
            ceiling=np.where(ceilings, self.ceiling, np.inf),
            floor=np.where(floors, self.floor, -np.inf),
            share=self.share * ceilings,
        )


def find_piles(
    sample: np.ndarray,
    levels: Levels,
    is_colour: np.ndarray,
    fills: np.ndarray,
    saturation: float | None,
) -> Clipping:
    """Wherever clipping may be. `sample` lacks the values of `fills`, which may hide a pile."""
    first, second = sample[..., 0], sample[..., 1]
    upper, lower = np.maximum(first, second), np.minimum(first, second)
    white, margin = levels.black + levels.contrast, _MARGIN * levels.contrast
    if saturation is None:
        ceiling = _pile(upper, levels.black, levels.contrast)
        # A level ground with a little noise has many pixels one grey level above it.
        above_ground = ceiling - levels.median
        ceiling[(above_ground > 0) & (above_ground <= _NOISE * levels.rough_noise)] = np.inf
        # A channel without a pile may clip where a fill lies, or where another colour does.
        others = np.where(is_colour[:, None], ceiling, np.inf)[:, None].repeat(len(white.T), axis=1)
        others = np.concatenate([others, fills], axis=-1)
        above = np.where(others >= upper.max(axis=-1, keepdims=True), others, np.inf)
        ceiling = np.minimum(ceiling, above.min(axis=-1)) - margin
    else:
        ceiling = np.full(white.shape, float(saturation))
    is_exact = np.isfinite(ceiling) | (saturation is not None)
    if not is_exact.all():
        thinned = np.ascontiguousarray(first[..., ::_THINNED])
        ceiling = np.where(is_exact, ceiling, _band(thinned, lower.max(axis=-1), levels))

    floor = -_pile(-lower, -white, levels.contrast) + margin / 2
    is_crushed = _count(first <= floor[..., None]) > _LEAST_CRUSHED * first.shape[-1]
    share = _count(first >= ceiling[..., None]) / first.shape[-1]
    return Clipping(ceiling, np.where(is_crushed, floor, -np.inf), share, is_exact)


def _count(flags: np.ndarray) -> np.ndarray:
    return host().sums(flags, keep=2)


def _pile(values: np.ndarray, start: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """The highest value, if many pixels have it. The picture's range begins at `start`."""
    top = values.max(axis=-1)
    at_top = _count(values == top[..., None])
    near_top = _count(values > (top - _NEAR_END * contrast)[..., None]) - at_top
    piled_up = (at_top >= _LEAST_PILE) & (at_top >= near_top / 2)
    if piled_up.any():  # where few values are in use, the next one may be far away
        following = np.where(values < top[..., None], values, -np.inf).max(axis=-1, keepdims=True)
        piled_up &= at_top >= _count(values == following) / 2
    far_out = top - start > contrast / 2  # in a flat picture, every pixel is at the top
    return np.where(piled_up & far_out, top, np.inf)


def _band(values: np.ndarray, top: np.ndarray, levels: Levels) -> np.ndarray:
    """The lower edge of the band under `top` in which pixels crowd the most, if they do."""
    edge, best = np.full(top.shape, np.inf), np.full(top.shape, float(_DENSER))
    for share in _BANDS:
        width = share * np.minimum(abs(top), 2 * (top - levels.black))
        within, with_next = (_count(values >= (top - n * width)[..., None]) for n in (1, 2))
        crowding = within / (with_next - within + 1)
        plausible = (within >= _LEAST_BAND) & (within <= _MOST_BAND * values.shape[-1])
        better = plausible & (crowding > best)
        edge, best = np.where(better, top - width, edge), np.where(better, crowding, best)
    return edge
