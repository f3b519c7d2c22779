"""The graphs, settings and batches that benchmarks.updates runs, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.graphs import (
    REDDIT_DRAWS,
    REDDIT_NODES,
    community_graph,
    first_rows,
    numbered_edges,
    real_graph,
    reddit_posts,
)
from benchmarks.peers import SciPyGraph, SciPyTwoSidedGraph

EPS, TOL, DIM_TAU = 1e-3, 1e-2, 2.0  # the product's defaults
BATCHES = 20
INITIAL = 0.95
FILES = {
    "dblp": "com-dblp.ungraph.txt.gz",
    "higgs": "higgs-activity_time.txt.gz",
    "mathoverflow": "sx-mathoverflow.txt.gz",
    "roads": "NY.gr.xz",
}
GRAPHS: dict[str, Callable[[], np.ndarray]] = {
    **{name: partial(real_graph, file) for name, file in FILES.items()},
    "reddit": community_graph,
    **{
        f"reddit{times}x": partial(community_graph, times * REDDIT_NODES, times * REDDIT_DRAWS)
        for times in (3, 5, 10)
    },
    "small": partial(community_graph, 12_000, 80_000),
}


@dataclass(frozen=True)
class Workload:
    """Written GRAPH:WIDTH:BATCH, as in dblp:dim128:0.1%, higgs:rank8:50 or posts:dim64:1d.

    A graph whose name ends in -directed is taken so. `posts` is bipartite, and comes by the day.
    """

    name: str
    options: dict[str, Any]
    first: np.ndarray
    batches: list[np.ndarray]

    @classmethod
    def named(cls, name: str, count: int = BATCHES) -> "Workload":
        graph, width, batch = name.split(":")
        option = width.rstrip("0123456789")
        options: dict[str, Any] = {option: int(width.removeprefix(option))}
        if graph == "posts":
            return cls(name, {**options, "bipartite": True}, *_days_of_posts(count))
        if graph.endswith("-directed"):
            options["directed"] = True
        edges = numbered_edges(GRAPHS[graph.removesuffix("-directed")](), "directed" in options)
        size = int(float(batch[:-1]) / 100 * len(edges)) if batch.endswith("%") else int(batch)
        start = min(int(INITIAL * len(edges)), len(edges) - count * size)
        batches = [edges[start + size * i : start + size * (i + 1)] for i in range(count)]
        return cls(name, options, edges[:start], batches)

    @property
    def by_residual(self) -> bool:
        """Whether the goal is TOL on residuals, or else EPS on the distance."""
        return "dim" in self.options

    @property
    def two_sided(self) -> bool:
        return "directed" in self.options or "bipartite" in self.options

    def graph(self, step: int, dtype: Any = float) -> Any:
        """The graph after that step, in SciPy."""
        graph: Any
        if self.two_sided:
            graph = SciPyTwoSidedGraph.of(self.first, DIM_TAU, "directed" in self.options, dtype)
        else:
            graph = SciPyGraph.of(self.first, DIM_TAU if self.by_residual else None, dtype)
        return graph.plus(np.concatenate(self.batches[:step])) if step else graph

    def vectors(self, step: Any) -> Any:
        """A step's vectors, with rows in the order of the node numbers."""
        left = np.asarray(step.embedding)[np.argsort(step.ids)]
        if not self.two_sided:
            return left
        return left, np.asarray(step.right_vectors)[np.argsort(step.right_ids)]

    def check_residual(self, step: Any) -> float:
        values = step.eigenvalues[: step.rank]
        residual = self.graph(step.index).residual(self.vectors(step), values)
        if not (step.status == "converged" and residual <= step.residual <= TOL):
            raise SystemExit(
                f"{self.name}, step {step.index}: {step.status}, with a residual of {residual:.3e} "
                f"where {step.residual:.3e} is stored."
            )
        return residual


def _days_of_posts(count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    pairs, times = reddit_posts()
    ends = times[int(INITIAL * len(times))] + np.arange(count + 1) * np.timedelta64(1, "D")
    new = first_rows(pairs)
    first, *days, _ = np.split(pairs[new], np.searchsorted(times[new], ends))
    return first, [day for day in days if len(day)]
