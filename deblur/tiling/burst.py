"""Runs a batch whose pictures have PSFs of their own: one runner for each run of like pictures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from deblur import progress
from deblur.backend import Array, backend_of, is_lazy
from deblur.job.layout import Cut, Layout
from deblur.job.options import UNCHANGED
from deblur.job.plan import Plan
from deblur.tiling.order import Order
from deblur.windows import whole


class Runner(Protocol):
    shared: Plan | None  # the plan of all its members, if they are a series

    def restore(self, order: Order) -> Any: ...


class Run(NamedTuple):
    """Its runner takes the members' frames as its picture. Without one, they stay as they are."""

    members: slice
    runner: Runner | None
    reason: str


def layout_of(layout: Layout, members: slice) -> Layout:
    """Of the frames of some 2-D pictures, taken as a picture themselves."""
    shape = members.stop - members.start, layout.channels, *layout.space
    return Layout(shape, (0,), 1, (2, 3), "QCYX" if layout.names_dyes else "QSYX")


class Burst:
    shared: Plan | None = None

    def __init__(self, frames: Array, runs: Sequence[Run], dtype: np.dtype[Any]) -> None:
        self._frames, self._runs, self._dtype = frames, runs, dtype

    def restore(self, order: Order) -> Any:
        home, total, parts = backend_of(self._frames), len(self._frames), []
        for members, runner, reason in self._runs:
            layout = layout_of(order.cut.layout, members)
            cut = Cut(whole(layout.shape[:2]) + order.cut.region, order.cut.region, layout, None)
            ledger = order.ledger.for_part(members, layout)
            with progress.part(members.start / total, members.stop / total):
                if runner:
                    parts.append(
                        runner.restore(replace(order, cut=cut, ledger=ledger, watcher=None))
                    )
                else:
                    ledger.open_unchanged(UNCHANGED, reason)
                    with home.active():
                        parts.append(self._frames[members][cut.index].astype(self._dtype))
        with home.active():  # Dask takes NumPy's function for its own
            joined = (np if is_lazy(self._frames) else home.xp).concatenate(parts)
            return order.cut.layout.picture(joined)
