"""Starting worker processes on this machine, set up for many short tasks on large arrays."""

import ctypes
import gc
import logging
import os
import platform
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Worker, WorkerPlugin
from distributed.system import MEMORY_LIMIT

_SETTINGS = {
    # These two feed a dashboard that is not served.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # A thread's own arena gives freed memory back whatever `_ReuseMemory` says.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}
KEPT_SHARE, MOST_KEPT = 0.1, 1 << 30  # of a worker's memory, freed but not given back
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for mallopt


def start_cluster(workers: int, memory: int | None, owned: ExitStack) -> Client:
    """`owned` closes the cluster."""
    with _shielded_from_interrupts(), _own_environment(), dask.config.set(_SETTINGS):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, CPU_COUNT // workers),
            memory_limit=memory or MEMORY_LIMIT // workers,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
            plugins=[_ReuseMemory(), _CollectRarely()],
        )
        owned.enter_context(cluster)
        client = Client(cluster, set_as_default=False, direct_to_workers=True)
        owned.callback(client.close)
    return client


class _CollectRarely(WorkerPlugin):
    """A full collection takes as long as several products. Arrays are freed without one."""

    def setup(self, worker: Worker) -> None:
        gc.set_threshold(10_000)


class _ReuseMemory(WorkerPlugin):
    """dask has glibc give freed memory back at once, so each new block pays for page faults."""

    def setup(self, worker: Worker) -> None:
        if platform.libc_ver()[0] == "glibc":
            configure = ctypes.CDLL(None).mallopt
            kept = KEPT_SHARE * (worker.memory_manager.memory_limit or MEMORY_LIMIT)
            configure(_TRIM_THRESHOLD, int(min(kept, MOST_KEPT)))
            configure(_MMAP_THRESHOLD, 32 << 20)


@contextmanager
def _own_environment() -> Iterator[None]:
    """dask sets the workers' variables in this process, where later children would inherit them."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in set(os.environ).difference(before):
            del os.environ[name]
        os.environ.update(before)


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
