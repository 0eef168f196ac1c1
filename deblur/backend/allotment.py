"""The memory and cores that a container, systemd or Slurm allots to this process."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")

# A group's limit, its use, and the file cache within that use, for both versions of cgroups.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.high", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def memory_left(resident: int) -> Iterator[int]:
    """The bytes that each limit leaves to a process that holds `resident` bytes."""
    for group in _groups("memory"):
        for limit, used, cache in _MEMORY_FILES:
            with suppress(OSError, ValueError, KeyError):  # no such file, or no limit
                most, now = (int((group / name).read_text()) for name in (limit, used))
                stats = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                yield most - now + int(stats[cache])
    if most := watched_bytes():
        yield most - resident


def watched_bytes() -> int:
    """The resident size that Slurm allows, which it may watch without a cgroup; or 0."""
    return (_slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")) << 20


def core_limits() -> Iterator[int]:
    """The cores that each limit allows, rounded up."""
    for group in _groups("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # no such file, or no limit
                words = " ".join((group / name).read_text() for name in names).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield math.ceil(quota / period)
    if cores := _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE"):
        yield cores


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of all above it, whose limits hold for it too."""
    if not _MEMBERSHIP.exists():
        return
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            own = Path(name.lstrip("/"))
            yield from (_MOUNT / controllers / group for group in (own, *own.parents))


def _slurm(name: str) -> int:
    """A number that Slurm states about the job, or 0."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0
