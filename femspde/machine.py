"""The memory and the cores that this process may use."""

import math
import os
import sys
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

import psutil

from femspde.errors import LimitError

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def require_memory(needed_bytes: int, what: str, remedy: str) -> None:
    """Raise LimitError unless this process can still allocate `needed_bytes` for `what`."""
    available = available_memory()
    if needed_bytes > available:
        raise LimitError(f"{shortage(needed_bytes, available, what)} {remedy}")


def shortage(needed: int, available: int, what: str) -> str:
    return (
        f"{what[:1].upper()}{what[1:]} would need about {format_bytes(needed)} of memory, "
        f"but {format_bytes(available)} is available."
    )


def format_bytes(size: int) -> str:
    amount = Decimal(int(size))  # may be beyond the range of floats
    for unit in ("bytes", "kB", "MB", "GB", "TB", "PB"):
        if amount < 999.5:
            return f"{float(amount):.3g} {unit}"
        amount /= 1000
    return f"{Decimal(int(size)):.1e} bytes"


def available_memory() -> int:
    """Bytes left under the tightest of physical memory, control groups and resource limits."""
    return max(0, min(psutil.virtual_memory().available, *_cgroup_room(), *_rlimit_room(), sys.maxsize))


def usable_cores() -> int:
    """Cores left by the affinity mask and the control groups' quotas."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        words = _words(folder / "cpu.max") or [
            *_words(folder / "cpu.cfs_quota_us"),
            *_words(folder / "cpu.cfs_period_us"),
        ]
        if len(words) == 2 and words[0].isdigit():
            cores = min(cores, math.ceil(int(words[0]) / int(words[1])))
    return max(cores, 1)


def _rlimit_room() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    used = psutil.Process().memory_info()
    for kind, in_use in (
        (resource.RLIMIT_AS, used.vms),
        (resource.RLIMIT_DATA, getattr(used, "data", used.rss)),
    ):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - in_use


def _cgroup_room() -> Iterator[int]:
    for folder in _cgroup_folders("memory"):
        for limit_file, usage_file, cache_key in (
            ("memory.max", "memory.current", "inactive_file"),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ):
            limit, usage = _words(folder / limit_file), _words(folder / usage_file)
            if limit and usage and limit[0].isdigit():
                # The usage counts cached files, which the kernel gives back on demand.
                stat = _words(folder / "memory.stat")
                cache = int(stat[stat.index(cache_key) + 1]) if cache_key in stat else 0
                yield int(limit[0]) - int(usage[0]) + cache


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and its ancestors, in either version of the layout."""
    for line in _words(CGROUP_MEMBERSHIP):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            path = Path(group.lstrip("/"))
            yield from (CGROUP_ROOT / controllers / part for part in (path, *path.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
