"""How graph updates scale: `python -m benchmarks.scale kernel|size|steps|huge`."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np

import incspec_dask as incspec
from benchmarks.graphs import REDDIT_DRAWS, REDDIT_NODES, community_graph, numbered_edges
from benchmarks.measure import PeakMemory, print_table, timed

RANK, BATCHES, ROUNDS = 6, 5, 5
COMMAND = [sys.executable, "-m", "incspec_dask"]


def build(store: Path, scale: float = 1, density: float = 1) -> np.ndarray:
    """A store of 95% of a reddit-like graph. Returns the other edges."""
    rows = community_graph(int(scale * REDDIT_NODES), int(scale * density * REDDIT_DRAWS))
    first, later = np.split(rows, [int(0.95 * len(rows))])
    incspec.track_graph(first, store, rank=RANK).close()
    return later.copy()


def updates(tracker: Any, edges: np.ndarray, size: int) -> tuple[float, float]:
    """The median seconds of a whole update and of its solve, after one that loads the store."""
    batches = np.split(edges[: size * (BATCHES + 1)], BATCHES + 1)
    seconds = [timed(tracker.update, add=batch)[0] for batch in batches][1:]
    return median(seconds), tracker.history().solve_seconds[-BATCHES:].median()


def in_new_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def kernel(folder: Path) -> None:
    """The product's traffic as a share of the bandwidth that a plain copy gets, on all cores."""
    from incspec_dask.engine.tall import Tall

    edges = numbered_edges(community_graph())
    with incspec.track_graph(edges, rank=RANK) as tracker:
        operator = tracker._driver._problem.operator
        threads, rows = operator.runner.threads, []
        sources, targets = np.ones((2, threads, 1 << 26), np.float32)
        with ThreadPoolExecutor(threads) as pool:
            copies = [timed(lambda: list(pool.map(np.copyto, targets, sources))) for _ in range(5)]
        bandwidth = 2 * sources.nbytes / min(seconds for seconds, _ in copies)
        for width in (8, 16):
            block = Tall.random(operator.runner, operator.bounds, width, [0], np.float32)
            terms = np.full((22, 4, width), 0.2)
            seconds = median(timed(operator.recur, block, block, terms)[0] for _ in range(3)) / 20
            # An entry reads an index and a cache line; a row streams four vectors and two numbers.
            traffic = 2 * len(edges) * (4 + 64) + operator.order * (16 * width + 16)
            share = f"{traffic / seconds / bandwidth:.0%}"
            rows.append([width, 1e3 * seconds, traffic / seconds / 1e9, bandwidth / 1e9, share])
    print_table(["Columns", "Product, ms", "Its traffic, GB/s", "Copy, GB/s", "Share"], rows)


@cache
def _kept_open(store: Path) -> Any:
    return incspec.resume(store)


def _small_updates(store: Path, later: np.ndarray) -> tuple[float, float]:
    return updates(_kept_open(store), later[-1000:], 50)


def _timed_updates(store: Path, batches: list[np.ndarray]) -> list[float]:
    return [timed(_kept_open(store).update, add=batch)[0] for batch in batches]


def _peak_bytes(store: Path) -> int:
    _kept_open(store).close()
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def size(folder: Path) -> None:
    """Each size has a process of its own. They take turns, since the machine's speed wanders."""
    stores = {scale: folder / f"{scale}.zarr" for scale in (0.1, 1, 10)}
    later = {scale: in_new_process(build, store, scale) for scale, store in stores.items()}
    os.sync()
    with ExitStack() as stack:
        pools = {
            s: stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))) for s in stores
        }

        def ask(scale: float, work: Callable[..., Any], *arguments: Any) -> Any:
            return pools[scale].submit(work, stores[scale], *arguments).result()

        small = {scale: ask(scale, _small_updates, later[scale]) for scale in stores}
        large: dict[float, list[float]] = {scale: [] for scale in stores}
        for first, scale in product(range(0, ROUNDS * BATCHES, BATCHES), stores):
            batches = np.array_split(later[scale], 50)[first : first + BATCHES]
            large[scale] += ask(scale, _timed_updates, batches)
        rows = [
            [f"{s} ×", *small[s], median(large[s]), mean(large[s]), ask(s, _peak_bytes) / 1e9]
            for s in stores
        ]
    ratios = ["10 × over 1 ×", *np.divide(rows[2][1:], rows[1][1:]).tolist()]
    header = ["Reddit size", "50 edges, s", "Its solve, s", "0.1%, s", "Its mean, s", "Peak, GB"]
    print_table(header, [*rows, ratios])


def steps(folder: Path) -> None:
    """Opening a store and updating it, 32 times in a row so that merges of the log are included."""
    edges, store = community_graph(2000, 60_000), folder / "steps.zarr"
    batches = iter(np.split(edges[39_000:], 2100))
    incspec.track_graph(edges[:39_000], store, rank=RANK).close()

    def open_and_update() -> None:
        with incspec.resume(store) as tracker:
            tracker.update(add=next(batches))

    rows = []
    for around in (20, 2000):
        with incspec.resume(store) as tracker:
            while tracker.step.index < around - 16:
                tracker.update(add=next(batches))
        rows.append([around, median(timed(open_and_update)[0] for _ in range(32))])
    print_table(["Around step", "Open and update, s"], rows)


def huge(folder: Path) -> None:
    """2 million nodes and 200 million edges, from Parquet files, in 2.5 GB."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def generate(name: str, draws: int, part: int) -> None:
        edges = community_graph(2_000_000, draws, part=part)
        pq.write_table(pa.table({"source": edges[:, 0], "target": edges[:, 1]}), folder / name)

    (folder / "edges").mkdir()
    generate("batch.parquet", 200_000, 42)
    with ThreadPoolExecutor(2) as pool:  # 210 million rows, since some are repeats
        list(pool.map(lambda i: generate(f"edges/{i:02}.parquet", 5_000_000, i), range(42)))
    store, rows = folder / "huge.zarr", []
    jobs = {
        "Build": ["graph", folder / "edges", "--store", store, "--rank", RANK],
        "Update by 0.1%": ["update", store, folder / "batch.parquet"],
    }
    for name, arguments in jobs.items():
        job = subprocess.Popen([*COMMAND, *map(str, arguments), "--memory-limit", "2.5GB"])
        with PeakMemory(job.pid) as memory:
            seconds, status = timed(job.wait)
        if status:
            raise SystemExit(f"{name} failed.")
        last = incspec.open_run(store).history().iloc[-1]
        rows.append([name, f"{last.edges:,}", seconds, memory.peak / 1e9, last.error_bound])
    print_table(["Job", "Edges", "Seconds", "Peak memory, GB", "Error bound"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (kernel, size, steps, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
