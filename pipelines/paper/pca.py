"""Random updates to a Gaussian matrix: the a priori bounds on the subspace's move."""

import math

import numpy as np
import pandas as pd
from scipy.sparse.linalg import svds

import incspec_dask as incspec
from incspec_dask.theory.iterations import krylov_iterations, tangent
from incspec_dask.theory.perturbation import convergence_rate
from pipelines.paper import checks
from pipelines.paper.output import BOUND, MEASURED, RANDOM, Output, span

# The rank-one bound needs a gap above 2 + ϵ, and the paper leaves the scale open.
RANK_ONE_GAP = 3.0
EPS = 1e-3


def clearest_rank(gram: np.ndarray) -> tuple[int, float]:
    """The rank rule up to √n, and the gap there."""
    values = checks.leading(gram, math.isqrt(len(gram)) + 1)[0]
    rank = 2 + int(np.argmin(values[2:] / values[1:-1]))
    return rank, values[rank - 1] - values[rank]


def follow(model: str, shape: tuple[int, int], steps: int, every: int) -> pd.DataFrame:
    """Under "gaussian" X itself changes, and under "rank-one" X Xᵀ does."""
    generator, order = np.random.default_rng(0), shape[0]
    matrix = generator.standard_normal(shape)
    rank, gap = clearest_rank(gram := matrix @ matrix.T)
    if model == "rank-one":
        matrix = gram * (RANK_ONE_GAP / gap)
    exact, measured = checks.leading(gram, rank)[1], []
    options = {"rank": rank, "eps": EPS, "solver": "lobpcg"}
    with incspec.track_matrix(matrix, perturbation=model, **options) as tracker:
        for index in range(1, steps + 1):
            last, following = tracker.step.eigenvalues[rank - 1 : rank + 1]
            if model == "gaussian":
                step = tracker.update(add=(change := generator.normal(0, 1 / order, shape)))
            else:
                column = generator.normal(0, order**-0.5, (order, 1))
                signed = generator.choice([-1, 1]) * column
                step, change = tracker.update(factors=(signed, column)), signed @ column.T
            matrix = matrix + change
            gram = matrix @ matrix.T if model == "gaussian" else matrix
            before, exact = exact, checks.leading(gram, rank)[1]
            row = {"step": index, "move": checks.distance(before, exact)}
            row["distance"] = checks.distance(step.embedding, exact)
            norm = svds(change, 1, tol=1e-3, return_singular_vectors=False)[0]
            row["exact_norm_rate"] = convergence_rate(last, following, norm, 0.0)
            if index % every == 0:
                row |= checks.random_start(incspec.track_matrix(matrix, seed=index, **options))
            measured.append(row)
        found = checks.updates(tracker, measured, model=model)
    # The paper computes ‖E‖₂, where the history has a cheap bound on it.
    pairs = zip(found["distance_bound"], found["exact_norm_rate"], strict=True)
    bounds = [krylov_iterations(tangent(moved), rate, EPS) for moved, rate in pairs]
    return found.assign(paper_k_max=np.array(bounds, float))


def run(output: Output, small: bool) -> None:
    shapes = {"gaussian": (1500, 1500), "rank-one": (2000, 500)}
    steps, every, runs, summary = 25, 5, [], []
    if small:
        shapes, steps, every = {"gaussian": (150, 150), "rank-one": (200, 50)}, 4, 2
    with output.figure("Random updates, LOBPCG", 2, 2) as grid:
        for (model, shape), (work, moves) in zip(shapes.items(), grid, strict=True):
            runs.append(found := follow(model, shape, steps, every))
            name = f"{model}, {shape[0]} × {shape[1]}, rank {found['rank'].iloc[0]}"
            work.plot("step", "paper_k_max", data=found, color=BOUND, label="bound")
            work.plot("step", "iterations", data=found, color=MEASURED, label="measured")
            work.plot("step", "random_iterations", "o", data=found, c=RANDOM, label="random start")
            work.set(title=name, xlabel="step", ylabel="iterations", ylim=(0, None))
            moves.semilogy("step", "distance_bound", data=found, color=BOUND, label="bound")
            moves.semilogy("step", "move", data=found, color=MEASURED, label="measured")
            moves.set(title=name, xlabel="step", ylabel="move of the subspace")
            summary.append(
                {
                    "Updates": name,
                    "Bound / true move": span(found["distance_bound"] / found["move"]),
                    "Warm": span(found["iterations"]),
                    "Random": span(found["random_iterations"]),
                    "k_max, exact ‖E‖₂": span(found["paper_k_max"]),
                    "k_max in history": span(found["iteration_bound"]),
                    **checks.against_k_max(found),
                }
            )
    output.tables(summary, pd.concat(runs))
