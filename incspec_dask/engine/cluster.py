"""Running block tasks on a `distributed` cluster."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from functools import partial
from itertools import pairwise
from operator import getitem
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dask import delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from distributed import Client, KilledWorker

from incspec_dask.engine import events
from incspec_dask.engine.arena import aligned_empty
from incspec_dask.engine.backlog import Backlog, Promise
from incspec_dask.engine.chain import Failure
from incspec_dask.engine.own_cluster import start_cluster
from incspec_dask.engine.runner import WORKER_SHARE, Bounds, Filled, Handle, Runner
from incspec_dask.engine.spill import Scratch
from incspec_dask.engine.trees import leaves
from incspec_dask.engine.workforce import Workforce
from incspec_dask.errors import MOST_LOSSES, IncspecError, InputError, LostWork


class ClusterRunner(Runner):
    """Sends tasks only when a result is fetched, so a chain of products is one dask graph.

    Block i prefers worker i modulo their number, and may run elsewhere if that one is lost.
    """

    remote = True
    usable_share = WORKER_SHARE
    trip_seconds = 0.025  # dask holds each message back for some milliseconds
    byte_seconds = 1e-9
    lasting_steps = 32  # a scheduler remembers every task behind a result

    def __init__(self, client: Client, blocks: int | None) -> None:
        super().__init__(blocks)
        self.client = client
        self._owned = ExitStack()
        self._workforce = Workforce(client)
        self._backlog = Backlog(self._submit)
        self._started: list[Promise] = []
        self._arrived: WeakKeyDictionary[Promise, Any] = WeakKeyDictionary()
        events.subscribe(client)
        self.refresh()

    @classmethod
    def launch(cls, workers: int, memory: int | None, blocks: int | None) -> "ClusterRunner":
        with ExitStack() as owned:
            runner = cls(start_cluster(workers, memory, owned), blocks)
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
            runner = cls(client, blocks)
            runner._owned = owned.pop_all()
        return runner

    def refresh(self, scratch: Scratch | None = None) -> None:
        super().refresh(scratch)
        self._backlog.step += 1
        if self._count_workers():
            self._workforce.used.clear()
            # Reading the store costs less than repeating all the tasks behind a result.
            if self._backlog.holds_results:
                self._backlog.abandon()
                raise LostWork("A worker was lost with an earlier step's work.")

    def _count_workers(self) -> bool:
        workforce = self._workforce
        lost = workforce.count()
        self.workers, self.threads, self.memory = (
            len(workforce),
            workforce.threads,
            workforce.memory,
        )
        return lost

    def tidy(self) -> None:
        self._backlog.tidy()
        super().tidy()

    def forget(self) -> None:
        super().forget()
        self._started = []
        self._backlog.forget()
        self._workforce.used.clear()

    def _map(
        self, task: Callable[..., Any], columns: Sequence[Sequence[Any]], shared: dict[str, Any]
    ) -> list[Handle]:
        rows = enumerate(zip(*columns, strict=True))
        return [self._backlog.add(block, task, row, shared) for block, row in rows]

    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        def item(block: int, handle: Handle, place: int) -> Handle:
            if isinstance(handle, Promise):
                return self._backlog.add(block, getitem, (handle, place), {})
            return handle[place]

        return [[item(*pair, place) for pair in enumerate(handles)] for place in range(count)]

    def start(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> Callable[[], list[Any]]:
        handles = self.map(task, *columns, **shared)
        self._started += _promises(handles)  # they come along with the next fetch, and save a trip
        return partial(self.fetch, handles)

    def compute(
        self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any
    ) -> list[Any]:
        """Tasks that need no earlier result outlive any loss, as in reading an input."""
        if not _promises(leaves([*map(list, columns), shared])):
            for _ in range(MOST_LOSSES):
                with suppress(LostWork):
                    return super().compute(task, *columns, **shared)
        return super().compute(task, *columns, **shared)

    def wait(self) -> None:
        self._gather([])

    def _fetch(self, handles: Sequence[Handle]) -> list[Any]:
        values, arrived = {}, self._arrived
        if missing := [promise for promise in _promises(handles) if promise not in arrived]:
            started, self._started = self._started, []
            values = self._gather(missing + started)
            arrived.update((promise, values[promise.call.number]) for promise in started)

        def value(promise: Promise) -> Any:
            found = arrived[promise] if promise in arrived else values[promise.call.number]
            return _checked(found, self._backlog.step)

        return [value(h) if isinstance(h, Promise) else h for h in handles]

    def lend(self, handles: Sequence[Handle]) -> list[Any]:
        self.wait()
        only = partial(delayed(_only_result), step=self._backlog.step)
        lent = super().lend(handles)
        return [only(self._backlog.pick([h])[0]) if isinstance(h, Promise) else h for h in lent]

    def _gather(self, promises: list[Promise]) -> dict[int, Any]:
        values: dict[int, Any] = {}
        try:
            with events.collecting(values) as address:
                self._workforce.wait(self._backlog.send(promises, address))
            missing = [promise for promise in promises if promise.call.number not in values]
            bundles = self._workforce.gather(self._backlog.pick(missing)) if missing else []
        except KilledWorker as error:
            raise IncspecError(
                "Workers keep dying on the same task, most often for lack of memory. "
                "Give them more, or pass a larger --blocks, and run again."
            ) from error
        except (LostWork, CancelledError) as error:  # a restart of the cluster cancels everything
            self._started = []
            self._backlog.abandon()
            self._workforce.used.clear()
            self._count_workers()
            raise LostWork("The cluster lost its workers, again and again.") from error
        except OSError:
            self._workforce.check_scheduler()
            raise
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
        filling = partial(_fill_part, self._reading(task), dtype)
        parts = self._map(filling, (shapes, *columns), shared)
        # Each worker joins its own copy, and takes the small results from the same transfer.
        joined = self._map(_join_parts, [[parts] * min(self.workers, len(parts))], {})
        return Filled(parts, [joined[block % len(joined)] for block in range(len(parts))])

    def close(self) -> None:
        self._owned.close()

    def _submit(self, graph: dict[str, Any], blocks: dict[str, int], keys: list[str]) -> Any:
        self._workforce.check_scheduler()
        homes = {key: [self._workforce.home(block)] for key, block in blocks.items()}
        layer = MaterializedLayer(graph, {"workers": homes.get, "allow_other_workers": True})
        name = next(iter(graph))
        return self.client.get(HighLevelGraph({name: layer}, {name: set()}), keys, sync=False)


def _promises(handles: Iterable[Handle]) -> list[Promise]:
    return [handle for handle in handles if isinstance(handle, Promise)]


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
    part = aligned_empty(shape, dtype)
    return part, task(part, *row, **shared)


def _join_parts(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    parts, totals = zip(*pairs, strict=True)
    whole = aligned_empty((sum(map(len, parts)), parts[0].shape[1]), parts[0].dtype)
    return np.concatenate(parts, out=whole), np.sum(totals, axis=0)
