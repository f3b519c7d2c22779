"""Graphs on a stock dask cluster: `python -m benchmarks.cluster speed|traffic|wide|dense`."""

import argparse
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import mean, median
from typing import Any

import numpy as np
from distributed import Client, LocalCluster

import incspec_dask as incspec
from benchmarks.graphs import community_graph, real_graph
from benchmarks.measure import new_processes, print_table, timed
from incspec_dask.api.sizing import size_job

ROUNDS, BATCHES = 3, 20
PART_ROWS = 5_000_000


@contextmanager
def stock_cluster(workers: int, memory: float | str = "auto") -> Iterator[Client]:
    """With dask's own settings, apart from where it listens."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=memory, **local) as made,
        Client(made, set_as_default=False) as client,
    ):
        yield client


def peak_bytes() -> int:
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _sent_bytes(dask_worker: Any) -> int:
    return dask_worker.transfer_outgoing_bytes_total


def _write(path: Path, edges: np.ndarray) -> Path:
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table({"source": edges[:, 0], "target": edges[:, 1]}), path)
    return path


def _dblp(folder: Path, scale: float) -> tuple[Path, list[np.ndarray]]:
    """A file of all edges but those of the batches, which hold 0.1% each."""
    edges = real_graph("com-dblp.ungraph.txt.gz")
    edges = edges[: int(scale * len(edges))]
    first, later = np.split(edges, [len(edges) - BATCHES * (len(edges) // 1000)])
    return _write(folder / "dblp.parquet", first), np.split(later, BATCHES)


def speed(folder: Path, scale: float) -> None:
    """com-dblp at 128 dimensions, on two workers and on threads, in turns."""
    edges, batches = _dblp(folder, scale)

    def follow(**where: Any) -> tuple[float, float]:
        shutil.rmtree(folder / "store", ignore_errors=True)
        os.sync()
        first, tracker = timed(incspec.track_graph, edges, folder / "store", dim=128, **where)
        with tracker:
            return first, mean(timed(tracker.update, add=batch)[0] for batch in batches)

    with stock_cluster(2) as client:
        places = [{}, {"scheduler": client.scheduler.address}]
        rounds = [[follow(**where) for where in places] for _ in range(1 + ROUNDS)]
    rows = []
    for job, name in enumerate(("First solve", "Mean 0.1% update")):
        # The first round loads the libraries and the compiled code.
        threads, workers = (median(found[place][job] for found in rounds[1:]) for place in (0, 1))
        rows.append([name, threads, workers, workers / threads])
    print_table(["Job", "Threads, s", "Two workers, s", "Ratio"], rows)


def traffic(folder: Path, scale: float) -> None:
    """The first solve of com-dblp at 128 dimensions."""
    edges, rows = _dblp(folder, scale)[0], []
    for workers in (2, 4, 8):
        with stock_cluster(workers, "2.5GB") as client:
            where = {"scheduler": client.scheduler.address}
            with incspec.track_graph(edges, folder / str(workers), dim=128, **where) as tracker:
                size = tracker.history().iloc[-1]
            sent, peak = sum(client.run(_sent_bytes).values()), max(client.run(peak_bytes).values())
        planned, _ = _plan(size, dim=128, workers=workers, memory_limit="2.5GB")
        rows.append([workers, sent / 1e9, peak / 1e9, planned / 1e9])
        print(*rows[-1], file=sys.stderr)
    print_table(["Workers", "Sent between them, GB", "Largest peak, GB", "Planned, GB"], rows)


def _plan(step: Any, **job: Any) -> tuple[float, float]:
    """The planned peak of a worker, and the planned size of the store."""
    sizing = size_job(step.nodes, step.edges, **job)
    assert sizing.given is not None
    return sizing.given.peak, sizing.store


def _job(path: Path, store: Path, address: str, width: dict[str, int]) -> tuple[Any, int]:
    if store.exists():
        tracker = incspec.resume(store, scheduler=address)
        tracker.update(add=path)
    else:
        tracker = incspec.track_graph(path, store, scheduler=address, **width)
    with tracker:
        return tracker.history().iloc[-1], peak_bytes()


def _within(folder: Path, memory: float, nodes: int, draws: int, **width: int) -> None:
    """Build and update on two workers. Each job has a new driver and new workers."""

    def generate(path: Path, count: int, part: int) -> Path:
        return _write(path, community_graph(nodes, count, part=part))

    parts, store, rows = -(-draws // PART_ROWS), folder / "store", []
    (edges := folder / "edges").mkdir()
    with ThreadPoolExecutor(2) as pool:
        paths = [edges / f"{part:03}.parquet" for part in range(parts)]
        list(pool.map(generate, paths, [draws // parts] * parts, range(parts)))
    batch = generate(folder / "batch.parquet", draws // 1000, parts)
    jobs = {"Build": edges, "Update by 0.1%": batch}
    for name, path in jobs.items():
        with stock_cluster(2, memory) as client, new_processes() as driver:
            workers = set(client.nthreads())
            job = driver.submit(_job, path, store, client.scheduler.address, width)
            seconds, (last, on_driver) = timed(job.result)
            peak = max(client.run(peak_bytes).values())
            killed = len(workers.difference(client.nthreads()))
        planned, planned_store = _plan(last, workers=2, memory_limit=int(memory), **width)
        sizes = np.array([peak, planned, on_driver]) / 1e9
        rows.append(
            [name, f"{last.nodes:,}", f"{last.edges:,}", last.status, seconds, *sizes, killed]
        )
        print(*rows[-1], file=sys.stderr)  # these jobs are long
        if name == "Build":
            stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
            print(f"The store has {stored / 1e9:.3g} GB; planned: {planned_store / 1e9:.3g} GB.\n")
    header = ["Job", "Nodes", "Edges", "Status", "Seconds", "Worker's peak, GB", "Planned, GB"]
    print_table([*header, "Driver's peak, GB", "Workers killed"], rows)


def wide(folder: Path, scale: float) -> None:
    """4 million nodes and 30 million edges at 128 dimensions, on two workers of 2 GB."""
    memory = 0.4e9 + 1.6e9 * scale
    _within(folder, memory, int(4_010_000 * scale), int(30_500_000 * scale), dim=128)


def dense(folder: Path, scale: float) -> None:
    """2 million nodes and 200 million edges at rank 6, on two workers of 3 GB."""
    memory = 0.6e9 + 2.4e9 * scale
    _within(folder, memory, int(2_000_000 * scale), int(210_000_000 * scale), rank=6)


def main() -> None:
    parts = {part.__name__: part for part in (speed, traffic, wide, dense)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the size, for a trial")
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.scale)


if __name__ == "__main__":
    main()
