import os
import sys

import psutil
import pytest

from loslap.base import control_groups, machine

MB = 10**6


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Stands in for the kernel's files."""

    def make(membership, files):
        (tmp_path / "membership").write_text(membership)
        for name, contents in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{contents}\n")
        control_groups.core_quotas.cache_clear()

    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(control_groups, "_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    control_groups.core_quotas.cache_clear()
    yield make
    control_groups.core_quotas.cache_clear()


def test_a_nearly_full_container_with_half_a_core(groups):
    groups("0::/\n", {"memory.max": 1000 * MB, "memory.current": 900 * MB, "cpu.max": "50000 100000"})
    assert (machine.usable_memory(), machine.usable_cores()) == (100 * MB, 1)


def test_the_tightest_group_above_counts_and_cached_files_are_free(groups):
    files = {
        "job/step/memory.max": "max",
        "job/step/memory.high": 500 * MB,
        "job/step/memory.current": 50 * MB,
        "job/step/cpu.max": "max 100000",
        "job/memory.max": 1000 * MB,
        "job/memory.current": 990 * MB,
        "job/memory.stat": f"anon {790 * MB}\nactive_file {50 * MB}\ninactive_file {150 * MB}",
        "job/cpu.max": "250000 100000",
    }
    groups("0::/job/step\n", files)
    assert (machine.usable_memory(), machine.usable_cores()) == (210 * MB, 3)


def test_version_1_in_a_container_that_sees_only_its_own_group(groups):
    files = {
        "memory/memory.limit_in_bytes": 1000 * MB,
        "memory/memory.usage_in_bytes": 900 * MB,
        "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {20 * MB}",
        "cpu/cpu.cfs_quota_us": 200000,
        "cpu/cpu.cfs_period_us": 100000,
    }
    groups("4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n1:name=systemd:/\n0::/\n", files)
    assert (machine.usable_memory(), machine.usable_cores()) == (120 * MB, 2)


def test_version_1_without_limits(groups):
    files = {"memory/memory.limit_in_bytes": 2**63 - 4096, "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}
    groups("4:memory:/\n2:cpu:/\n", files)
    assert list(control_groups.memory_left()) == []
    assert machine.usable_cores() == 16


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reads /proc")
def test_without_proc_the_physical_memory_is_the_limit(groups, monkeypatch, tmp_path):
    total = psutil.virtual_memory().total
    monkeypatch.setattr(psutil, "PROCFS_PATH", str(tmp_path / "absent"))
    assert (machine.usable_memory(), machine.usable_cores()) == (pytest.approx(total, rel=0.5), 16)
