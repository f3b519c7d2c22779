"""The three reddit sizes: do iterations grow with n, and where does the time go?"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import incspec_dask as incspec
from benchmarks.graphs import community_graph, distinct_edges
from incspec_dask.theory.iterations import krylov_iterations
from pipelines.paper import checks
from pipelines.paper.graphs import adjacency, largest_component, perturbation
from pipelines.paper.output import BOUND, FAINT, MEASURED, OTHER, Output, span


class Size(NamedTuple):
    users: int  # how many of the real file's first ids are kept
    nodes: int  # this and `edges` are what the paper then found
    edges: int
    batch: int


SIZES = [
    Size(100_000, 78_529, 455_864, 20),
    Size(250_000, 217_286, 1_698_265, 25),
    Size(1_000_000, 757_015, 5_487_069, 50),
]
SMALL_SIZES = [Size(2_000, 1_500, 12_000, 20), Size(4_000, 3_000, 24_000, 25)]
EPS = 1e-3
SOLVERS = "lobpcg", "chebyshev"  # the paper's, and the default


def graphs(path: Path | None, sizes: list[Size]) -> Iterator[np.ndarray]:
    """The edges of each size in time order. The real file has rows of source, target and time."""
    if path is None:
        for size in sizes:
            yield distinct_edges(community_graph(size.nodes, size.edges * 11 // 10))[: size.edges]
        return
    chunks = pd.read_csv(path, sep=r"\s+", header=None, chunksize=10**7)
    kept = (chunk[chunk[[0, 1]].max(axis=1) <= sizes[-1].users].to_numpy() for chunk in chunks)
    rows = np.concatenate(list(kept)).astype(np.int64)
    rows = rows[np.argsort(rows[:, 2], kind="stable"), :2]
    for size in sizes:
        yield largest_component(rows[rows.max(axis=1) <= size.users])


def follow(edges: np.ndarray, batch: int, steps: int, solver: str) -> pd.DataFrame:
    first, nodes, measured = len(edges) - steps * batch, edges.max() + 1, []
    graph = adjacency(edges[:first], nodes)
    with incspec.track_graph(graph, solver=solver, eps=EPS) as tracker:
        for start in range(first, len(edges), batch):
            last, step = tracker.step, tracker.update(add=edges[start : start + batch])
            if solver == SOLVERS[0]:
                # The paper computes ‖E‖₂, where the history has a cheap bound on it.
                before, graph = graph, graph + adjacency(edges[start : start + batch], nodes)
                change = perturbation(before, graph, tracker.run.settings["tau"])
                norm = checks.symmetric_norm(change)
                moved = float(np.linalg.norm(change @ np.asarray(last.embedding), 2))
                bound = checks.paper_k_max(
                    norm, moved, last.eigenvalues, last.rank, EPS, krylov_iterations
                )
                measured.append({"step": step.index, "norm": norm, "paper_k_max": bound})
        return checks.updates(tracker, measured, solver=solver)


def run(output: Output, small: bool) -> None:
    sizes, count = (SMALL_SIZES, 3) if small else (SIZES, 10)
    path = checks.data_file("temporal-reddit-reply.txt", "temporal-reddit-reply.txt.gz")
    source = "temporal-reddit-reply" if path else "Generated graphs in place of reddit"
    steps = pd.concat(
        follow(edges, size.batch, count, solver)
        for size, edges in zip(sizes, graphs(path, sizes), strict=True)
        for solver in SOLVERS
    )
    steps["paper_k_max"] = steps["paper_k_max"].astype(float)
    steps["subspace_seconds"] = steps["solve_seconds"] - steps["higher_order_seconds"]
    steps["other_seconds"] = steps["seconds"] - steps["solve_seconds"]

    by_size = steps[steps["solver"] == SOLVERS[0]].groupby("rows")
    with output.figure(f"{source}: iterations of LOBPCG", 1, len(sizes)) as (panels,):
        for (nodes, found), size, axes in zip(by_size, sizes, panels, strict=True):
            axes.plot("step", "paper_k_max", "o-", data=found, color=BOUND, label="k_max")
            axes.plot("step", "iteration_estimate", "o-", data=found, color=OTHER, label="estimate")
            axes.plot("step", "iterations", "o-", data=found, color=MEASURED, label="iterations")
            name = f"{nodes:,} nodes, {size.batch} edges a step"
            axes.set(title=name, xlabel="step", ylabel="iterations", ylim=(0, None))
    with output.figure(f"{source}: mean time of a step", 1, len(SOLVERS), "-times") as (panels,):
        for solver, axes in zip(SOLVERS, panels, strict=True):
            means = steps[steps["solver"] == solver].groupby("rows").mean(numeric_only=True)
            names, below = [f"{nodes:,}" for nodes in means.index], np.zeros(len(means))
            for column, colour, label in (
                ("subspace_seconds", MEASURED, "the block: subspace and guards"),
                ("higher_order_seconds", BOUND, "passes for higher-order λ alone"),
                ("other_seconds", FAINT, "the batch, ‖E‖₂ and the checkpoint"),
            ):
                axes.bar(names, means[column], bottom=below, color=colour, label=label)
                below = below + means[column].to_numpy()
            axes.set(title=solver, xlabel="nodes", ylabel="seconds")

    summary = [
        {
            "Graph": "real" if path else "generated",
            "Nodes": f"{nodes:,}",
            "Solver": solver,
            "Rank": span(found["rank"]),
            "Iterations": span(found["iterations"]),
            "Products": span(found["matvecs"]),
            "Estimate": span(found["iteration_estimate"]),
            "k_max, exact ‖E‖₂": span(found["paper_k_max"]) if solver == SOLVERS[0] else "",
            **checks.against_k_max(found),
        }
        for (solver, nodes), found in steps.groupby(["solver", "rows"], sort=False)
    ]
    output.tables(summary, steps)
