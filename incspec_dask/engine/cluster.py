"""Running block tasks on a `distributed` cluster."""

import logging
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import pairwise
from operator import getitem
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dask import delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker
from distributed.system import MEMORY_LIMIT

from incspec_dask.engine import mail
from incspec_dask.engine.arena import aligned_empty
from incspec_dask.engine.backlog import Backlog, Promise
from incspec_dask.engine.chain import Failure
from incspec_dask.engine.own_cluster import start_cluster
from incspec_dask.engine.runner import Bounds, Filled, Handle, LostWork, Runner
from incspec_dask.engine.shared import SharedPool, fill_block, join_blocks
from incspec_dask.errors import IncspecError, InputError

WAIT_FOR_WORKERS = 600  # seconds; batch queues are slow to grant jobs
SHARED_SHARE = 0.12  # of a worker's memory, for matrices that one machine's workers share
log = logging.getLogger("incspec")


class ClusterRunner(Runner):
    """Sends tasks only when a result is fetched, so a chain of products is one dask graph.

    Block i prefers worker i modulo their number, and may run elsewhere if that one is lost.
    """

    remote = True

    def __init__(self, client: Client, blocks: int | None, owned: ExitStack | None = None) -> None:
        self.client = client
        self.blocks = blocks
        self._owned = owned or ExitStack()
        self._backlog = Backlog(self._submit)
        self._started: list[Promise] = []
        self._arrived: WeakKeyDictionary[Promise, Any] = WeakKeyDictionary()
        self._pool = SharedPool(0)
        self._may_share = True
        mail.subscribe(client)
        self.refresh()

    @classmethod
    def launch(cls, workers: int, memory: int | None, blocks: int | None) -> "ClusterRunner":
        with ExitStack() as owned:
            runner = cls(start_cluster(workers, memory, owned), blocks)
            if workers > 1 and hasattr(os, "memfd_create"):
                runner._begin_sharing()
            runner._owned = owned.pop_all()
        return runner

    @classmethod
    def connect(cls, address: str, blocks: int | None) -> "ClusterRunner":
        with ExitStack() as owned:
            try:
                client = Client(address, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No dask scheduler answers at {address} ({error}). "
                    "Check the address that `dask scheduler` printed."
                ) from error
            owned.callback(client.close)
            return cls(client, blocks, owned.pop_all())

    def refresh(self) -> None:
        self._backlog.step += 1
        found = self.client.scheduler_info(n_workers=-1)["workers"]
        if not found:
            log.info("Waiting for a worker to join the cluster")
            try:
                self.client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS)
            except TimeoutError as error:
                raise IncspecError(
                    f"No worker joined the cluster in {WAIT_FOR_WORKERS} s. Start one and retry."
                ) from error
            found = self.client.scheduler_info(n_workers=-1)["workers"]
        self._addresses = sorted(found)
        self.workers = len(found)
        self.threads = sum(worker["nthreads"] for worker in found.values())
        self.memory = min(worker["memory_limit"] or MEMORY_LIMIT for worker in found.values())

    def tidy(self) -> None:
        self._backlog.tidy()
        self._may_share = True

    def forget(self) -> None:
        self._started = []
        self._backlog.forget()
        self._pool.abandon()

    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        rows = enumerate(zip(*columns, strict=True))
        return [self._backlog.add(block, task, row, shared) for block, row in rows]

    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        return [self.map(getitem, handles, [i] * len(handles)) for i in range(count)]

    def start(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> Callable[[], list[Any]]:
        handles = self.map(task, *columns, **shared)
        self._started += handles  # their values come along with the next fetch, and save a trip
        return partial(self.fetch, handles)

    def fetch(self, handles: Sequence[Handle]) -> list[Any]:
        values, arrived = {}, self._arrived
        if missing := [handle for handle in handles if handle not in arrived]:
            started, self._started = self._started, []
            values = self._gather(missing + started)
            arrived.update((handle, values[handle.call.number]) for handle in started)
        found = [arrived[h] if h in arrived else values[h.call.number] for h in handles]
        try:
            return [_checked(value, self._backlog.step) for value in found]
        except LostWork:
            self._may_share = False  # so that dask can mend any further loss in this step
            raise

    def lend(self, handles: Sequence[Handle]) -> list[Any]:
        self._gather([])  # sends what waits, and leaves no task on shared rows running
        bundles = (self._backlog.pick([handle])[0] for handle in handles)
        return [delayed(_only_result)(bundle, self._backlog.step) for bundle in bundles]

    def _gather(self, promises: list[Promise]) -> dict[int, Any]:
        values: dict[int, Any] = {}
        with mail.collecting(values) as address:
            futures = self._backlog.send(promises, address)
            errors = [f.exception() for f in futures if f.status != "finished"]  # this waits
        if not any(errors):  # gathering raises those that matter
            self._pool.settle()
        missing = [promise for promise in promises if promise.call.number not in values]
        try:
            bundles = self.client.gather(self._backlog.pick(missing)) if missing else []
        except KilledWorker as error:
            raise IncspecError(
                "Workers keep dying on the same task, most often for lack of memory. "
                "Give them more, or pass a larger --blocks, and run again."
            ) from error
        return values | {number: value for bundle in bundles for number, value in bundle.items()}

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
        shapes = [(stop - start, width) for start, stop in pairwise(bounds)]
        joins, spent = min(self.workers, len(shapes)), recycle and recycle.parts[0]
        if self._may_share and (matrix := self._pool.take(bounds, width, dtype, spent)):
            filling = partial(fill_block, task, matrix)
            parts = self.map(filling, range(len(shapes)), *columns, **shared)
            joined = self.map(join_blocks, [parts] * joins, matrix=matrix)
            self._pool.lease(matrix, parts + joined)
        else:
            parts = self.map(partial(_fill_part, task, dtype), shapes, *columns, **shared)
            # Each worker joins its own copy, and takes the small results from the same transfer.
            joined = self.map(_join_parts, [parts] * joins)
        return Filled(parts, [joined[block % len(joined)] for block in range(len(parts))])

    def close(self) -> None:
        self._pool.close()
        self._owned.close()

    def _begin_sharing(self) -> None:
        """For workers on this machine, if it lets them open the driver's memory."""
        self._pool = SharedPool(SHARED_SHARE * self.memory)
        try:
            self.fetch(self.fill(np.size, tuple(range(self.workers + 1)), 1, float).parts)
        except LostWork:
            self._pool = SharedPool(0)

    def _submit(self, graph: dict[str, Any], blocks: dict[str, int], keys: list[str]) -> Any:
        homes = {key: [self._addresses[block % self.workers]] for key, block in blocks.items()}
        layer = MaterializedLayer(graph, {"workers": homes.get, "allow_other_workers": True})
        name = next(iter(graph))
        return self.client.get(HighLevelGraph({name: layer}, {name: set()}), keys, sync=False)


def _checked(value: Any, step: int) -> Any:
    if not isinstance(value, Failure):
        return value
    if value.step < step:
        raise LostWork("A worker was lost with an earlier step's work.") from value.error
    raise value.error


def _only_result(bundle: dict[int, Any], step: int) -> Any:
    (value,) = bundle.values()
    return _checked(value, step)


def _fill_part(
    task: Callable[..., Any], dtype: Any, shape: tuple[int, int], *row: Any, **shared: Any
) -> tuple[np.ndarray, np.ndarray]:
    part = np.empty(shape, dtype)
    return part, task(part, *row, **shared)


def _join_parts(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    parts, totals = zip(*pairs, strict=True)
    whole = aligned_empty((sum(map(len, parts)), parts[0].shape[1]), parts[0].dtype)
    return np.concatenate(parts, out=whole), np.sum(totals, axis=0)
