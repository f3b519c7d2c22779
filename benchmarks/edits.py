"""What a graph's data costs, apart from any solver, and whether a windowed stream stays flat.

python -m benchmarks.edits sizes [SCALE...]   50 edges on multiples of the reddit-size graph
python -m benchmarks.edits stream [STEPS]     a stream under --window with --drop-isolated
"""

import argparse
import tempfile
from contextlib import closing

import numpy as np
import psutil

import incspec_dask as incspec
from benchmarks.graphs import REDDIT_DRAWS, REDDIT_NODES, community_graph
from benchmarks.measure import print_table, timed
from incspec_dask.engine.runner import LocalRunner
from incspec_dask.ids.column import IdColumn
from incspec_dask.inputs.edges.pieces import MOST_ROWS, hold
from incspec_dask.problems.graph.batch import EdgeBatch, EdgeRows
from incspec_dask.problems.graph.graph import Graph
from incspec_dask.store.opening import create_store

BATCHES, BATCH_EDGES, COLUMNS = 40, 50, 8
WINDOW_STEPS, NEW_NODES, NEW_EDGES, COMMUNITIES = 20, 200, 2000, 4


def edit_times(scale: float) -> list[float]:
    """The rows, and mean milliseconds for a batch: with the graph open, and opened for each."""
    edges = community_graph(int(scale * REDDIT_NODES), int(scale * REDDIT_DRAWS))
    first, *later = np.split(edges, len(edges) - BATCH_EDGES * np.arange(2 * BATCHES, 0, -1))
    options = {"tau": 2.0, "window_ns": None}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(create_store(folder)) as store,
        closing(LocalRunner()) as runner,
    ):
        graph, state = Graph(runner, options, None, COLUMNS), None

        def step(index: int, ends: np.ndarray) -> None:
            nonlocal graph, state
            if index > BATCHES:
                graph = Graph(runner, options, state, COLUMNS)
            rows, draft = EdgeRows(IdColumn(ends[:, 0]), IdColumn(ends[:, 1])), store.draft(index)
            graph.apply(EdgeBatch(list(hold(rows, MOST_ROWS)), [], None, None, False), draft)
            state = graph.save(draft)

        step(0, first)
        seconds = [timed(step, index, ends)[0] for index, ends in enumerate(later, 1)]
    return [graph.rows, *(1e3 * np.reshape(seconds, (2, BATCHES)).mean(axis=1))]


def stream_edges(step: int) -> np.ndarray:
    """Among the nodes that came in the last five steps, nine in ten within a community."""
    generator = np.random.default_rng(step)
    ends = generator.integers(5 * NEW_NODES, size=(NEW_EDGES, 2))
    inside = generator.random(NEW_EDGES) < 0.9
    ends[inside, 1] += ends[inside, 0] % COMMUNITIES - ends[inside, 1] % COMMUNITIES
    return ends + step * NEW_NODES


def stream(steps: int) -> None:
    import pandas as pd

    def batch(step: int) -> pd.DataFrame:
        frame = pd.DataFrame(stream_edges(step), columns=["source", "target"])
        return frame.assign(time=pd.Timestamp("2024-01-01") + pd.Timedelta(hours=step))

    measured = []
    options = {"window": f"{WINDOW_STEPS}h", "drop_isolated": True, "dim": 16}
    with (
        tempfile.TemporaryDirectory() as folder,
        incspec.track_graph(batch(0), folder, **options) as tracker,  # type: ignore[arg-type]
    ):
        for index in range(1, WINDOW_STEPS + steps + 1):
            seconds, step = timed(tracker.update, batch(index))
            assert step.status == "converged"
            measured.append(
                (len(step.ids), 1e3 * seconds, psutil.Process().memory_info().rss / 1e6)
            )
        tracker.run.verify(deep=True)
    fifths = np.array_split(np.array(measured[WINDOW_STEPS:]), 5)
    rows = [(i, *(round(mean) for mean in part.mean(axis=0))) for i, part in enumerate(fifths, 1)]
    print_table([f"Fifth of {steps} steps", "Rows", "Step, ms", "Memory, MB"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("task", choices=("sizes", "stream"))
    parser.add_argument("numbers", nargs="*", type=float)
    arguments = parser.parse_args()
    if arguments.task == "stream":
        stream(int(arguments.numbers[0]) if arguments.numbers else 1000)
    else:
        header = ["Nodes", "Open graph, ms", "Opened for each batch, ms"]
        print_table(header, map(edit_times, arguments.numbers or [1, 10]))


if __name__ == "__main__":
    main()
