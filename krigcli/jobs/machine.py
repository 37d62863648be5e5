"""What this process may use: cores and memory, within any container's limits."""

import contextlib
import math
import os
from pathlib import Path


def _words(path: str) -> list[str]:
    with contextlib.suppress(OSError):
        return Path(path).read_text().split()
    return []


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _words("/sys/fs/cgroup/cpu.max")
    if quota and quota[0].isdigit():
        cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return cores


def usable_memory() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if "MemAvailable:" in (words := _words("/proc/meminfo")):
        limits.append(1024 * int(words[words.index("MemAvailable:") + 1]))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        limits += [int(word) for word in _words(path) if word.isdigit()]
    with contextlib.suppress(ImportError):
        import resource

        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min(limits)


def keep_freed_memory() -> None:
    """Stop glibc from handing each large temporary back to the system, and faulting it in again."""
    import ctypes

    mmap_threshold, trim_threshold = -3, -1
    with contextlib.suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(mmap_threshold, 32 << 20)
        mallopt(trim_threshold, 64 << 20)
