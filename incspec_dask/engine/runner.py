"""Where block tasks run: on threads in this process, or on a dask cluster.

A task's result is a *handle*: the value itself in this process, a promise on a cluster. Handles go
into later tasks as they are, alone or in lists, and only `fetch` brings them to the driver.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from incspec_dask.engine.arena import Arena
from incspec_dask.engine.machine import one_blas_thread as one_blas_thread
from incspec_dask.engine.machine import usable_cores, usable_memory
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
    """Threads of this process, the caller's among them."""

    remote = False
    workers = 1

    def __init__(self, memory: int | None = None, blocks: int | None = None) -> None:
        self.threads = usable_cores()
        self.memory = memory or usable_memory()
        self.blocks = blocks
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="incspec")
        self._arena = Arena()

    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        serve = self._arena.serve
        calls = [partial(serve, task, *row, **shared) for row in zip(*columns, strict=True)]
        if len(calls) < 2 or hasattr(task, "brief"):
            return [call() for call in calls]
        waiting, results = deque(enumerate(calls)), [None] * len(calls)
        others = range(min(self.threads, len(calls)) - 1)
        helpers = [self._pool.submit(_work_through, waiting, results) for _ in others]
        try:
            _work_through(waiting, results)
        finally:  # so that no task still writes to the store when a failed step is cleared up
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()
        return results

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


def _work_through(waiting: deque[tuple[int, Callable[[], Any]]], results: list[Any]) -> None:
    try:
        while True:
            try:
                place, call = waiting.popleft()
            except IndexError:
                return
            results[place] = call()
    finally:
        waiting.clear()  # after a failure, the other threads start nothing more
