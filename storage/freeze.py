"""Make the frozen stores of the present format, from generated data.

    python storage/freeze.py [FOLDER]

Once a format is released its stores are never made again: tests prove with them that old stores
still open and go on. Each has taken every batch below but the last, which the tests add.
"""

import shutil
import sys
import tempfile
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


def freeze_patched(store: Path) -> None:
    """Only large graphs take the local path, so here a small one passes for large."""
    shutil.rmtree(store, ignore_errors=True)
    first, *later, _ = links()
    with (
        mock.patch("incspec_dask.problems.graph.operator.SINGLE_PRECISION_NODES", 0),
        mock.patch("incspec_dask.problems.graph.problem.MOST_TOUCHED", 1),
        mock.patch("incspec_dask.problems.graph.local.MOST_WORK", 10),
        incspec.track_graph(first, store, rank=3, eps=0.01, tau=5, blocks=2) as tracker,
    ):
        for batch in later:
            tracker.update(add=batch)
        tracker.run.prune([2])


def freeze(folder: Path) -> None:
    for kind, make in BATCHES.items():
        store = folder / f"{kind}.zarr"
        shutil.rmtree(store, ignore_errors=True)
        first, *later, _ = make()
        track = getattr(incspec, f"track_{kind}")
        with track(first, store, rank=3, blocks=2, **OPTIONS[kind]) as tracker:
            for batch in later:
                add(tracker, kind, batch)
            tracker.run.prune([1])
    freeze_patched(folder / "patched.zarr")


if __name__ == "__main__":
    default = Path(__file__).parent / "frozen" / f"format-{FORMATS[-1]}"
    freeze(Path(sys.argv[1]) if sys.argv[1:] else default)
