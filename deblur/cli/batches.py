"""Files that are read ahead, and gathered into runs of like pictures."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from deblur.files.picture import Picture

_MOST_VALUES = 1 << 21  # pictures of one kind run together up to this size
_MOST_FILES = 64


@dataclass
class Item:
    source: Path
    target: Path
    picture: Picture = field(init=False)
    warnings: list[str] = field(default_factory=list)  # heard, and not yet printed


def batches(
    items: Iterable[Item],
    load: Callable[[Item], None],
    fail: Callable[[Item, Exception], None],
    can_stack: Callable[[Picture], bool],
) -> Iterator[list[Item]]:
    """A second thread calls `load` about one batch ahead."""
    waiting, reading = deque(items), deque[tuple[Item, Future[None]]]()
    batch: list[Item] = []
    pool, room = ThreadPoolExecutor(1), 1
    try:
        while waiting or reading:
            while waiting and len(reading) <= room:
                item = waiting.popleft()
                reading.append((item, pool.submit(load, item)))
            item, future = reading.popleft()
            try:
                future.result()
            except Exception as error:
                fail(item, error)
                continue
            if batch and _kind(item.picture) != _kind(batch[0].picture):
                yield batch
                batch = []
            batch.append(item)
            room = min(max(_MOST_VALUES // item.picture.data.size, 1), _MOST_FILES)
            if len(batch) >= room or not can_stack(item.picture):
                yield batch
                batch = []
        if batch:
            yield batch
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _kind(picture: Picture) -> tuple[Any, ...]:
    """All that a restoration depends on, besides the values."""
    data, rows = picture.data, picture.metadata.get("rows")
    return (
        type(data),
        data.shape,
        data.dtype,
        picture.axes,
        picture.spacing,
        picture.arcseconds,
        picture.gamma,
        picture.metadata.get("bits"),
        rows,
        picture.metadata.get("bayer"),
        picture.metadata.get("gain"),
        picture.metadata.get("errors") is None,
        picture.alpha is None or bool(picture.alpha.all()),
    )
