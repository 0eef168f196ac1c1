"""How much of the host's memory is free for this process."""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_ASSUMED = 8 << 30  # where the system does not say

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
    free = [_available()]
    for folder, limit, used, cache in _CGROUPS:
        with suppress(OSError, ValueError, KeyError):  # no such file, or no limit
            stats = dict(map(str.split, Path(folder, "memory.stat").read_text().splitlines()))
            most, now = (int(Path(folder, name).read_text()) for name in (limit, used))
            free.append(most - now + int(stats[cache]))
    if sys.platform == "linux":
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            free.append(most - _kilobytes("/proc/self/status", "VmSize"))
    return max(min(free), 0)


def _available() -> int:
    with suppress(OSError):
        return _kilobytes("/proc/meminfo", "MemAvailable")
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return _ASSUMED


def _kilobytes(file: str, name: str) -> int:
    """In bytes, what a line such as `VmSize: 12 kB` says."""
    if not (match := re.search(rf"{name}:\s*([0-9]+)", Path(file).read_text())):
        raise OSError(f"{file} has no {name}")
    return 1024 * int(match[1])


def in_words(size: float) -> str:
    return f"{size / 2**30:.1f} GiB" if size >= 2**30 else f"{size / 2**20:.1f} MiB"
