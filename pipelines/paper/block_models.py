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
                exact_k_max = checks.paper_k_max(*norms, exact, RANK, eps)
                truth, plain = checks.leading(new, RANK)[1], np.asarray(last.embedding)
                for _ in range(exact_k_max or 0):  # Algorithm 1 with no shift, guards or test
                    plain = np.linalg.qr(new @ plain)[0]
                measured.append(
                    {
                        "step": step.index,
                        "from_estimates": checks.paper_k_max(*norms, last.eigenvalues, RANK, eps),
                        "from_exact": exact_k_max,
                        "plain_distance": checks.distance(plain, truth),
                        "distance": checks.distance(step.embedding, truth),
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
                means = found.set_index("step")[["iteration_bound", "iterations"]].rolling(every)
                for (_, line), colour, label in zip(
                    means.mean().items(),
                    (FAINT, MEASURED),
                    ("k_max in history (running mean)", "iterations (running mean)"),
                    strict=True,
                ):
                    axes.plot(line, color=colour, label=label)
                dots = {"data": sampled, "linestyle": "none", "fillstyle": "none"}
                axes.plot("step", "from_exact", marker="o", c=BOUND, label="k_max, exact λ", **dots)
                label = "k_max, estimated λ"
                axes.plot("step", "from_estimates", marker="+", c=OTHER, label=label, **dots)
                axes.set(title=f"n = {nodes}, ε = {eps:g}", xlabel="step", ylabel="iterations")
                axes.set_ylim(bottom=-0.2)
                axes.yaxis.get_major_locator().set_params(integer=True)
                differences = (sampled["from_estimates"] - sampled["from_exact"]).abs()
                above = (sampled["iterations"] > sampled["from_exact"]).sum()
                summary.append(
                    {
                        "ε": eps,
                        "n": nodes,
                        "k_max, exact λ": span(sampled["from_exact"]),
                        "Distance / ε after that many": span(sampled["plain_distance"] / eps),
                        "Change with estimated λ": span(differences),
                        "Our solves above the printed k_max": f"{above} of {len(sampled)}",
                        "k_max in history": span(found["iteration_bound"]),
                        "Iterations": span(found["iterations"]),
                        **checks.against_k_max(found),
                    }
                )
    output.tables(summary, pd.concat(runs))
