"""This machine's cores, memory and BLAS threads. Every new process asks, so little is imported."""

import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_CGROUP = Path("/sys/fs/cgroup")
_BLAS_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


def usable_cores() -> int:
    """The cores that this process may run on, or its container's share of them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _limits("cpu.max") or _limits("cpu/cpu.cfs_quota_us") + _limits("cpu/cpu.cfs_period_us")
    return min(cores or 1, math.ceil(quota[0] / quota[1])) if len(quota) == 2 else cores or 1


def usable_memory() -> int:
    """The machine's memory, or the container's share of it."""
    if hasattr(os, "sysconf"):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    else:
        import psutil

        total = psutil.virtual_memory().total
    return min([total, *_limits("memory.max"), *_limits("memory/memory.limit_in_bytes")])


def _limits(name: str) -> list[int]:
    """The numbers in a control group's file. No limit is written as `max` or -1."""
    with suppress(OSError):
        return [int(word) for word in (_CGROUP / name).read_text().split() if word.isdigit()]
    return []


def release_free_memory() -> None:
    """Allocators keep what parsing has freed, and a solve's large arrays cannot use it."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)


def start_with_one_blas_thread() -> None:
    """For a process that only takes steps: BLAS then starts no threads, and needs no limiting."""
    if "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(_BLAS_VARIABLES, "1"))
        _blas_holders.append(None)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Tasks supply the threads, and BLAS threads on top of them only contend."""
    # The limit is process-wide, so the last thread out restores what the first one in found.
    with _blas_lock:
        first = not _blas_holders
        _blas_holders.append(_thread_pools().limit(limits=1, user_api="blas") if first else None)
    try:
        yield
    finally:
        with _blas_lock:
            if limit := _blas_holders.pop():
                limit.restore_original_limits()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
