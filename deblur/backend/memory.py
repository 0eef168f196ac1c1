"""How much of the host's memory is free for this process."""

import sys

import psutil

from deblur.backend import allotment, spare


def free_bytes() -> int:
    """The least of what the machine, an allotment and the process's own limits leave."""
    if not spare.may_keep():  # a limit may have been set since
        spare.release()
    process = psutil.Process()
    held = process.memory_info()
    free = [psutil.virtual_memory().available, *allotment.memory_left(held.rss)]
    if sys.platform == "linux":
        for limit, used in ((psutil.RLIMIT_AS, held.vms), (psutil.RLIMIT_DATA, held.data)):
            if (most := process.rlimit(limit)[0]) != psutil.RLIM_INFINITY:
                free.append(most - used)
    return int(max(min(free), 0))


def in_words(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:.1f} MiB"
