"""Reading a store of reddit size at 128 dimensions: some rows, all rows, and neighbours.

    python -m benchmarks.reading [--scale 1] [--steps 20] [--store FOLDER]

Every figure comes from a new process that has done its imports, and is the median of three. The
steps that are read are the first, which is stored whole, and the one with the most patched rows.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import incspec_dask as incspec
from benchmarks.graphs import REDDIT_DRAWS, REDDIT_NODES, community_graph
from benchmarks.measure import print_table, timed

DIM, QUERIES, REPEATS = 128, 100, 3
_IMPORTS = (
    "pandas",
    "threadpoolctl",
    "incspec_dask.results.graph_step",
    "incspec_dask.results.run",
)


def build(store: Path, scale: float, steps: int) -> None:
    """Step 0, and then batches of 0.1%."""
    rows = community_graph(int(scale * REDDIT_NODES), int(scale * REDDIT_DRAWS))
    size = len(rows) // 1000
    with incspec.track_graph(rows[: -steps * size], store, dim=DIM) as tracker:
        for batch in np.split(rows[-steps * size :], steps):
            tracker.update(add=batch)


def patched_rows(step: Any) -> int:
    return sum(patch["rows"].shape[0] for patch in step._side("left").vectors.patches)


def measure(task: str, store: str, index: int, ids: list[int]) -> dict[str, Any]:
    """In the new process."""
    for name in _IMPORTS:
        import_module(name)

    def step() -> Any:
        return incspec.open_run(store)[index]

    work: Callable[[], Any] = {
        "all": lambda: np.asarray(step().features),
        "neighbors": lambda: step().neighbors(ids),
    }.get(task, lambda: step().lookup(ids))
    if task == "product":
        features, queries = np.asarray(step().features), step().lookup(ids).to_numpy()
        work = partial(np.matmul, queries, features.T)
    if task == "again":
        work = partial(step().neighbors, ids)
        work()
        work()
    if task == "cold":
        _leave_the_page_cache(store)
    process = psutil.Process()
    before = process.io_counters().read_bytes
    seconds, _ = timed(work)
    read = process.io_counters().read_bytes - before
    status = Path("/proc/self/status").read_text()
    peak = 1024 * int(status.partition("VmHWM:")[2].split()[0])
    assert not {"numba", "distributed"} & set(sys.modules)
    return {"seconds": seconds, "read": read, "peak": peak}


def _leave_the_page_cache(store: str) -> None:
    for path in Path(store).rglob("*"):
        if path.is_file():
            with open(path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def in_new_processes(*task: Any) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.reading", "--measure", json.dumps(task)]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(REPEATS)]
    return {name: float(np.median([run[name] for run in runs])) for name in runs[0]}


def check(step: Any, ids: list[int]) -> None:
    features, rows = np.asarray(step.features), step._rows(ids, "left")
    np.testing.assert_allclose(step.lookup(ids), features[rows], atol=1e-5)
    cosines = features[rows] @ features.T
    cosines[np.arange(len(rows)), rows] = -1
    best = -np.sort(np.partition(-cosines, 10)[:, :10])
    np.testing.assert_allclose(step.neighbors(ids).to_numpy(), best.ravel(), atol=1e-5)


def compare(store: Path) -> None:
    run = incspec.open_run(store)
    steps = [run[0], max(run, key=patched_rows)]
    ids = np.random.default_rng(0).choice(run[0].ids, QUERIES, replace=False).tolist()
    columns = []
    for step in steps:
        check(step, ids)
        tasks = ("all", "lookup", "neighbors", "again", "product", "cold")
        found = {task: in_new_processes(task, str(store), step.index, ids) for task in tasks}
        seconds = {task: figures["seconds"] for task, figures in found.items()}
        size = len(step.features) * DIM * step.features.dtype.itemsize
        columns.append(
            {
                "Patched rows": f"{patched_rows(step):,}",
                "All features, MB": size / 1e6,
                "Reading them, s": seconds["all"],
                f"Opening and looking up {QUERIES} ids, s": seconds["lookup"],
                "As a share of the time to read all": seconds["lookup"] / seconds["all"],
                "Its bytes from a cold disk, as a share": found["cold"]["read"] / size,
                f"Opening and `neighbors` of {QUERIES} ids, s": seconds["neighbors"],
                "Peak memory of that process, MB": found["neighbors"]["peak"] / 1e6,
                "A third search of the same step, s": seconds["again"],
                "NumPy's product alone, in memory, s": seconds["product"],
                "First search / product": seconds["neighbors"] / seconds["product"],
                "Third search / product": seconds["again"] / seconds["product"],
            }
        )
    header = ["", *(f"Step {step.index}" for step in steps)]
    print_table(header, [[name, *(column[name] for column in columns)] for name in columns[0]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="times reddit size")
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--store", type=Path, help="keep the store here, or use the one that is")
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(measure(*arguments.measure)))
        return
    with tempfile.TemporaryDirectory() as folder:
        store = arguments.store or Path(folder, "reddit.zarr")
        if not store.exists():
            build(store, arguments.scale, arguments.steps)
        compare(store)


if __name__ == "__main__":
    main()
