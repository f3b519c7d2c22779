"""Taking a problem that has applied a batch through Algorithm 3, to a published solution."""

import logging
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from incspec_dask.algorithm.prediction import estimate_iterations
from incspec_dask.algorithm.rules import Rules, estimates_for
from incspec_dask.algorithm.state import Prediction, State, Work
from incspec_dask.algorithm.update import UNCHANGED, begin, update
from incspec_dask.certify.certificate import Certificate
from incspec_dask.certify.goal import Goal, columns_for
from incspec_dask.errors import InputError
from incspec_dask.problems.base import Change, Problem, Published, Solution
from incspec_dask.results.alignment import fix_signs
from incspec_dask.solvers.registry import SOLVERS
from incspec_dask.store.draft import Draft
from incspec_dask.tracking.settings import MOST_RANK, Settings

# Singular vectors are made of eigenvectors, and may miss a goal that those meet. Then the goal is
# tightened by this factor, up to so many times.
TIGHTENING, MOST_TIGHTENINGS = 0.3, 8
log = logging.getLogger("incspec")


@dataclass(frozen=True)
class Followed:
    state: State  # its status is that of what is published
    solution: Solution
    published: Published
    summary: dict[str, Any]


def follow(
    problem: Problem, settings: Settings, change: Change, before: State | None, draft: Draft
) -> Followed:
    rules, counted = _checked_rules(problem, settings, draft.index), problem.operator.matvecs
    if before is None:
        state, work = begin(problem.operator, rules)
    else:
        state, work = update(before, problem.operator, change, rules, Work())
    matvecs, tightenings = 0, 0
    while True:
        if state.certificate.local is None:
            prepared = problem.prepare(state.certificate, rules.goal(state.rank))
            state = replace(state, certificate=prepared)
        matvecs += problem.operator.matvecs - counted
        solution = _solution(state.certificate, problem.largest_rank)
        if (again := problem.refine(solution)) is None:
            published = problem.publish(solution, draft)
            missed = state.status == "converged" and _error(published, settings) > settings.accuracy
            if not missed or state.certificate.spectrum.complete or tightenings == MOST_TIGHTENINGS:
                break
            again, rules, tightenings = UNCHANGED, rules.tightened(TIGHTENING), tightenings + 1
        counted, rules = problem.operator.matvecs, replace(rules, rank=state.rank)
        state, work = update(state, problem.operator, again, rules, work)

    if missed:
        state = replace(state, status="unconverged")
    elif (
        state.status == "unconverged"
        and settings.tol is None
        and published.error_bound <= settings.accuracy
    ):
        state = replace(state, status="converged")  # the solver had been asked for more
    return Followed(state, solution, published, _summary(state, work, rules, matvecs))


def rules_for(problem: Problem, settings: Settings, seed: tuple[int, ...]) -> Rules:
    solver = SOLVERS[settings.solver]
    accuracy, limit = settings.accuracy * problem.tolerance_factor, settings.max_iterations
    template = Goal(0, accuracy, settings.tol is not None, solver, seed, limit or solver.work_limit)
    rank = settings.rank if isinstance(settings.rank, int) else None
    return Rules(template, rank, min(problem.largest_rank, MOST_RANK), problem.least_ratio)


def planned_columns(settings: Settings, rank: int | None = None) -> int:
    """About how many vectors' worth of memory solves will take."""
    count = settings.rank if isinstance(settings.rank, int) else estimates_for(rank)
    return columns_for(count - 1, settings.tol is not None) * SOLVERS[settings.solver].footprint


def _checked_rules(problem: Problem, settings: Settings, index: int) -> Rules:
    rank, most = settings.rank, problem.largest_rank
    if isinstance(rank, int) and rank > most:
        if settings.dim is not None:
            note = "Step %d is too small for --dim %d: some features are zero until the graph grows"
            log.warning(note, index, settings.dim)
        elif problem.may_grow:
            log.warning("Step %d has rank %d, until there is data for %d", index, most, rank)
        else:
            raise InputError(
                f"The rank {rank} is above {most}, the most that this data has at step {index}. "
                "Lower --rank, or start from more data."
            )
    return rules_for(problem, settings, (settings.seed, index))


def _solution(certificate: Certificate, largest_rank: int) -> Solution:
    spectrum = certificate.spectrum
    # A block's last pair converges too slowly to estimate anything.
    count = min(len(spectrum.values) - (not spectrum.complete), largest_rank)
    return Solution(fix_signs(certificate.leading), spectrum.values[:count], certificate)


def _error(published: Published, settings: Settings) -> float:
    return published.error_bound if settings.tol is None else published.residual


def _summary(state: State, work: Work, rules: Rules, matvecs: int) -> dict[str, Any]:
    gap, start, goal = (
        state.certificate.spectrum.gap(state.rank),
        work.start,
        rules.goal(state.rank),
    )
    return {
        "solved": work.path != "skipped",
        "path": work.path,
        **asdict(work.prediction or Prediction()),
        "iteration_estimate": start and estimate_iterations(goal, start, state.lower),
        "iterations": work.iterations,
        "matvecs": matvecs,
        "trials": work.trials,
        "gap": gap if np.isfinite(gap) else None,
        "higher_order_seconds": work.higher_order_seconds,
    }
