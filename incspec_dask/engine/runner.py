"""Where block tasks run: on threads in this process, or on a dask cluster.

A task's result is a *handle*: the value itself in this process, a promise on a cluster. Handles go
into later tasks as they are, alone or in lists, and only `fetch` brings them to the driver.
"""

import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from incspec_dask.engine import spill
from incspec_dask.engine.arena import Arena, aligned_empty
from incspec_dask.engine.machine import one_blas_thread as one_blas_thread
from incspec_dask.engine.machine import usable_cores, usable_memory
from incspec_dask.errors import LostWork as LostWork

Handle: TypeAlias = Any
Bounds: TypeAlias = tuple[int, ...]  # block i holds rows bounds[i] to bounds[i + 1]
WORKER_SHARE = 0.7  # of a worker's memory, that a job plans with: dask pauses it at 0.8
Task = TypeVar("Task", bound=Callable[..., Any])


def brief(task: Task) -> Task:
    """Marks a task that mostly takes less time than handing it to a thread does."""
    vars(task)["brief"] = True
    return task


class Filled(NamedTuple):
    """A matrix that tasks wrote together. Each list has a handle for each block to use."""

    parts: list[Handle]  # the block's own rows, and its task's result
    wholes: list[Handle]  # all the rows, and the sum of the results


class Runner(ABC):
    remote: bool  # whether tasks run in other processes
    workers: int  # processes that hold data
    threads: int  # tasks that run at once, over all workers
    memory: int  # bytes that one worker may use
    fetch_room = 0  # bytes of results that the driver can hold without a copy being made
    usable_share = 1.0  # of `memory`, that a job may plan with
    trip_seconds = 0.0  # what it costs to wait for a result, beyond the work
    byte_seconds = 0.0  # what it costs to use a result on another worker

    lasting_steps = sys.maxsize  # after so many, results are better read again from the store

    def __init__(self, blocks: int | None) -> None:
        self.blocks = blocks  # the user's wish for the least number of row blocks
        self.spills = False  # whether blocks of vectors rest in the store
        self._scratch: spill.Scratch | None = None
        self._sweeper = spill.Sweeper()

    @abstractmethod
    def _map(
        self, task: Callable[..., Any], columns: Sequence[Sequence[Any]], shared: dict[str, Any]
    ) -> list[Handle]: ...

    @abstractmethod
    def _fetch(self, handles: Sequence[Handle]) -> list[Any]: ...

    @abstractmethod
    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        """Turn handles of `count`-tuples into `count` lists of handles."""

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

        `recycle` is an earlier one that may be overwritten. A task reads a row of it only before it
        writes that row.
        """

    @abstractmethod
    def close(self) -> None:
        """Release what this runner started."""

    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        """Run `task(columns[0][i], columns[1][i], ..., **shared)` where block i lives.

        Tasks are pure module-level functions: a cluster may run one twice.
        """
        if not (self.spills and self._scratch):
            return self._map(task, columns, shared)
        self.wait()  # for tasks that may still read what is about to be deleted
        self._sweeper.sweep()
        handles = self._map(partial(spill.spilling, task, self._scratch), columns, shared)
        references = self._fetch(self._map(spill.if_spilled, [handles], {}))
        self._sweeper.watch(references)
        return [h if found is None else found for h, found in zip(handles, references, strict=True)]

    def fetch(self, handles: Sequence[Handle]) -> list[Any]:
        """Wait for the values and bring them here. A task's own exception is raised."""
        values = self._fetch(handles)
        return spill.restored(values) if self.spills else values

    def wait(self) -> None:
        """Until every task so far has run."""
        self._fetch([])

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """An array on the driver, in pages that tasks have used if there are any."""
        return aligned_empty(shape, dtype)

    @property
    def can_spill(self) -> bool:
        return self._scratch is not None

    def start_spilling(self) -> None:
        """From now until `forget`, blocks of vectors that tasks give rest in the store."""
        self.spills = self.can_spill

    def refresh(self, scratch: spill.Scratch | None = None) -> None:
        """Before a step: take note of workers that have come or gone, and of room to spill to."""
        self._scratch = scratch

    def tidy(self) -> None:
        """After a step: free its leftovers."""
        self._sweeper.sweep()

    def forget(self) -> None:
        """No handle so far will be used again."""
        self.spills = False

    def start(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> Callable[[], list[Any]]:
        """`compute`, for values that are not needed yet. Call the result to get them."""
        return partial(self.fetch, self.map(task, *columns, **shared))

    def lend(self, handles: Sequence[Handle]) -> list[Any]:
        """These results, in a form that `dask.delayed` functions take as arguments."""
        from dask import delayed

        return [delayed(h.read)() if isinstance(h, spill.Spilled) else h for h in handles]

    def call(self, task: Callable[..., Any], *arguments: Any, **shared: Any) -> Handle:
        """Run one task."""
        return self.map(task, *([argument] for argument in arguments), **shared)[0]

    def compute(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """`map`, then `fetch`: for tasks with small results."""
        return self.fetch(self.map(task, *columns, **shared))

    def _reading(self, task: Callable[..., Any]) -> Callable[..., Any]:
        """The task, able to take spilled arguments. What it gives stays in memory."""
        return partial(spill.restoring, task) if self.spills else task


class LocalRunner(Runner):
    """Threads of this process, the caller's among them."""

    remote = False
    workers = 1

    def __init__(
        self, memory: int | None = None, blocks: int | None = None, threads: int | None = None
    ) -> None:
        super().__init__(blocks)
        self.threads = threads or usable_cores()
        self.memory = self.fetch_room = memory or usable_memory()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="incspec")
        self._arena = Arena()

    def _map(
        self, task: Callable[..., Any], columns: Sequence[Sequence[Any]], shared: dict[str, Any]
    ) -> list[Handle]:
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

    def _fetch(self, handles: Sequence[Handle]) -> list[Any]:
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
        whole = recycle.wholes[0][0] if recycle else self.empty((bounds[-1], width), dtype)
        parts = [whole[start:stop] for start, stop in pairwise(bounds)]
        results = self._map(self._reading(task), (parts, *columns), shared)
        joined = whole, np.sum(results, axis=0)
        return Filled(list(zip(parts, results, strict=True)), [joined] * len(parts))

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        return self._arena.empty(shape, dtype)

    def tidy(self) -> None:
        super().tidy()
        self._arena.trim()

    def forget(self) -> None:
        super().forget()
        self._arena.clear()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._arena.clear()


def _work_through(waiting: deque[tuple[int, Any]], results: list[Any]) -> None:
    try:
        while True:
            try:
                place, call = waiting.popleft()
            except IndexError:
                return
            results[place] = call()
    finally:
        waiting.clear()  # after a failure, the other threads start nothing more
