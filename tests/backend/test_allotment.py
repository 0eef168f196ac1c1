"""Limits as cgroups and Slurm state them, in folders that stand in for the system's."""

import os
from types import SimpleNamespace as Record

import pytest

from deblur.backend import allotment, memory, threads

MIB = 1 << 20


@pytest.fixture
def system(tmp_path, monkeypatch):
    def set_up(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(allotment, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(allotment, "_MOUNT", tmp_path)
    threads._allotted.cache_clear()
    yield set_up
    threads._allotted.cache_clear()


@pytest.mark.parametrize("group", ["", "slurm/job/", "slurm/job/step/"])
def test_a_limit_on_any_group_above_the_process_holds(system, group):
    files = {"slurm/job/step/memory.max": "max", "slurm/job/step/cpu.max": "max 100000"}
    limits = {"memory.max": 300 * MIB, "memory.current": 200 * MIB, "cpu.max": "50000 100000"}
    limits["memory.stat"] = f"anon 5\ninactive_file {20 * MIB}"
    system("0::/slurm/job/step", files | {group + name: text for name, text in limits.items()})
    assert (memory.free_bytes(), threads.cores()) == (120 * MIB, 1)


def test_the_first_version_of_cgroups(system):
    files = {
        "memory/job/memory.limit_in_bytes": 300 * MIB,
        "memory/job/memory.usage_in_bytes": 200 * MIB,
        "memory/job/memory.stat": "total_inactive_file 0",
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/job/cpu.cfs_quota_us": 250000,
        "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
    }
    system("4:memory:/job\n2:cpu,cpuacct:/job\n1:name=systemd:/", files)
    assert (memory.free_bytes(), list(allotment.core_limits())) == (100 * MIB, [3])


def test_slurm_without_cgroups(system, monkeypatch):
    for name, value in {"MEM_PER_CPU": "500", "CPUS_ON_NODE": "4", "CPUS_PER_TASK": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert (list(allotment.memory_left(100 * MIB)), threads.cores()) == ([1900 * MIB], 1)


def test_windows_has_neither_proc_nor_sysconf(system, monkeypatch):
    process = Record(cpu_affinity=lambda: [0, 2, 5], memory_info=lambda: Record(rss=MIB))
    psutil = Record(
        WINDOWS=True, Process=lambda: process, virtual_memory=lambda: Record(available=77 * MIB)
    )
    monkeypatch.setattr(memory, "sys", Record(platform="win32"))
    monkeypatch.setattr(memory, "psutil", psutil)
    monkeypatch.setattr(threads, "psutil", psutil)
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.delattr(os, "sysconf")
    assert (memory.free_bytes(), threads.cores()) == (77 * MIB, 3)
