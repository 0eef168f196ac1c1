"""How much of the host's memory is free for this process."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

# A container's limit, its use, and the file cache within that use, for both versions of cgroups.
_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
)


def free_bytes() -> int:
    """The least of what the machine, a container and an address-space limit leave."""
    free = [psutil.virtual_memory().available]
    for folder, limit, used, cache in _CGROUPS:
        with suppress(OSError, ValueError, KeyError):  # no such file, or no limit
            stats = dict(map(str.split, Path(folder, "memory.stat").read_text().splitlines()))
            most, now = (int(Path(folder, name).read_text()) for name in (limit, used))
            free.append(most - now + int(stats[cache]))
    if sys.platform == "linux":
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(most - process.memory_info().vms)
    return max(min(free), 0)


def in_words(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{size / 2**20:.1f} MiB"
