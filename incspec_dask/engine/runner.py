"""Where block tasks run: on threads in this process, or on a dask cluster.

A task's result is a *handle*: the value itself in this process, a promise on a cluster. Handles go
into later tasks as they are, alone or in lists, and only `fetch` brings them to the driver.
"""

import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from incspec_dask.engine.arena import Arena
from incspec_dask.errors import IncspecError

Handle: TypeAlias = Any
Bounds: TypeAlias = tuple[int, ...]  # block i holds rows bounds[i] to bounds[i + 1]
Task = TypeVar("Task", bound=Callable[..., Any])


def brief(task: Task) -> Task:
    """Marks a task that mostly takes less time than handing it to a thread does."""
    vars(task)["brief"] = True
    return task


class LostWork(IncspecError):
    """A task had to run again, and failed: what it once read may be gone."""


class Filled(NamedTuple):
    """A matrix that tasks wrote together. Each list has a handle for each block to use."""

    parts: list[Handle]  # the block's own rows, and its task's result
    wholes: list[Handle]  # all the rows, and the sum of the results


class Runner(ABC):
    remote: bool  # whether tasks run in other processes
    workers: int  # processes that hold data
    threads: int  # tasks that run at once, over all workers
    memory: int  # bytes that one worker may use
    blocks: int | None = None  # the user's wish for the least number of row blocks

    @abstractmethod
    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        """Run `task(columns[0][i], columns[1][i], ..., **shared)` where block i lives.

        Tasks are pure module-level functions: a cluster may run one twice.
        """

    @abstractmethod
    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        """Turn handles of `count`-tuples into `count` lists of handles."""

    @abstractmethod
    def fetch(self, handles: Sequence[Handle]) -> list[Any]:
        """Wait for the values and bring them here. A task's own exception is raised."""

    @abstractmethod
    def fill(
        self,
        task: Callable[..., Any],
        bounds: Bounds,
        width: int,
        dtype: Any,
        *columns: Sequence[Any],
        recycle: Filled | None = None,
        **shared: Any,
    ) -> Filled:
        """Like `map`, but each task writes its rows of one matrix into its first argument.

        `recycle` is an earlier one that may be overwritten once the inputs are there. On a cluster,
        where tasks may run twice, it must not be one of them.
        """

    @abstractmethod
    def close(self) -> None:
        """Release what this runner started."""

    def refresh(self) -> None:  # noqa: B027
        """Before a step: take note of workers that have come or gone."""

    def tidy(self) -> None:  # noqa: B027
        """After a step: free its leftovers."""

    def forget(self) -> None:  # noqa: B027
        """No handle so far will be used again."""

    def start(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> Callable[[], list[Any]]:
        """`compute`, for values that are not needed yet. Call the result to get them."""
        return partial(self.fetch, self.map(task, *columns, **shared))

    def lend(self, handles: Sequence[Handle]) -> list[Any]:
        """These results, in a form that `dask.delayed` functions take as arguments."""
        return list(handles)

    def call(self, task: Callable[..., Any], *arguments: Any, **shared: Any) -> Handle:
        """Run one task."""
        return self.map(task, *([argument] for argument in arguments), **shared)[0]

    def compute(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """`map`, then `fetch`: for tasks with small results."""
        return self.fetch(self.map(task, *columns, **shared))


class LocalRunner(Runner):
    """dask's threaded scheduler. A single task runs inline."""

    remote = False
    workers = 1

    def __init__(self, memory: int | None = None, blocks: int | None = None) -> None:
        self.threads = _usable_cores()
        self.memory = memory or _usable_memory()
        self.blocks = blocks
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="incspec")
        self._arena = Arena()

    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        serve = self._arena.serve
        calls = [partial(serve, task, *row, **shared) for row in zip(*columns, strict=True)]
        if len(calls) < 2 or hasattr(task, "brief"):
            return [call() for call in calls]
        from dask.threaded import get

        graph: dict[Any, Any] = {("block", i): (call,) for i, call in enumerate(calls)}
        return list(get(graph, list(graph), pool=self._pool))

    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        return [[handle[i] for handle in handles] for i in range(count)]

    def fetch(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)

    def fill(
        self,
        task: Callable[..., Any],
        bounds: Bounds,
        width: int,
        dtype: Any,
        *columns: Sequence[Any],
        recycle: Filled | None = None,
        **shared: Any,
    ) -> Filled:
        whole = recycle.wholes[0][0] if recycle else self._arena.empty((bounds[-1], width), dtype)
        parts = [whole[start:stop] for start, stop in pairwise(bounds)]
        results = self.map(task, parts, *columns, **shared)
        joined = whole, np.sum(results, axis=0)
        return Filled(list(zip(parts, results, strict=True)), [joined] * len(parts))

    def tidy(self) -> None:
        self._arena.trim()

    def forget(self) -> None:
        self._arena.clear()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._arena.clear()


_blas_lock = threading.Lock()
_blas_holders: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """dask supplies the threads, and BLAS threads on top of them only contend."""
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


def _usable_cores() -> int:
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def _usable_memory() -> int:
    """The machine's memory, or the container's share of it."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if os.path.exists(path):
            with open(path) as file:
                limit = file.read().strip()
            if limit.isdigit():
                limits.append(int(limit))
    return min(limits)
