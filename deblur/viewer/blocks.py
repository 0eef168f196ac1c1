"""Boxes of a picture's array, and the store of those that have been restored."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from deblur.job.layout import Layout
from deblur.report import PictureReport, Restoration
from deblur.windows import Window, shape_of

GRID = 64  # pixels. Blocks begin on it, so that each can be shrunk for the screen by itself
_MOST_VALUES = 1 << 26  # that are kept of previews


class Block(NamedTuple):
    """The `values` of the box, which has a slice for each axis of the picture."""

    box: Window
    values: Any

    def within(self, box: Window) -> "Block | None":
        if (shared := overlap(self.box, box)) is None:
            return None
        pairs = zip(shared, self.box, strict=True)
        index = tuple(slice(part.start - own.start, part.stop - own.start) for part, own in pairs)
        return Block(shared, self.values[index])


@dataclass(frozen=True, eq=False)
class Restored:
    """A block, and all that was said while it was made.

    Attributes:
        layout: Of the picture under this PSF. Along its batch's axes lie separate pictures.
        psf_doubts: The warnings about the PSF itself.
        is_final: Whether it is the whole picture, as Save writes it.
    """

    block: Block
    result: Restoration[Any]
    layout: Layout
    psf_doubts: tuple[str, ...]
    is_final: bool

    def member_at(self, index: tuple[int, ...]) -> tuple[PictureReport, Any]:
        """The report and the PSF of the picture that holds this index."""
        box, axes = self.block.box, self.layout.batch_axes
        place = tuple(index[axis] - box[axis].start for axis in axes)
        member = int(np.ravel_multi_index(place, self.result.report.batch, mode="clip"))
        return self.result.reports[member], self.result.psfs[member]


class Store:
    """What has been restored with one recipe. The oldest previews make room for new ones."""

    def __init__(self, recipe: object = None) -> None:
        self.recipe = recipe
        self.final: Restored | None = None
        self._previews: list[Restored] = []

    def add(self, restored: Restored) -> None:
        if restored.is_final:
            self.final, self._previews = restored, []
            return
        kept = [*self._previews, restored]  # a new list, since other threads may read the old one
        while len(kept) > 1 and sum(one.block.values.size for one in kept) > _MOST_VALUES:
            del kept[0]
        self._previews = kept

    def touching(self, box: Window) -> list[Restored]:
        every = [self.final] if self.final else self._previews
        return [one for one in every if overlap(one.block.box, box)]


def overlap(a: Window, b: Window) -> Window | None:
    shared = tuple(
        slice(max(p.start, q.start), min(p.stop, q.stop)) for p, q in zip(a, b, strict=True)
    )
    return shared if all(part.start < part.stop for part in shared) else None


def volume(box: Window) -> int:
    return math.prod(shape_of(box))


def changed(box: Window, parts: dict[int, slice]) -> Window:
    """With other slices along some axes."""
    return tuple(parts.get(axis, part) for axis, part in enumerate(box))


def rounded_out(part: slice, step: int, length: int) -> slice:
    return slice(part.start // step * step, min(-(-part.stop // step) * step, length))


def uncovered(box: Window, covers: Iterable[Window]) -> list[Window]:
    """Boxes that make up what the covers leave of `box`."""
    rest = [box]
    for cover in covers:
        rest = [piece for one in rest for piece in _without(one, cover)]
    return rest


def divided(box: Window, axes: tuple[int, int], area: int) -> list[Window]:
    """Nearly equal boxes of about this area along two axes, with their edges on the grid."""
    height, width = (shape_of(box)[axis] for axis in axes)
    count = math.ceil(height * width / area)
    rows = min(max(round(math.sqrt(count * height / width)), 1), count)
    cuts = [_cut(box[axis], n) for axis, n in zip(axes, (rows, -(-count // rows)), strict=True)]
    return [changed(box, dict(zip(axes, parts, strict=True))) for parts in itertools.product(*cuts)]


def nearest_first(boxes: Iterable[Window], to: Window) -> list[Window]:
    def middle(box: Window) -> list[float]:
        return [(part.start + part.stop) / 2 for part in box]

    return sorted(boxes, key=lambda box: math.dist(middle(box), middle(to)))


def _without(box: Window, cover: Window) -> Iterator[Window]:
    if (shared := overlap(box, cover)) is None:
        yield box
        return
    for axis, inner in enumerate(shared):
        for side in (slice(box[axis].start, inner.start), slice(inner.stop, box[axis].stop)):
            if side.start < side.stop:
                yield changed(box, {axis: side})
        box = changed(box, {axis: inner})


def _cut(part: slice, count: int) -> list[slice]:
    length = part.stop - part.start
    inner = {(part.start + length * i // count) // GRID * GRID for i in range(1, count)}
    edges = sorted({part.start, part.stop} | {edge for edge in inner if edge > part.start})
    return [slice(begin, end) for begin, end in itertools.pairwise(edges)]
