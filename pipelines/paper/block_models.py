"""Does k_max suffer from rough eigenvalues? Block models on their way from 5 communities to 6."""

from itertools import islice

import numpy as np
import pandas as pd
from scipy import sparse

import incspec_dask as incspec
from pipelines.paper import checks
from pipelines.paper.graphs import difference, interpolation, normalised
from pipelines.paper.output import BOUND, FAINT, MEASURED, OTHER, Output, span

RANK, EDITS = 5, 5


def follow(nodes: int, eps: float, steps: int, every: int) -> pd.DataFrame:
    graphs, measured = interpolation(nodes, EDITS), []
    before = next(graphs)
    options = {"tau": 0, "rank": RANK, "eps": eps, "solver": "subspace"}
    with incspec.track_graph(sparse.csr_array(before), **options) as tracker:
        for graph in islice(graphs, steps):
            last, step = tracker.step, tracker.update(**difference(before, graph))
            if step.index % every == 0:
                old, new = normalised(before), normalised(graph)
                moved = np.linalg.norm((new - old) @ np.asarray(last.embedding), 2)
                norms = checks.symmetric_norm(new - old), float(moved)
                exact = checks.leading(old, RANK + 1)[0]
                measured.append(
                    {
                        "step": step.index,
                        "from_estimates": checks.paper_k_max(*norms, last.eigenvalues, RANK, eps),
                        "from_exact": checks.paper_k_max(*norms, exact, RANK, eps),
                        "distance": checks.distance(step.embedding, checks.leading(new, RANK)[1]),
                    }
                )
            before = graph
        return checks.updates(tracker, measured, n=nodes, eps=eps)


def run(output: Output, small: bool) -> None:
    sizes, steps, every = ([400], 8, 4) if small else ([400, 800, 1200], 400, 20)
    runs, summary = [], []
    title = "Block models, five edits a step, subspace iteration"
    with output.figure(title, 2, len(sizes)) as grid:
        for eps, row in zip((1e-2, 1e-3), grid, strict=True):
            for nodes, axes in zip(sizes, row, strict=True):
                runs.append(found := follow(nodes, eps, steps, every))
                sampled = found.dropna(subset="distance")
                lines = {"data": found, "drawstyle": "steps-mid", "linewidth": 0.8}
                axes.plot("step", "iteration_bound", color=FAINT, label="k_max in history", **lines)
                axes.plot("step", "iterations", color=MEASURED, label="iterations", **lines)
                dots = {"data": sampled, "linestyle": "none", "fillstyle": "none"}
                axes.plot("step", "from_exact", marker="o", c=BOUND, label="k_max, exact λ", **dots)
                label = "k_max, estimated λ"
                axes.plot("step", "from_estimates", marker="+", c=OTHER, label=label, **dots)
                axes.set(title=f"n = {nodes}, ε = {eps:g}", xlabel="step", ylabel="iterations")
                axes.yaxis.get_major_locator().set_params(integer=True)
                differences = (sampled["from_estimates"] - sampled["from_exact"]).abs()
                summary.append(
                    {
                        "ε": eps,
                        "n": nodes,
                        "k_max, exact λ": span(sampled["from_exact"]),
                        "Difference with estimated λ": span(differences),
                        "k_max in history": span(found["iteration_bound"]),
                        "Iterations": span(found["iterations"]),
                        "Largest distance / ε": sampled["distance"].max() / eps,
                        **checks.against_k_max(found),
                    }
                )
    output.tables(summary, pd.concat(runs))
