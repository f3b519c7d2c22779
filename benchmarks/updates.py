"""A whole update(), checkpoint included, against stock solvers at equal accuracy.

python -m benchmarks.updates [--plot FILE] [GRAPH...]
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from pathlib import Path
from statistics import mean, median

import numpy as np
from threadpoolctl import threadpool_limits

import incspec_dask as incspec
from benchmarks.graphs import community_graph, numbered_edges, real_graph
from benchmarks.measure import print_table, timed
from benchmarks.peers import Peer, SciPyGraph, distance, peers, reference

EPS, BATCHES = 1e-3, 5
OUT_OF_THE_RACE = 1.5  # times the best peer's median; such a peer is timed on one batch only
TOLERANCES = 10.0 ** -np.arange(1, 9, 0.5)
# The edges, the rank, and batch sizes: a count of edges, a share of them, or 0 for a cold solve.
GRAPHS: dict[str, tuple[Callable[[], np.ndarray], int, tuple[float, ...]]] = {
    "sx-mathoverflow": (partial(real_graph, "sx-mathoverflow.txt.gz"), 8, (0.001,)),
    "com-dblp": (partial(real_graph, "com-dblp.ungraph.txt.gz"), 8, (50, 0.001, 0.01, 0)),
    "reddit-size": (community_graph, 6, (50, 0.001, 0.01, 0)),
    "reddit-size-32": (partial(community_graph, communities=32), 32, (0.001,)),
}


class AtLeast(float):
    """The time of a peer that was out of the race at a tolerance too loose to meet EPS."""

    def __format__(self, style: str) -> str:
        return f"over {float(self):{style}}"


@dataclass
class Row:
    work: str
    seconds: float
    mean_seconds: float
    paths: str
    worst_distance: float
    peer_seconds: dict[str, float]

    @property
    def speedup(self) -> float:
        return min(self.peer_seconds.values()) / self.seconds


@dataclass
class Trial:
    """Consecutive batches on one graph, with a tight reference after each."""

    graph: SciPyGraph
    rank: int
    start: np.ndarray | None
    batches: list[np.ndarray]
    references: list[np.ndarray]
    folder: Path

    def race(self, entrants: dict[str, Peer]) -> dict[str, float]:
        seconds: dict[str, float] = {}
        for label in sorted(entrants, key=lambda name: name != "eigsh, warm"):
            best = min(seconds.values(), default=np.inf)
            seconds[label] = self._peer_seconds(entrants[label], OUT_OF_THE_RACE * best)
        return seconds

    def _peer_seconds(self, peer: Peer, hopeless: float) -> float:
        """The median at the loosest tolerance that meets EPS, and the better thread count."""
        for tolerance in TOLERANCES:
            seconds, accurate = self._replay(peer, tolerance, 1, hopeless)
            if accurate or seconds[0] > hopeless:
                threaded, also = self._replay(peer, tolerance, 2, seconds[0])
                least = min(median(seconds), median(threaded) if also or not accurate else np.inf)
                if accurate:
                    return least
                if least > hopeless:
                    return AtLeast(least)
        return np.inf

    def _replay(
        self, peer: Peer, tolerance: float, threads: int, hopeless: float
    ) -> tuple[list[float], bool]:
        """The time of each batch, or of the first alone if that is hopeless; and if EPS was met."""

        def update(graph: SciPyGraph, last: np.ndarray | None, batch: np.ndarray) -> tuple:
            graph = graph.plus(batch) if len(batch) else graph
            vectors = peer(graph.operator(), self.rank, tolerance, last)
            if len(batch):
                np.save(self.folder / "peer.npy", vectors)
            return graph, vectors

        graph, vectors, seconds = self.graph, self.start, []
        for batch, exact in zip(self.batches, self.references, strict=True):
            with threadpool_limits(threads):
                elapsed, (graph, vectors) = timed(update, graph, vectors, batch)
            seconds.append(elapsed)
            if distance(vectors, exact) > EPS:
                return seconds, False
            if seconds[0] > hopeless:
                break
        return seconds, True


def measure(name: str, folder: Path) -> list[Row]:
    make, rank, sizes = GRAPHS[name]
    edges = numbered_edges(make())
    first, later = np.split(edges, [int(0.95 * len(edges))])
    graph = SciPyGraph.of(first)
    start, rows = reference(graph, rank), []
    for size in sizes:
        count = int(size if size >= 1 else size * len(edges))
        batches = np.split(later[: count * BATCHES], BATCHES) if size else [later[:0]]
        graphs = list(accumulate(batches, SciPyGraph.plus, initial=graph))[1:] if size else []
        references = [reference(after, rank) for after in graphs] or [start]
        del graphs

        store = folder / f"{name}-{size}.zarr"
        with incspec.track_graph(first, store, rank=rank, eps=EPS) as tracker:
            results = [timed(tracker.update, add=batch) for batch in batches if len(batch)]
            history = tracker.history()[1 if size else 0 :]
            results = results or [(history.solve_seconds.iloc[0], tracker.step)]
        distances = [
            distance(s.embedding, r) for (_, s), r in zip(results, references, strict=True)
        ]
        if not (np.array(distances) <= history.error_bound.clip(upper=EPS)).all():
            raise SystemExit(f"{name}: distances {distances} are outside their bounds.")

        trial = Trial(graph, rank, start if size else None, batches, references, folder)
        work = f"{size} edges" if size >= 1 else f"{size:.1%}" if size else "first solve"
        rows.append(
            Row(
                f"{name}, rank {rank}, {work}",
                median(seconds for seconds, _ in results),
                mean(seconds for seconds, _ in results),
                ", ".join(history.path.unique()),
                max(distances),
                trial.race(peers(bool(size))),
            )
        )
        print(rows[-1], file=sys.stderr)
    return rows


def plot(rows: list[Row], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 0.42 * len(rows) + 1.2), layout="constrained")
    axes, places = figure.subplots(), np.arange(len(rows))
    for label, marker in zip(peers(), "s^vD", strict=False):
        seconds = [row.peer_seconds.get(label, np.nan) for row in rows]
        axes.plot(seconds, places, marker, label=label, alpha=0.6)
    axes.plot([row.seconds for row in rows], places, "ko", label="incspec")
    axes.set_yticks(places, [f"{row.work}  ({row.speedup:.1f}×)" for row in rows])
    axes.set(xscale="log", xlabel="seconds for each update (median)", ylim=(len(rows) - 0.5, -0.5))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=list(GRAPHS), help=", ".join(GRAPHS))
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    incspec.track_graph(community_graph(60_000, 400_000), rank=8).close()  # compiles the kernels
    with tempfile.TemporaryDirectory() as folder:
        rows = [row for name in arguments.graphs for row in measure(name, Path(folder))]
    print_table(
        ["Work", "incspec, s", "Its mean", *peers(), "Times faster", "Path", "Worst distance"],
        (
            [
                row.work,
                row.seconds,
                row.mean_seconds,
                *(row.peer_seconds.get(label, "") for label in peers()),
            ]
            + [row.speedup, row.paths, f"{row.worst_distance:.0e}"]
            for row in rows
        ),
    )
    if arguments.plot:
        plot(rows, arguments.plot)


if __name__ == "__main__":
    main()
