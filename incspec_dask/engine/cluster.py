"""Running block tasks on a `distributed` cluster."""

import logging
import signal
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import pairwise
from multiprocessing import resource_tracker
from operator import getitem
from typing import Any

import numpy as np
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.system import MEMORY_LIMIT

from incspec_dask.engine.runner import Bounds, Handle, Runner, aligned_empty, one_blas_thread
from incspec_dask.errors import IncspecError, InputError

WAIT_FOR_WORKERS = 600  # seconds; batch queues are slow to grant jobs
log = logging.getLogger("incspec")


class ClusterRunner(Runner):
    """Submits tasks without waiting, so a chain of products makes no trip to the driver.

    Block i prefers worker i modulo their number, and may run elsewhere if that one is lost.
    """

    remote = True

    def __init__(self, client: Client, blocks: int | None, owned: ExitStack | None = None) -> None:
        self.client = client
        self.blocks = blocks
        self._owned = owned or ExitStack()
        self.refresh()

    @classmethod
    def launch(cls, workers: int, memory: int | None, blocks: int | None) -> "ClusterRunner":
        with ExitStack() as owned:
            with _shielded_from_interrupts():
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=max(1, CPU_COUNT // workers),
                    memory_limit=memory or MEMORY_LIMIT // workers,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
                owned.enter_context(cluster)
                client = Client(cluster, set_as_default=False)
                owned.callback(client.close)
            return cls(client, blocks, owned.pop_all())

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

    def map(self, task: Callable[..., Any], *columns: Sequence[Any], **shared: Any) -> list[Handle]:
        return [
            self._submit(block, task, *row, **shared)
            for block, row in enumerate(zip(*columns, strict=True))
        ]

    def unzip(self, handles: Sequence[Handle], count: int) -> list[list[Handle]]:
        return [self.map(getitem, handles, [i] * len(handles)) for i in range(count)]

    def fetch(self, handles: Sequence[Handle]) -> list[Any]:
        try:
            return list(self.client.gather(list(handles)))
        except KilledWorker as error:
            raise IncspecError(
                "Workers keep dying on the same task, most often for lack of memory. "
                "Give them more, or pass a larger --blocks, and run again."
            ) from error

    def fill(
        self,
        task: Callable[..., Any],
        bounds: Bounds,
        width: int,
        dtype: Any,
        *columns: Sequence[Any],
        recycle: Sequence[Handle] | None = None,
        **shared: Any,
    ) -> list[Handle]:
        shapes = [(stop - start, width) for start, stop in pairwise(bounds)]
        pairs = self.map(partial(_fill_part, task, dtype), shapes, *columns, **shared)
        # Each worker joins its own copy, and takes the small results from the same transfer.
        joined = self.map(_join_parts, [pairs] * min(self.workers, len(pairs)))
        return [joined[block % len(joined)] for block in range(len(pairs))]

    def close(self) -> None:
        self._owned.close()

    def _submit(self, block: int, task: Callable[..., Any], /, *row: Any, **shared: Any) -> Future:
        name = getattr(getattr(task, "func", task), "__name__", "task").strip("_")
        return self.client.submit(
            _run,
            task,
            row,
            shared,
            key=f"{name}-{uuid.uuid4().hex}",
            workers=[self._addresses[block % self.workers]],
            allow_other_workers=True,
        )


@contextmanager
def _shielded_from_interrupts() -> Iterator[None]:
    """Ctrl-C reaches a whole process group. Workers started here leave it to the driver."""
    if (
        not hasattr(signal, "pthread_sigmask")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return
    resource_tracker.ensure_running()  # starting it would clear the mask
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # children inherit it
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def _run(task: Callable[..., Any], row: tuple[Any, ...], shared: dict[str, Any]) -> Any:
    with one_blas_thread():
        return task(*row, **shared)


def _fill_part(
    task: Callable[..., Any], dtype: Any, shape: tuple[int, int], *row: Any, **shared: Any
) -> tuple[np.ndarray, np.ndarray]:
    part = np.empty(shape, dtype)
    return part, task(part, *row, **shared)


def _join_parts(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    parts, totals = zip(*pairs, strict=True)
    whole = aligned_empty(sum(map(len, parts)), parts[0].shape[1], parts[0].dtype)
    return np.concatenate(parts, out=whole), np.sum(totals, axis=0)
