"""The rank rule, all the way from a block model of 5 communities to one of 6."""

from itertools import groupby

import numpy as np
from scipy import sparse

import incspec_dask as incspec
from pipelines.paper import checks
from pipelines.paper.graphs import difference, interpolation, normalised
from pipelines.paper.output import BOUND, FAINT, MEASURED, Output

SHOWN = 12  # eigenvalues


def run(output: Output, small: bool) -> None:
    nodes, edits, every = (300, 600, 4) if small else (400, 5, 40)
    graphs, measured = interpolation(nodes, edits), []
    before = next(graphs)
    with incspec.track_graph(sparse.csr_array(before), tau=0) as tracker:
        for graph in graphs:
            step, before = tracker.update(**difference(before, graph)), graph
            if step.index % every == 0:
                values = checks.leading(normalised(graph), SHOWN + 1)[0]
                exact = {f"lambda_{i + 1}": value for i, value in enumerate(values)}
                best = 2 + np.argmin(values[2:] / values[1:-1])
                measured.append({"step": step.index, "exact_rank": best, **exact})
        steps = checks.updates(tracker, measured)

    sampled = steps.dropna(subset="exact_rank")
    title = f"From 5 communities to 6: n = {nodes}, {edits} edits a step"
    with output.figure(title, 1, 2) as ((spectrum, ranks),):
        for i in range(2, SHOWN + 1):
            colour, label = (BOUND, "λ₆") if i == 6 else (FAINT, "the others from λ₂")
            spectrum.plot("step", f"lambda_{i}", data=sampled, color=colour, label=label)
        spectrum.set(xlabel="step", ylabel="exact eigenvalue")
        ranks.plot("step", "exact_rank", "k.", data=sampled, label="the rule on exact λ")
        ranks.step("step", "rank", data=steps, color=MEASURED, label="tracked rank")
        ranks.set(xlabel="step", ylabel="rank")
        ranks.yaxis.get_major_locator().set_params(integer=True)
    agreed = (sampled["rank"] == sampled["exact_rank"]).sum()
    summary = {
        "Ranks in turn": " → ".join(str(rank) for rank, _ in groupby(steps["rank"])),
        "Agrees with the rule on exact λ": f"{agreed} of {len(sampled)} sampled steps",
        "Not converged": (steps["status"] != "converged").sum(),
        **checks.against_k_max(steps),
    }
    output.tables([summary], steps)
