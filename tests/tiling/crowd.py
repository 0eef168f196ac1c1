"""Watches the tiles that run side by side."""

import threading
import time
from types import SimpleNamespace

from deblur.backend import threads
from deblur.job.job import Job

_RESTORE_TILE = Job.restore_tile


def watched(monkeypatch, meeting=1):
    """The first tiles wait until `meeting` of them have begun, and a little for any more."""
    crowd = SimpleNamespace(now=0, most=0, threads=set(), largest_bytes=0)
    changed, alone = threading.Condition(), threading.Lock()

    def restore_tile(job, source, plan, *arguments):
        with changed:
            crowd.now += 1
            crowd.most = max(crowd.most, crowd.now)
            crowd.threads.add(threads.count())
            needed = job.bytes_for(source.space, [plan.method])
            crowd.largest_bytes = max(crowd.largest_bytes, needed)
            changed.notify_all()
            assert changed.wait_for(lambda: crowd.most >= meeting, timeout=60)
        time.sleep(0.01 * (meeting > 1))
        with alone:  # the emulator has one block's state
            piece = _RESTORE_TILE(job, source, plan, *arguments)
        with changed:
            crowd.now -= 1
        return piece

    monkeypatch.setattr(Job, "restore_tile", restore_tile)
    return crowd
