"""The few pictures that stand for a series, when one plan is made for all of it."""

from dataclasses import replace

import numpy as np

from deblur.sensor.source import Source

_MOST = 5


def spread_over(members: int) -> list[int]:
    """From the first to the last."""
    return np.linspace(0, members - 1, min(members, _MOST)).round().astype(int).tolist()


def leader_of(source: Source) -> Source:
    """The one of those with the most contrast, which shows noise, blur and clipping best.

    The others are its companions, so that its range of values holds theirs too.
    """
    some = [source.of_members(slice(at, at + 1)) for at in spread_over(len(source.frames))]
    no_fills = np.empty((1, source.channels, 0))
    # The darker of two neighbours is no hot pixel.
    spreads = [one.sample(no_fills).min(axis=3).std(axis=2).sum() for one in some]
    leader = some[int(np.argmax(spreads))]
    others = (one for one, spread in zip(some, spreads, strict=True) if spread > 0)  # not blank
    return replace(leader, companions=tuple(one for one in others if one is not leader))
