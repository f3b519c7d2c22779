"""The paper's predictions of a step's work, for the history."""

import math
from dataclasses import dataclass

import numpy as np

from incspec_dask.engine.operator import Operator
from incspec_dask.problems.base import Change
from incspec_dask.solvers.goal import Goal, Subspace
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.theory.iterations import random_start_tangent, tangent
from incspec_dask.theory.perturbation import convergence_rate, distance_proxy, eigenvalue_error
from incspec_dask.theory.residual import gram_norm


@dataclass(frozen=True)
class Prediction:
    perturbation_bound: float | None = None
    distance_bound: float | None = None
    rate: float | None = None
    iteration_bound: int | None = None
    random_start_bound: int | None = None


def predict(operator: Operator, goal: Goal, before: Subspace, change: Change) -> Prediction:
    """d_t, ρ_t and k_max, from the last step and the change alone."""
    rank, values, error = before.rank, before.spectrum.values, before.error_bound
    norm = float(change.norm)
    if rank >= len(values):
        return Prediction(norm if math.isfinite(norm) else None, 1.0)
    last, following = float(values[rank - 1]), float(before.spectrum.upper_values[rank])
    spread = float(values[0] - before.lower)
    if change.distance is not None:
        distance = min(float(change.distance(rank, values)), 1.0)
    elif 0 < norm < (last - following) / 2:
        on_subspace = _norm_on_subspace(operator, before)
        distance = distance_proxy(norm, on_subspace, last - following, error, spread)
    else:
        distance = distance_proxy(norm, norm, last - following, error, spread)

    shift, value_error = -before.lower, eigenvalue_error(spread, error)
    rate = convergence_rate(last + shift, following + shift, norm, value_error)
    # The warm start lies d_t from the new subspace, plus the error that it had already.
    bound = goal.solver.iteration_bound(tangent(distance + error), rate, goal.eps)
    return Prediction(
        norm if math.isfinite(norm) else None,
        distance,
        rate if math.isfinite(rate) else None,
        bound,
        random_start_bound(operator, goal, rate),
    )


def random_start_bound(operator: Operator, goal: Goal, rate: float) -> int | None:
    """k_max from Gaussian vectors, which needs no d_t."""
    start = random_start_tangent(operator.order, goal.rank, goal.rank)
    return goal.solver.iteration_bound(start, rate, goal.eps)


def shifted_ratio(spectrum: Spectrum, rank: int, lower: float) -> float:
    if rank >= len(spectrum.values):
        return 0.0
    last, following = spectrum.values[rank - 1 : rank + 1] - lower
    return convergence_rate(last, following, 0.0, 0.0)


def estimate_iterations(goal: Goal, start: Spectrum, lower: float) -> int | None:
    """k_max's formula on the warm start's own Ritz values and residual: a forecast, no bound."""
    if not start.gap(goal.rank) > 0:
        return None
    distance = start.residual_norm(goal.rank) / start.gap(goal.rank)
    return goal.solver.iteration_bound(distance, shifted_ratio(start, goal.rank, lower), goal.eps)


def _norm_on_subspace(operator: Operator, before: Subspace) -> float:
    """Bounds ‖E V̂‖₂ by the old pairs' residuals on the new matrix and on the old."""
    vectors, old = before.leading, before.spectrum
    residuals = operator.apply(vectors).plus(vectors, -np.diag(old.values[: before.rank]))
    return gram_norm(residuals.gram(residuals)) + old.residual_norm(before.rank) + old.noise
