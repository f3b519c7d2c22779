"""The paper's predictions of a step's work, for the history."""

import math

from incspec_dask.algorithm.state import Prediction, State
from incspec_dask.certify.goal import Goal
from incspec_dask.engine.operator import Operator
from incspec_dask.problems.base import Change
from incspec_dask.solvers.spectrum import Spectrum
from incspec_dask.theory.iterations import random_start_tangent, tangent
from incspec_dask.theory.perturbation import convergence_rate, distance_proxy, eigenvalue_error


def predict(operator: Operator, goal: Goal, state: State, change: Change) -> Prediction:
    """d_t, ρ_t and k_max, from the last step and the change alone."""
    before, norm = state.certificate, float(change.norm)
    rank, values, error = before.rank, before.spectrum.values, before.error_bound
    if rank >= len(values):
        return Prediction(norm if math.isfinite(norm) else None, 1.0)
    last = float(values[rank - 1])
    following = float(
        (values + before.spectrum.residuals)[rank : max(len(values) - 1, rank + 1)].max()
    )
    spread = float(values[0] - state.lower)
    if change.distance is not None:
        distance = min(float(change.distance(rank, values)), 1.0)
    else:
        helps = 0 < norm < (last - following) / 2 and error < 1
        on_subspace = change.on_subspace(before, operator) if helps else norm
        distance = distance_proxy(norm, on_subspace, last - following, error, spread)

    shift, value_error = -state.lower, eigenvalue_error(spread, error)
    rate = convergence_rate(last + shift, following + shift, norm, value_error)
    # The warm start lies d_t from the new subspace, plus the error that it had already.
    return Prediction(
        norm if math.isfinite(norm) else None,
        distance,
        rate if math.isfinite(rate) else None,
        _iterations(goal, tangent(distance + error), rate),
        _from_random(operator, goal, rate),
    )


def predict_first(operator: Operator, goal: Goal, state: State) -> Prediction:
    rate = _shifted_ratio(state.certificate.spectrum, goal.rank, state.lower)
    return Prediction(random_start_bound=_from_random(operator, goal, rate))


def estimate_iterations(goal: Goal, start: Spectrum, lower: float) -> int | None:
    """k_max's formula on the warm start's own Ritz values and residual: a forecast, no bound."""
    if not start.gap(goal.rank) > 0:
        return None
    distance = start.residual_norm(goal.rank) / start.gap(goal.rank)
    return _iterations(goal, distance, _shifted_ratio(start, goal.rank, lower))


def _from_random(operator: Operator, goal: Goal, rate: float) -> int | None:
    """k_max from Gaussian vectors, which needs no d_t."""
    return _iterations(goal, random_start_tangent(operator.order, goal.rank, goal.rank), rate)


def _iterations(goal: Goal, start: float, rate: float) -> int | None:
    """The paper's bounds are for a distance between subspaces, and say nothing of tol."""
    return None if goal.by_residual else goal.solver.iteration_bound(start, rate, goal.accuracy)


def _shifted_ratio(spectrum: Spectrum, rank: int, lower: float) -> float:
    if rank >= len(spectrum.values):
        return 0.0
    last, following = spectrum.values[rank - 1 : rank + 1] - lower
    return convergence_rate(last, following, 0.0, 0.0)
