"""Exact answers, random starts and the paper's formulas, to set beside a run's history."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh, subspace_angles
from scipy.sparse.linalg import eigsh

from incspec_dask.theory.iterations import subspace_iterations, tangent
from incspec_dask.theory.perturbation import convergence_rate, distance_proxy, eigenvalue_error


def data_file(*names: str) -> Path | None:
    """The first of these that is in the folder which INCSPEC_DATA names."""
    paths = (Path(os.environ.get("INCSPEC_DATA", "."), name) for name in names)
    return next((path for path in paths if path.exists()), None)


def leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues and their vectors, by LAPACK."""
    values, vectors = eigh(matrix, subset_by_index=[len(matrix) - count, len(matrix) - 1])
    return values[::-1], vectors[:, ::-1]


def distance(first: Any, second: Any) -> float:
    return float(np.sin(subspace_angles(np.asarray(first, float), np.asarray(second, float))[0]))


def symmetric_norm(matrix: Any) -> float:
    return float(abs(eigsh(matrix, 1, tol=1e-6, return_eigenvectors=False)[0]))


def paper_k_max(
    norm: float,
    on_subspace: float,
    values: np.ndarray,
    rank: int,
    eps: float,
    formula: Callable[[float, float, float], int | None] = subspace_iterations,
) -> int | None:
    """The corollary for a graph, as printed: unshifted, with ρ(A) = 1 and an exact start."""
    last, following = values[rank - 1 : rank + 1]
    moved = distance_proxy(norm, on_subspace, last - following, eps, 1.0)
    rate = convergence_rate(last, following, norm, eigenvalue_error(1.0, eps))
    return formula(tangent(moved), rate, eps)


def updates(tracker: Any, measured: list[dict[str, Any]], **labels: Any) -> pd.DataFrame:
    """The history after step 0, beside what was `measured` at some of its steps."""
    history = tracker.history()
    history["same_rank"] = history["rank"] == history["rank"].shift()
    if measured:
        history = history.merge(pd.DataFrame(measured), on="step", how="left")
    return history[1:].assign(**labels)


def random_start(tracker: Any) -> dict[str, int]:
    """The work of a fresh tracker, which has only random vectors to start from."""
    with tracker:
        first = tracker.history().iloc[0]
    return {"random_iterations": first["iterations"], "random_matvecs": first["matvecs"]}


def count_above(steps: pd.DataFrame, k_max: str = "iteration_bound") -> tuple[int, int]:
    """How many steps have a k_max in that column, and how many of those took more iterations.

    k_max is for a fixed rank, so a step that also changes the rank has none.
    """
    bounded = steps[steps[k_max].notna() & steps["same_rank"]]
    return len(bounded), int((bounded["iterations"] > bounded[k_max]).sum())


def against_k_max(steps: pd.DataFrame) -> dict[str, str]:
    bounded, above = count_above(steps)
    return {"Steps with k_max": f"{bounded} of {len(steps)}", "Above k_max": f"{above}"}
