"""A cluster's workers as they come and go, and waiting for them without waiting for ever."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from distributed import Client, Future
from distributed.system import MEMORY_LIMIT

from incspec_dask.engine.backlog import KEY_PREFIX
from incspec_dask.errors import IncspecError, LostWork

WAIT_FOR_WORKERS = 600  # seconds; batch queues are slow to grant jobs
POLL_SECONDS = 1.0  # between looks at the cluster, during a wait
log = logging.getLogger("incspec")


class Workforce:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._addresses: list[str] = []
        self.used: set[str] = set()  # workers that tasks have asked for, whose results are held
        self.threads = self.memory = 0

    def __len__(self) -> int:
        return len(self._addresses)

    def home(self, block: int) -> str:
        address = self._addresses[block % len(self)]
        self.used.add(address)
        return address

    def count(self) -> bool:
        """Take note of the workers, and wait for one if need be. Says if a used one has gone."""
        while not (found := self._look()):
            log.info("Waiting for a worker to join the cluster")
            # An adaptive cluster starts workers only when there is a task.
            self.wait([self._client.submit(int, pure=False)])
        self._addresses = sorted(found)
        self.threads = sum(worker["nthreads"] for worker in found.values())
        self.memory = min(worker["memory_limit"] or MEMORY_LIMIT for worker in found.values())
        return not self.used.issubset(found)

    def wait(self, futures: list[Future]) -> None:
        """Until each has its result, has failed, or has been cancelled."""
        for future in futures:
            if future.status != "finished":
                self._watch(future.exception, futures)

    def gather(self, futures: list[Future]) -> list[Any]:
        self.wait(futures)

        async def gather() -> Any:
            return await self._client.gather(futures, asynchronous=True)

        # If a worker dies just now, dask waits for its results to be computed again.
        loop: Any = self._client.loop
        gathering = asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)
        try:
            return self._watch(gathering.result, futures)
        finally:
            gathering.cancel()

    def _watch(self, wait: Callable[[float], Any], futures: Collection[Future]) -> Any:
        moved, stranded = time.monotonic(), False
        while True:
            with suppress(TimeoutError):
                return wait(POLL_SECONDS)
            found = self._look()
            running = [a for a, worker in found.items() if worker.get("status") != "paused"]
            busy = {a for a, keys in self._client.processing().items() if any(map(_ours, keys))}
            if busy.intersection(running) or all(future.done() for future in futures):
                moved, stranded = time.monotonic(), False
            elif time.monotonic() - moved > WAIT_FOR_WORKERS:
                raise IncspecError(
                    f"The cluster has had no worker that takes tasks for {WAIT_FOR_WORKERS} s. "
                    "Start one, or give paused ones more memory, and run again."
                )
            elif running and not busy and not self.used.issubset(found):
                # A task that once found no worker waits for the one that it asked for, however
                # loosely. Two looks tell that from a result that is on its way.
                if stranded:
                    raise LostWork("All workers were lost.")
                stranded = True
            else:
                stranded = False

    def _look(self) -> dict[str, Any]:
        found = self._client.scheduler_info(n_workers=-1).get("workers", {})
        self.check_scheduler()
        return found

    def check_scheduler(self) -> None:
        if self._client.status != "running":
            raise IncspecError(
                "The dask scheduler is gone, or its client was closed. Committed steps are not "
                "affected: start a scheduler, and run again."
            )


def _ours(key: Any) -> bool:
    return isinstance(key, str) and key.startswith(KEY_PREFIX)
