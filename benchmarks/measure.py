"""Clocks, a memory monitor and table printing for the benchmarks."""

import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

import psutil

T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[float, T]:
    start = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - start, result


@contextmanager
def new_processes(count: int = 1, checkout: Path | None = None) -> Iterator[ProcessPoolExecutor]:
    """Fresh interpreters, which take the product, but not the benchmarks, from `checkout`."""
    with tempfile.TemporaryDirectory() as folder:
        if checkout is not None:
            product = (checkout / "incspec_dask").resolve(strict=True)
            Path(folder, "incspec_dask").symlink_to(product)
        sys.path.insert(0, folder)  # a spawned process inherits this list
        try:
            with ProcessPoolExecutor(count, get_context("spawn")) as pool:
                yield pool
        finally:
            sys.path.remove(folder)


class PeakMemory:
    """In a `with` block, samples the resident bytes of a process and all its descendants."""

    def __init__(self, pid: int | None = None) -> None:
        self.peak = 0
        self._root = psutil.Process(pid)
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample, daemon=True)

    def __enter__(self) -> "PeakMemory":
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()

    def _sample(self) -> None:
        while not self._done.wait(0.02):
            with suppress(psutil.NoSuchProcess):
                family = [self._root, *self._root.children(recursive=True)]
                self.peak = max(self.peak, sum(process.memory_info().rss for process in family))


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, with floats to three significant digits."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
