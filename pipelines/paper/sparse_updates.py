"""The a priori bound on ‖E‖₂ for sparse updates, and the iterations that follow from it."""

import numpy as np
from scipy import sparse

import incspec_dask as incspec
from pipelines.paper import checks
from pipelines.paper.graphs import block_model, difference, normalised
from pipelines.paper.output import BOUND, MEASURED, OTHER, Output, span

RANK, EDITS, EPS = 5, 50, 1e-3


def edited(graph: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """With `EDITS` random pairs of nodes joined if they were apart, and parted if joined."""
    rows, columns = np.triu_indices(len(graph), 1)
    chosen = generator.choice(len(rows), EDITS, replace=False)
    flips = np.zeros_like(graph)
    flips[rows[chosen], columns[chosen]] = True
    return graph ^ flips ^ flips.T


def run(output: Output, small: bool) -> None:
    nodes, batches = (600, 4) if small else (1000, 100)
    generator, norms, spectra = np.random.default_rng(0), [], []
    before = block_model(nodes, RANK, generator)
    options = {"tau": 0, "rank": RANK, "eps": EPS, "solver": "subspace"}
    with incspec.track_graph(sparse.csr_array(before), **options) as tracker:
        for _ in range(batches):
            graph = edited(before, generator)
            spectra.append(tracker.step.eigenvalues)
            step = tracker.update(**difference(before, graph))
            norm = checks.symmetric_norm(normalised(graph) - normalised(before))
            norms.append({"step": step.index, "norm": norm})
            before = graph
        steps = checks.updates(tracker, norms)
    steps["a_priori_k_max"] = [
        checks.paper_k_max(bound, bound, values, RANK, EPS)
        for bound, values in zip(steps["sparse_update_bound"], spectra, strict=True)
    ]

    title = f"Sparse updates: n = {nodes}, {EDITS} edits a step, subspace iteration"
    with output.figure(title, 1, 2) as (axes,):
        for columns, colour, label in (
            (("sparse_update_bound", "a_priori_k_max"), BOUND, "from the a priori bound"),
            (("perturbation_bound", "iteration_bound"), OTHER, "the bound in history"),
            (("norm", "iterations"), MEASURED, "measured"),
        ):
            for panel, column in zip(axes, columns, strict=True):
                panel.plot(steps["step"], steps[column], color=colour, label=label)
        for panel, name in zip(axes, ("‖E‖₂", "iterations"), strict=True):
            panel.set(xlabel="step", ylabel=name, ylim=(0, None))
    summary = {
        "A priori bound / ‖E‖₂": span(steps["sparse_update_bound"] / steps["norm"]),
        "Bound in history / ‖E‖₂": span(steps["perturbation_bound"] / steps["norm"]),
        "k_max, a priori": span(steps["a_priori_k_max"]),
        "k_max in history": span(steps["iteration_bound"]),
        "Iterations": span(steps["iterations"]),
        **checks.against_k_max(steps),
    }
    output.tables([summary], steps)
