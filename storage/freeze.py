"""Make the frozen stores of the present format, from generated data.

    python -m storage.freeze

Once a format is released its stores are never made again: tests prove with them that old stores
still open and go on. Each has taken every batch below but the last, which the tests add. Those
of format 1 took `BATCHES` under `OPTIONS` alone, and `links`.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse

import incspec_dask as incspec
from incspec_dask.store.layout import FORMATS

DAY = 86_400
OPTIONS: dict[str, dict[str, Any]] = {
    "graph": {"tau": 1, "weight": "weight", "time": "time", "window": "30d", "clusters": 3},
    "pca": {"window": 60},
    "matrix": {},
    "ssa": {"window": 12, "length": 80, "resample": "2h"},
}
TOL = 1e-4
ADDED = {"graph": {"drop_isolated": True}, "pca": {"standardize": True}}  # in format 2
WIDE: dict[str, dict[str, Any]] = {
    "undirected": {"blocks": 2},
    "directed": {"directed": True},
    "bipartite": {"bipartite": True, "clusters": 3},
}


def _random() -> np.random.RandomState:
    return np.random.RandomState(0)  # the one generator whose stream NumPy never changes


def edges() -> list[pd.DataFrame]:
    """Three communities, with text ids, weights and thirty edges a day."""
    random = _random()
    source, target = random.randint(150, size=(2, 1080))
    target += (source % 3 - target % 3) * (random.rand(1080) < 0.9)
    table = pd.DataFrame(
        {
            "source": [f"nœud {node}" for node in source],
            "target": [f"nœud {node}" for node in target],
            "weight": random.randint(1, 4, size=1080),
            "time": 19_000 * DAY + np.arange(1080) * (DAY // 30),
        }
    )
    table.loc[990, "target"] = "newcomer"
    return [table[:900], table[900:960], table[960:1020], table[1020:]]


def rows() -> list[pd.DataFrame]:
    values = _random().normal(size=(80, 6)) * [9, 6, 4, 1, 1, 1] + 50
    table = pd.DataFrame(values, columns=list("abcdef"))
    return [table[:50], table[50:60], table[60:70], table[70:]]


def terms() -> list[Any]:
    """A matrix that is not square, a sparse update, and two updates as factors."""
    random = _random()
    matrix = random.normal(size=(20, 14)) / 10 + np.eye(20, 14) * ([9, 7, 5] + [0] * 11)
    entries = sparse.csr_array(([0.5, -0.25], ([3, 17], [0, 9])), shape=matrix.shape)
    factors = [(random.normal(size=(20, 1)) / 4, random.normal(size=(14, 1)) / 4) for _ in range(2)]
    return [matrix, entries, *factors]


def readings() -> list[pd.Series]:
    """Hourly, and cut in the middle of the two-hour means."""
    hours = np.arange(200)
    values = 2 + np.sin(2 * np.pi * hours / 24) + _random().normal(size=200) / 20
    series = pd.Series(values, pd.date_range("2024-01-01", periods=200, freq="h"))
    return [series.iloc[:151], series.iloc[151:165], series.iloc[165:181], series.iloc[181:]]


BATCHES = {"graph": edges, "pca": rows, "matrix": terms, "ssa": readings}


def add(tracker: Any, kind: str, batch: Any) -> None:
    if kind == "graph":  # from a file, so that the store has one to remember
        with tempfile.TemporaryDirectory() as folder:
            batch.to_csv(Path(folder, "edges.csv"), index=False, lineterminator="\n")
            tracker.update(add=Path(folder, "edges.csv"))
    elif isinstance(batch, tuple):
        tracker.update(factors=batch)
    else:
        tracker.update(add=batch)


def links() -> list[np.ndarray]:
    """Three communities, then two edges at a time. One of those brings a new node."""
    random = _random()
    source, target = random.randint(900, size=(2, 9008))
    target += (source % 3 - target % 3) * (random.rand(9008) < 0.9)
    target[9004] = 900
    return np.split(np.column_stack([source, target]), [9000, 9002, 9004, 9006])


def contacts() -> list[np.ndarray]:
    """A smaller graph of that sort. Its second batch is the nodes that leave."""
    random = _random()
    source, target = random.randint(120, size=(2, 1506))
    target += (source % 3 - target % 3) * (random.rand(1506) < 0.9)
    target[1502] = 120
    first, *later = np.split(np.column_stack([source, target]), [1500, 1502, 1504])
    return [first, np.array([7, 30]), *later]


@contextmanager
def passing_for_large() -> Iterator[None]:
    """Only large graphs take the local path, which stores patched steps."""
    with ExitStack() as stack:
        for name, value in {
            "operator.SINGLE_PRECISION_NODES": 0,
            "change.LARGE_GRAPH": 0,
            "problem.LARGE_GRAPH": 0,
            "local.path.MOST_UNTRIED": 1,
        }.items():
            stack.enter_context(mock.patch(f"incspec_dask.problems.graph.{name}", value))
        yield


def freeze(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    for kind, make in BATCHES.items():
        first, *later, _ = make()
        if kind == "pca":
            first = first.rename("sample {}".format)
        track, options = getattr(incspec, f"track_{kind}"), OPTIONS[kind] | ADDED.get(kind, {})
        with track(first, folder / f"{kind}.zarr", rank=3, tol=TOL, blocks=2, **options) as tracker:
            for batch in later:
                add(tracker, kind, batch)
            tracker.run.prune([1])
    first, leaving, *later, _ = contacts()
    for name, options in WIDE.items():
        store = folder / f"{name}.zarr"
        with passing_for_large(), incspec.track_graph(first, store, dim=4, **options) as tracker:
            tracker.update(remove_nodes=leaving)
            for batch in later:
                tracker.update(add=batch)
            tracker.run.prune([1, 2])


if __name__ == "__main__":
    freeze(Path(__file__).parent / "frozen" / f"format-{FORMATS[-1]}")
