"""The paper's Algorithm 3."""

from dataclasses import replace

from incspec_dask.algorithm.prediction import predict, predict_first
from incspec_dask.algorithm.rules import Rules
from incspec_dask.algorithm.solve import solve
from incspec_dask.algorithm.start import Start
from incspec_dask.algorithm.state import State, Work
from incspec_dask.engine.operator import Operator
from incspec_dask.problems.base import Change

UNCHANGED = Change(norm=0.0)


def update(
    state: State, operator: Operator, change: Change, rules: Rules, work: Work
) -> tuple[State, Work]:
    """The leading subspace of `operator`, which `change` has made of the one that `state` is of."""
    before, vote = state.certificate, state.vote
    goal = rules.goal(rules.rank or state.rank)
    # 1. Bound the change, and forecast the work from it.
    ceiling = change.lift(before, operator)
    work = replace(work, prediction=work.prediction or predict(operator, goal, state, change))
    # 2. Keep the subspace, or correct it where the change is, or solve from a warm start.
    sound, near = state.status == "converged" and state.rank == goal.rank, None
    if change.norm == 0 and before.block.rows == operator.order:
        near = replace(before, ceiling=ceiling)
    elif sound and (near := change.correct(before, ceiling, goal)):
        work = work.along("local")
    if near is not None:
        state, change = replace(state, certificate=near), UNCHANGED
    if not (sound and near and near.meets(goal)):
        state, work = solve(operator, goal, Start(state, change, ceiling), work)
    # 3. Apply the rank rule to the higher-order eigenvalues.
    if rules.rank is None and work.path != "skipped":
        vote = vote.cast(rules.candidate(state, goal))
    if (chosen := rules.goal(rules.rank or vote.decide(state.rank))).rank != state.rank:
        start = Start(state, UNCHANGED, state.certificate.ceiling)
        state, work = solve(operator, chosen, start, work)
    return replace(state, vote=vote), work


def begin(operator: Operator, rules: Rules) -> tuple[State, Work]:
    """The leading subspace from random vectors."""
    rank, start, work = rules.rank, None, Work()
    if rank is None:
        surveyed, work = solve(operator, rules.survey(), None, work)
        rank, start = rules.candidate(surveyed, rules.survey()), Start(surveyed, UNCHANGED, None)
    state, work = solve(operator, rules.goal(rank), start, work)
    return state, replace(work, prediction=predict_first(operator, rules.goal(rank), state))
