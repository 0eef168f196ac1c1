"""Makes Dask's threads wait their turn, so that no more tiles run at once than fit in memory.

The graph itself does not say so, since it would then hold back a whole cluster.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_changed = threading.Condition()
_running: dict[str, list[int]] = defaultdict(list)  # on each device, what each task there allows


@contextmanager
def turn_on(device: str, at_once: int) -> Iterator[None]:
    """At most `at_once` tasks of this process are within such a block, counting this one."""
    with _changed:
        running = _running[device]
        _changed.wait_for(lambda: len(running) < min([at_once, *running]))
        running.append(at_once)
    try:
        yield
    finally:
        with _changed:
            running.remove(at_once)
            _changed.notify_all()
