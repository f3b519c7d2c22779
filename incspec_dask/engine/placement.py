"""Choosing where a job runs."""

import sys
from numbers import Integral
from typing import Any

from incspec_dask.engine.runner import LocalRunner, Runner
from incspec_dask.errors import InputError

PLACEMENT_OPTIONS = ("workers", "memory_limit", "scheduler", "blocks")


def choose_runner(
    workers: int | None = None,
    memory_limit: int | str | None = None,
    scheduler: str | None = None,
    blocks: int | None = None,
) -> Runner:
    for name, count in (("workers", workers), ("blocks", blocks)):
        if count is not None and not (isinstance(count, Integral) and count > 0):
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    memory = None if memory_limit is None else parse_size(memory_limit)
    if scheduler is not None and (workers or memory):
        raise InputError(
            "A scheduler brings its own workers and their memory limits. "
            "Leave out --scheduler, or --workers and --memory-limit."
        )
    client = _active_client()
    if not (workers or scheduler or client):
        return LocalRunner(memory, blocks)

    from incspec_dask.engine.cluster import ClusterRunner

    if workers:
        return ClusterRunner.launch(workers, memory, blocks)
    if scheduler:
        return ClusterRunner.connect(scheduler, blocks)
    if memory:
        raise InputError(
            "The active dask Client's workers have their own memory limits. Leave out memory_limit."
        )
    return ClusterRunner(client, blocks)


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def parse_size(size: int | str) -> int:
    from dask.utils import parse_bytes

    try:
        parsed = parse_bytes(size)
    except (ValueError, AttributeError):
        parsed = 0
    if parsed <= 0:
        raise InputError(f"The memory limit {size!r} is not a size. Write it like 2GB or 500MB.")
    return parsed
